"""The summary of a month or a year, which is meant to be handed to the user of the data."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from station.analysis import Study
from station.analysis.summary import COMPONENTS
from station.config import Recipe
from station.web.formatting import MISSING, fault_title
from station.web.reports.components import (
    ReportChart,
    ReportTable,
    Section,
    axis,
    colour,
    json_values,
    number,
)

TITLE = "Summary"
_SOURCES = {
    "measured": "Measured",
    "spare": "Spare",
    "components": "Other components",
    "model": "Model",
    "interpolated": "Interpolated",
    "other_days": "Other days",
    "missing": "Missing",
}


def sections(study: Study, recipe: Recipe) -> Iterator[Section]:
    tables = study.tables
    yield Section(
        "Totals",
        "The best estimate keeps each sound reading, and replaces those that are faulty or "
        "missing. The measured total is the reference instrument's, faults included. It "
        "fills a short gap with the clearness of the rest of the period. Uncertainties are "
        "expanded (95%). If a period has not ended, or a part of it has no value, ≥ marks the sum "
        "of what is known.",
        [_totals(tables["totals"])],
    )
    is_daily = "days" in tables
    parts = tables["days" if is_daily else "months"]
    parts = parts.assign(label=parts["start"].str[: 10 if is_daily else 7])
    yield Section(
        "By day" if is_daily else "By month",
        "Energies are in kWh/m². The share is the part of the best estimate that was measured.",
        [[_chart(parts, is_daily)], _by_period(parts, is_daily)],
    )
    yield Section(
        "Availability",
        "A reading is available unless it is missing or flagged bad. It is fault-free if it "
        "also lies outside every diagnosed fault. A fault is rounded out to whole records of 15 "
        "minutes or more here. The second table counts single minutes, and calls a minute measured "
        "if the best estimate keeps its reading.",
        [_availability(tables["availability"]), _sources(tables["sources"])],
    )
    yield _faults(tables["faults"])
    if tables["bsrn"]["mean"].notna().any():
        yield Section(
            "Monthly means by BSRN's method",
            "These are means of the measured minutes of each UTC month, by method 7 of Roesch et "
            "al. (2011). It averages the month's mean day, and replaces no faulty reading.",
            [_bsrn(tables["bsrn"])],
        )
    yield Section(
        "Calibrations in force",
        "These are the entries of the station file. An instrument that has none either reports "
        "W/m² itself, or has no values.",
        [_calibrations(tables["calibrations"])],
    )
    yield _maintenance(tables["maintenance"], tables["log"])


def _rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    return list(table.to_dict("records"))


def _text(value: object) -> str:
    return MISSING if pd.isna(value) or value == "" else str(value)


def _time(value: object) -> str:
    return _text(value)[:16].replace("T", " ")


def _percent(share: float) -> str:
    """Format a share, without rounding it to all or nothing, by the dashboard's limits."""
    if 0 < share < 0.001 or 0.999 < share < 1 - 1e-9:
        return "<0.1%" if share < 0.5 else ">99.9%"
    return number(share, ".1%")


def _energy(row: dict[str, Any], kind: str, decimals: int) -> str:
    total, known, spec = row[f"{kind}_kwh"], row[f"{kind}_at_least_kwh"], f",.{decimals}f"
    if pd.isna(total):
        return f"≥\xa0{number(known, spec)}" if known > 0 else MISSING
    return f"{number(total, spec)}\xa0±\xa0{number(row[f'{kind}_uncertainty_kwh'], spec)}"


def _totals(totals: pd.DataFrame) -> ReportTable:
    rows = [
        [
            row["component"].upper(),
            _energy(row, "best", 1),
            _percent(row["measured_share"]),
            _energy(row, "measured", 1),
            _text(row["instrument"]),
        ]
        for row in _rows(totals)
    ]
    header = ["Component", "Best estimate", "Measured share", "Measured", "Instrument"]
    return ReportTable("Energy in kWh/m²", header, rows, bold=frozenset((i, 1) for i in range(3)))


def _by_period(parts: pd.DataFrame, is_daily: bool) -> ReportTable:
    decimals, rows = 2 if is_daily else 1, []
    for label, own in parts.groupby("label"):
        rows.append([pd.Timestamp(label).strftime("%-d\xa0%b" if is_daily else "%b\xa0%Y")])
        for row in _rows(own):
            measured = _energy(row, "measured", decimals).partition("\xa0±")[0]
            rows[-1] += [_energy(row, "best", decimals), _percent(row["measured_share"]), measured]
    header = [text for x in COMPONENTS for text in (f"Best {x.upper()}", "Share", "Measured")]
    bold = frozenset((row, column) for row in range(len(rows)) for column in (1, 4, 7))
    return ReportTable("Totals", ["Day" if is_daily else "Month", *header], rows, bold=bold)


