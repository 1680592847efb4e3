"""The quality report: coverage, flags, K-space and closure, and the order of its sections."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from station.analysis import Study
from station.analysis.quality import FLAG_BITS, HISTOGRAM_AXES, closed_days
from station.config import Recipe
from station.web import formatting
from station.web.formatting import MISSING
from station.web.reports import quality_panels as panels
from station.web.reports.components import (
    ReportChart,
    ReportTable,
    Section,
    axis,
    colour,
    heat_map,
    json_values,
    reference_line,
    table_from_frame,
)
from station.wording import plural

TITLE = "Coverage and quality"
_QUALITIES = ("good", "suspect", "bad", "missing")
_CLEARNESS = "Clearness index Kt"
_DENSITY_TITLES = {
    "k_space": ("Beam index against clearness index", _CLEARNESS, "Beam index Kn"),
    "diffuse": ("Diffuse fraction against clearness index", _CLEARNESS, "Diffuse fraction"),
    "closure": ("Closure against zenith", "Zenith angle, °", "GHI / component sum"),
}
# On both maps, the dark end of the scale marks the days that need attention.
_Scale = list[tuple[float, str]]
_COVERAGE_SCALE: _Scale = [(0, colour("bad")), (0.9, "#f6d9a8"), (1, "#dcefe7")]
_FLAGGED_SCALE: _Scale = [(0, "#dcefe7"), (0.1, "#f6d9a8"), (1, colour("bad"))]
_GAP = np.nan
_LIMITS = {
    "k_space": reference_line([0, 1], [0, 1], "Kn = Kt: no diffuse at all"),
    "diffuse": reference_line(
        [0, 0.6, 0.6, 1.4], [1.05, 1.05, 0.96, 0.96], "Limit when the sun is high"
    ),
    "closure": reference_line(
        [0, 75, 75, 90, _GAP, 0, 75, 75, 90],
        [1.08, 1.08, 1.15, 1.15, _GAP, 0.92, 0.92, 0.85, 0.85],
        "BSRN’s limits",
    ),
}


def sections(study: Study, recipe: Recipe) -> Iterator[Section]:
    days, instruments = closed_days(study.tables["days"]), study.tables["instruments"]
    flagged = days["sunlit_flagged_minutes"] / days["sunlit_minutes"].where(lambda n: n > 0)
    zone = formatting.utc_offset(recipe.site.calendar)
    yield Section(
        "Coverage",
        "The means include good and suspect minutes, and leave out bad ones. Sunlit coverage is "
        "the share of daytime minutes that the means include, averaged over the days.",
        [
            _shares(instruments),
            [
                _by_day("Coverage by day", days, days["coverage"], zone, _COVERAGE_SCALE),
                _by_day(
                    "Suspect or bad daytime minutes, by day", days, flagged, zone, _FLAGGED_SCALE
                ),
            ],
        ],
    )
    yield Section(
        "Flags",
        "A minute can fail several tests. A test that could not be applied is not a failure.",
        list(_flags(instruments)),
    )
    yield from panels.over_time(study, recipe.site)
    yield from panels.ratios(study)
    yield from panels.limits(study)
    yield Section(
        "K-space",
        "The charts count every minute with GHI above 50 W/m². Good data forms one cloud below "
        "the limit. If the tracker has stopped, points at high Kt lie along the bottom of the "
        "beam index chart, and along the top of the diffuse fraction chart.",
        [_densities(study, "k_space", "diffuse") + panels.diffuse_against_zenith(study)],
    )
    yield Section(
        "Closure",
        "Closure is GHI divided by the component sum, DNI · cos Z + DHI, and should be 1. A "
        "constant offset suggests a calibration error. Two branches that separate as the zenith "
        "angle grows suggest a clock error or a levelling error. The top and bottom rows of the "
        "charts also count the values beyond them.",
        [_densities(study, "closure") + panels.closure_difference(study)],
    )
    yield from panels.indices(study)
    yield from panels.sun_position(study, recipe.site)


def _shares(instruments: pd.DataFrame) -> ReportTable:
    minutes = instruments[[f"{quality}_minutes" for quality in _QUALITIES]]
    shares = 100 * minutes.div(minutes.sum(axis=1), axis=0).set_axis(_QUALITIES, axis=1)
    frame = instruments.join(shares).assign(sunlit=100 * instruments["sunlit_coverage"])
    columns = {"instrument": ("Instrument", "")}
    columns |= {quality: (quality.capitalize(), ".1f") for quality in _QUALITIES}
    days = int(instruments["days"].max())
    title = f"Percentage of all minutes in {plural(days, 'day')}"
    return table_from_frame(title, frame, columns | {"sunlit": ("Sunlit coverage", ".1f")})


def _flags(instruments: pd.DataFrame) -> Iterator[ReportTable]:
    counts = instruments.set_index("instrument")[list(FLAG_BITS)]
    counts = counts.loc[counts.any(axis=1), counts.any()]
    if len(counts):
        rows = [
            [name, *(f"{n:,}" if n else MISSING for n in row)] for name, row in counts.iterrows()
        ]
        header = ["Instrument", *(flag.replace("_", "_\N{ZERO WIDTH SPACE}") for flag in counts)]
        yield ReportTable("Minutes that failed each test", header, rows)


def _by_day(
    title: str, days: pd.DataFrame, share: pd.Series, zone: str, scale: _Scale
) -> ReportChart:
    names = list(days["instrument"].unique())
    dates = days["date"].iloc[: len(days) // len(names)]
    percent = 100 * share.to_numpy(float).reshape(len(names), -1)
    cells = heat_map(json_values(dates), names, percent, "% of minutes", zmin=0, zmax=100, ygap=2)
    x = axis(f"Day, {zone}", showgrid=False, **({"dtick": 86_400_000} if len(dates) < 5 else {}))
    y = axis("", type="category", autorange="reversed", showgrid=False, dtick=1)
    height = max(150, 60 + 20 * len(names))
    return ReportChart(title, x, y, [cells | {"colorscale": scale}], "wide", height)


def _densities(study: Study, *tables: str) -> list[ReportChart]:
    charts = []
    for name in (name for name in tables if name in study.tables):
        title, *titles = _DENSITY_TITLES[name]
        cells = HISTOGRAM_AXES[name].values()
        x, y = (axis(text, low, high) for text, (_, low, high) in zip(titles, cells, strict=True))
        if name == "closure":
            x["range"] = (study.tables[name]["zenith"].min() // 10 * 10, 90)
        limit = _LIMITS[name] | {
            "line": _LIMITS[name]["line"] | {"color": colour("bad"), "width": 1.6}
        }
        traces = [panels.density(study.tables[name], HISTOGRAM_AXES[name]), limit]
        charts.append(ReportChart(title, x, y, traces))
    return charts
