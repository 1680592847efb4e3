"""The tilt report, after the tables and figures of Maxwell, Stoffel and Bird (1986)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from station.analysis import Study
from station.analysis.tilt import SKY_CONDITIONS
from station.config import Recipe
from station.web import formatting
from station.web.formatting import MISSING
from station.web.palette import MODELS
from station.web.reports.components import (
    ReportChart,
    ReportTable,
    Section,
    axis,
    colour,
    heat_map,
    json_values,
    line,
    number,
    reference_line,
)

TITLE = "Models of tilted planes"
_HISTOGRAM_BINS = 50
_GROUND_MODELS = ("isotropic", "temps_coulson")  # the others have the isotropic ground


def sections(study: Study, recipe: Recipe) -> Iterator[Section]:
    scores, by_sky, values = (study.tables[name] for name in ("scores", "sky", "values"))
    own_fit = (
        " The station’s own fit uses the original form of the Perez model. It is "
        "cross-validated: each day is scored with a fit to other days."
    )
    yield Section(
        "Scores",
        "Each cell gives the mean bias error (MBE) and the root mean square error (RMSE), in "
        "percent of the measured mean. A positive bias means that the model overestimates. The "
        "lowest RMSE for each plane is in bold." + own_fit * ("perez" in study.tables),
        [_score_table("All skies", scores)],
    )
    yield Section(
        "By sky condition",
        "Skies are classed by Perez’s sky clearness: overcast below 1.23, and clear from 4.5 up.",
        [
            _score_table(sky.replace("_", " ").capitalize(), own)
            for sky in reversed(SKY_CONDITIONS)
            if len(own := by_sky[by_sky["sky"] == sky])
        ],
    )
    for name, own in scores.groupby("instrument", sort=False):
        records, zone = (
            values[values["instrument"] == name],
            formatting.utc_offset(recipe.site.calendar),
        )
        if recipe.sensors[name].view == "ground":
            own = own[own["model"].isin(_GROUND_MODELS)]
        yield Section(
            name,
            f"{formatting.orientation(recipe.sensors[name])}. The charts compare modelled with "
            f"measured irradiance for {len(records):,} records. The two agree on the dashed line, "
            "and a stronger colour means more records. Above each chart are its %MBE and %RMSE.",
            [list(_scatters(records, own)), list(_days(records, list(own["model"]), zone))],
        )


def _pair(score: pd.Series) -> str:
    return f"{number(score['mbe_percent'], '+.1f')} / {number(score['rmse_percent'], '.1f')}"


def _score_table(title: str, scores: pd.DataFrame) -> ReportTable:
    models = list(scores["model"].unique())
    rows, bold = [], set()
    for row, (name, own) in enumerate(scores.groupby("instrument", sort=False)):
        cells = {score["model"]: _pair(score) for _, score in own.iterrows()}
        rows.append([name, f"{own['n'].max():,}", *(cells.get(m, MISSING) for m in models)])
        rmse = own["rmse_percent"].round(1)
        bold |= {(row, 2 + models.index(model)) for model in own["model"][rmse == rmse.min()]}
    header = ["Plane", "Records", *(MODELS[model].title for model in models)]
    return ReportTable(f"{title}: %MBE / %RMSE", header, rows, bold=frozenset(bold))


def _model_colour(model: str) -> str:
    return colour(MODELS[model].colour)


def _scatters(records: pd.DataFrame, scores: pd.DataFrame) -> Iterator[ReportChart]:
    """Yield modelled against measured as 2-D histograms, which stay fast with years of data."""
    top = 1.03 * max(float(records[["measured", *scores["model"]]].max().max()), 1)
    edges = np.linspace(0, top, _HISTOGRAM_BINS + 1)
    middles = json_values((edges[1:] + edges[:-1]) / 2)
    for _, score in scores.iterrows():
        model = score["model"]
        pairs = records[[model, "measured"]].dropna().clip(lower=0).to_numpy()
        counts, _ = np.histogramdd(pairs, [edges, edges])
        shade = np.log1p(np.where(counts > 0, counts, np.nan)).round(1)
        scale = [(0, "white"), (0.4, _model_colour(model)), (1, _model_colour(model))]
        appearance = {"colorscale": scale, "zmin": 0, "zmax": np.nanmax(shade), "showscale": False}
        yield ReportChart(
            f"{MODELS[model].title}\n{_pair(score)} %",
            axis("Measured, W/m²", 0, top, nticks=4, tickangle=0),
            axis("Modelled, W/m²", 0, top, nticks=4),
            [
                heat_map(middles, middles, shade, "", hoverinfo="skip", **appearance),
                reference_line([0, top], [0, top]),
            ],
            "small",
        )


def _days(records: pd.DataFrame, models: list[str], zone: str) -> Iterator[ReportChart]:
    """Yield charts of the day with the most clear records, and the day with the most cloudy."""
    dates = records["start"].dt.date
    clear = records["sky"] == "clear"
    chosen = {(~clear).groupby(dates).sum().idxmax(): "A cloudy day"}
    if clear.any():
        chosen |= {clear.groupby(dates).sum().idxmax(): "The clearest day"}
    step = records["start"].diff().min()
    for date, title in reversed(chosen.items()):
        day = records[dates == date].set_index("start").asfreq(step)
        middle = day.index + step / 2
        traces = [
            line(MODELS[m].title, middle, day[m], _model_colour(m), MODELS[m].dash, 1.4)
            for m in models
        ]
        yield ReportChart(
            f"{title}, {date}",
            axis(f"Time, {zone}", tickformat="%H:%M", nticks=7),
            axis("Irradiance, W/m²", rangemode="tozero"),
            [*traces, line("Measured", middle, day["measured"], colour("tilted"))],  # on top
        )