def _chart(parts: pd.DataFrame, is_daily: bool) -> ReportChart:
    """Draw each total as a bar, whose replaced part is hatched."""
    traces = []
    for x, own in parts.groupby("component", sort=False):
        tone, total = colour(COMPONENTS[x]), own["best_at_least_kwh"]
        sound = total * own["measured_share"].fillna(0)
        bar = {"type": "bar", "x": list(own["label"]), "offsetgroup": x, "hoverinfo": "x+y"}
        pattern = {"shape": "/", "fgcolor": tone, "bgcolor": "white", "size": 4}
        hatched = {"pattern": pattern, "line": {"color": tone, "width": 0.5}}
        traces += [
            bar | {"y": json_values(total), "marker": hatched},
            bar | {"y": json_values(sound), "name": x.upper(), "marker": {"color": tone}},
        ]
    labels = list(parts["label"].unique())
    ticks = labels[:: 1 + len(labels) // (12 if is_daily else 25)]
    names = [str(int(t[8:])) if is_daily else f"{pd.Timestamp(t):%b}" for t in ticks]
    x_axis = axis("Day" if is_daily else "Month", type="category", tickvals=ticks, ticktext=names)
    title = "Best estimate, with the replaced part hatched"
    return ReportChart(title, x_axis, axis("kWh/m²"), traces, "wide")


def _availability(table: pd.DataFrame) -> ReportTable:
    rows = [
        [
            row["instrument"],
            row["basis"],
            f"{row['minutes']:,}",
            _percent(row["availability"]),
            _percent(row["fault_free"]),
        ]
        for row in _rows(table)
    ]
    return ReportTable(
        "Instruments", ["Instrument", "Counted in", "Minutes", "Available", "Fault-free"], rows, 2
    )


def _sources(table: pd.DataFrame) -> ReportTable:
    rows = [
        [row["component"].upper(), *(_percent(row[s]) for s in _SOURCES)] for row in _rows(table)
    ]
    title = "Sources of the best estimate, as shares of the sunlit minutes"
    return ReportTable(title, ["Component", *_SOURCES.values()], rows)


def _faults(faults: pd.DataFrame) -> Section:
    if faults.empty:
        return Section("Faults", "No fault was diagnosed in this period.", [], stands_alone=True)
    rows = [
        [
            fault_title(row["kind"]) + (f" ({row['verdict']})" if row["verdict"] else ""),
            row["instrument"] or "all",
            _time(row["start"]),
            "not ended" if pd.isna(row["end"]) else _time(row["end"]),
            *(number(row[f"{x}_cost_kwh"], "+.2f") for x in COMPONENTS),
        ]
        for row in _rows(faults)
    ]
    header = ["Fault", "Instrument", "From", "To", *(x.upper() for x in COMPONENTS)]
    return Section(
        "Faults",
        "A fault's cost is the best estimate less what the reference instrument recorded, within "
        "this period. It is negative if the instrument read too much. Where faults overlap, each "
        "includes the same energy, so do not add them up. A dismissed event has no cost. Once a "
        "fault is confirmed its readings are discarded, so it costs all the energy of its span.",
        [ReportTable("Faults, and their cost in kWh/m²", header, rows, 4)],
    )


def _bsrn(means: pd.DataFrame) -> ReportTable:
    rows = [
        [month, *(number(mean, ".1f") for mean in own["mean"])]
        for month, own in means.groupby("month")
    ]
    return ReportTable("Mean irradiance in W/m²", ["Month", *means["instrument"].unique()], rows)


def _calibrations(table: pd.DataFrame) -> ReportTable:
    rows = [
        [
            *(_text(row[key]) for key in ("instrument", "model", "serial")),
            *(_time(row[key]).removesuffix(" 00:00") for key in ("from", "until", "due")),
            *(number(row[key], "g") for key in ("sensitivity", "uncertainty_percent")),
        ]
        for row in _rows(table)
    ]
    header = ["Instrument", "Model", "Serial", "From", "Until", "Due"]
    header += ["Sensitivity, µV/(W/m²)", "Uncertainty, %"]
    return ReportTable("Calibrations", header, rows, 6)


def _maintenance(kept: pd.DataFrame, log: pd.DataFrame) -> Section:
    text = "This is what the operator has logged. It does not certify compliance with a standard."
    parts = []
    if kept.empty:
        text += " The station file sets no interval for cleaning or inspection."
    else:
        counts = ("interval_days", "times_done", "longest_gap_days", "days_overdue")
        rows = [
            [
                row["task"].capitalize(),
                row["instrument"],
                *(str(row[key]) for key in counts),
                _percent(row["share_kept"]),
            ]
            for row in _rows(kept)
        ]
        header = ["Task", "Instrument", "Interval, days", "Times done", "Longest gap, days"]
        parts.append(ReportTable("Intervals", [*header, "Days overdue", "Days kept"], rows, 2))
    if log.empty:
        text += " The log has no entry for this period."
    else:
        rows = [
            [
                _time(row["time"]) + ("" if pd.isna(row["end"]) else f" to {_time(row['end'])}"),
                *(_text(row[key]) for key in ("entry", "instruments", "author", "text")),
            ]
            for row in _rows(log)
        ]
        parts.append(ReportTable("Log", ["Time", "Entry", "Instruments", "By", "Text"], rows, 5))
    return Section("Maintenance and log", text, parts, stands_alone=True)
