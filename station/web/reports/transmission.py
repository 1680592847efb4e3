"""The transmission report, after Vignola and McDaniels's figure of clear noons."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from station.analysis import Study
from station.analysis.transmission import BIN_DAYS
from station.config import Recipe
from station.web.reports.components import (
    ReportChart,
    Section,
    axis,
    colour,
    line,
    points,
    table_from_frame,
    year_axis,
)

TITLE = "Clear-noon transmission"
_TRANSMISSION = "GHI / extraterrestrial horizontal"
_TREND = {
    "instrument": ("Instrument", ""),
    "first_year": ("From", "d"),
    "last_year": ("To", "d"),
    "n": ("15-day means", ","),
    "trend_percent": ("Trend, % a year", "+.2f"),
    "trend_margin_percent": ("95% margin, % a year", ".2f"),
    "last_departure_percent": ("Last year against earlier years, %", "+.2f"),
}
_SEASON = {
    "dates": ("Days", ""),
    "years": ("Years", "d"),
    "noons": ("Clear noons", ","),
    "transmission": ("Transmission", ".3f"),
    "std": ("Standard deviation between years", ".3f"),
}


def sections(study: Study, _: Recipe) -> Iterator[Section]:
    if "trend" in study.tables:
        yield Section(
            "Trend",
            "Each 15-day part of the year is compared only with the same days of other years. A "
            "departure from the earlier years means that the instrument has drifted or is "
            "soiled, or that the air has changed.",
            [table_from_frame("Change in transmission", study.tables["trend"], _TREND)],
        )
    for name, noons in study.tables["days"].groupby("instrument", sort=False):
        season, years = (
            table[table["instrument"] == name]
            for table in (study.tables["season"], study.tables["years"])
        )
        dates = _date(season["first_day"]) + " to " + _date(season["last_day"].clip(upper=365))
        yield Section(
            name,
            "Transmission is GHI divided by the extraterrestrial horizontal irradiance. It is "
            f"taken at solar noon on {len(noons):,} clear days, and averaged first over 15 days "
            "and then over the years.",
            [
                [_by_time_of_year(noons, season), *_departures(years)],
                table_from_frame("15-day means", season.assign(dates=dates), _SEASON),
            ],
        )


def _date(day_of_year: pd.Series) -> pd.Series:
    dates = pd.Timestamp("2001-01-01") + pd.to_timedelta(day_of_year - 1, "D")
    return dates.dt.strftime("%d\xa0%b").str.lstrip("0")


def _by_time_of_year(noons: pd.DataFrame, season: pd.DataFrame) -> ReportChart:
    steps = season.assign(first_day=season["first_day"] - 1, gap=np.nan)
    ends = steps[["first_day", "last_day", "gap"]].to_numpy(float).ravel()
    means = season["transmission"].repeat(3)
    day, values = noons["date"].dt.day_of_year, noons["transmission"]
    traces = [
        points("Clear noons", day, values, colour("global")),
        line("15-day mean", ends, means, colour("ratio"), width=2.6),
    ]
    y = axis(_TRANSMISSION, min(values.min() - 0.02, 0.65), max(values.max() + 0.02, 0.85))
    return ReportChart("By time of year", year_axis(), y, traces, "wide")


def _departures(years: pd.DataFrame) -> Iterator[ReportChart]:
    if len(years := years.dropna(subset="departure_percent")):
        first = pd.to_datetime(years["year"].astype(str), format="%Y")
        middle = first + pd.to_timedelta(years["first_day"] + BIN_DAYS // 2 - 1, "D")
        marks = points("15-day mean", middle, years["departure_percent"], colour("global"))
        y = axis("Departure, %", rangemode="tozero")
        yield ReportChart(
            "Against the same days of earlier years", axis("Date"), y, [marks], "wide"
        )
