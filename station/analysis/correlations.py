"""The correlations study: diffuse fraction and beam index as functions of the clearness index."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from station.analysis.study import (
    Study,
    TooLittleData,
    checked_records,
    component_names,
    flag_columns,
    is_diagnosed,
    leaving_out,
    max_over_sources,
    optional,
    require,
    require_columns,
)
from station.config import Recipe
from station.config.columns import DERIVED_DIFFUSE
from station.config.fits import CorrelationFit, Fits
from station.errors import StationError
from station.periods import Period
from station.roles import Role
from station.samples import Floats
from station.solar import correlations as papers
from station.solar.correlations import Correlation, CorrelationModel
from station.solar.position import SEASONS, season_index, sunset_hour_angle_on

_QUANTITIES = ("diffuse_fraction", "beam_index")
_DAY_COLUMNS = ["kt", *_QUANTITIES, "ghi_extra", "dni_extra", "sunlit_minutes", "open"]
_MIN_WINDOW_COVERAGE = 0.8  # the share of its days that a moving window needs

_DAYS_PER_YEAR = 365

_PUBLISHED_MODELS = {
    ("diffuse_fraction", 1): papers.DAILY_DIFFUSE,
    ("diffuse_fraction", 30): papers.MONTHLY_DIFFUSE,
    ("beam_index", 1): papers.DAILY_BEAM,
    ("beam_index", 30): papers.MONTHLY_BEAM,
}
_PUBLISHED_FITS: dict[tuple[str, int, str], tuple[Correlation | None, float | None]] = {
    ("diffuse_fraction", 1, "kassem"): (papers.KASSEM_YEARLY, 0.092),
    ("diffuse_fraction", 1, "collares_pereira_rabl"): (papers.COLLARES_PEREIRA_RABL_DAILY, None),
    ("diffuse_fraction", 30, "kassem"): (papers.KASSEM_MONTHLY, 0.083),
    ("diffuse_fraction", 30, "kassem_seasonal"): (None, 0.085),
    ("diffuse_fraction", 30, "liu_jordan"): (papers.LIU_JORDAN, None),
    ("diffuse_fraction", 30, "page"): (papers.PAGE, None),
    ("diffuse_fraction", 30, "vignola"): (papers.VIGNOLA_DIFFUSE["no_sine"], 0.052),
    ("diffuse_fraction", 30, "vignola_seasonal"): (papers.VIGNOLA_DIFFUSE["all"], 0.043),
    ("beam_index", 1, "vignola"): (papers.VIGNOLA_DAILY_BEAM["no_sine"], 17.4),
    ("beam_index", 1, "vignola_seasonal"): (papers.VIGNOLA_DAILY_BEAM["all"], 16.1),
    ("beam_index", 30, "vignola"): (papers.VIGNOLA_MONTHLY_BEAM["no_sine"], 9.4),
    ("beam_index", 30, "vignola_seasonal"): (papers.VIGNOLA_MONTHLY_BEAM["all"], 7.7),
}
_KASSEM_SIGMAS = {"winter": 0.075, "spring": 0.080, "summer": 0.102, "fall": 0.042}

_WINDOW_DAYS = (1, 5, 10, 15, 30)
_MIN_MONTHS_FOR_SEASONAL_FIT = 9
OVERCAST_KT = 0.175  # below this a cubic has a false minimum, so the beam is fitted separately
_DAYS_PER_UNKNOWN = 5
_KEY_COLUMNS = ["quantity", "window_days", "subset", "source", "model"]
_PUBLISHED_SIGMA_COLUMNS = {
    "diffuse_fraction": "published_sigma",
    "beam_index": "published_sigma_percent",
}
_COEFFICIENT_COLUMNS = ["c0", "c1", "c2", "c3", "c4", "s0", "s1", "s2", "phase_days", "b1", "b2"]


@dataclass(frozen=True)
class CorrelationForm:
    """The shape of a correlation, before its coefficients are fitted.

    It is a polynomial in kt of `degree`, plus a yearly sine multiplied by the powers of kt in
    `seasonal`. Below `overcast_kt` it is instead a multiple of kt to the power `overcast_power`.
    """

    degree: int
    seasonal: tuple[int, ...] = ()
    overcast_kt: float = 0
    overcast_power: int = 1

    @property
    def name(self) -> str:
        shape = ("constant", "linear", "quadratic", "cubic", "quartic")[self.degree]
        return f"{shape}_sine" if self.seasonal else shape

    @property
    def unknowns(self) -> int:
        """The number of fitted coefficients, including the phase of the sine."""
        return self.degree + 1 + len(self.seasonal) + bool(self.seasonal) + bool(self.overcast_kt)


class Agreement(NamedTuple):
    """How well estimates agree with measurements."""

    n: int
    bias: float
    sigma: float
    sigma_percent: float
    r_squared: float


class PublishedModel(NamedTuple):
    """A published correlation that the study scores beside the station's own fits."""

    name: str
    estimate: CorrelationModel
    printed: Correlation | None  # its coefficients, if it is one polynomial
    sigma: float | None  # the paper's standard error; for the beam, in % of the mean


class _FitData(NamedTuple):
    """The days and moving windows to which one set of forms is fitted."""

    quantity: str
    window_days: int
    subset: str
    days: pd.DataFrame
    windows: pd.DataFrame


def correlation_columns(recipe: Recipe) -> list[str]:
    """List the columns of the daily records that the study reads."""
    energies = [f"{name}_wh" for name in (*recipe.sensors, DERIVED_DIFFUSE)]
    return [*_DAY_COLUMNS, *energies, *flag_columns(recipe)]


def correlations_study(days: pd.DataFrame, recipe: Recipe, *, split: date | None = None) -> Study:
    """Fit the station's own diffuse and beam correlations, and score the published ones.

    Parameters
    ----------
    days : pandas.DataFrame
        Daily records, from ``read_records(station_file, "day")``.
    recipe : Recipe
        The station's settings, from ``station.config.load(path).recipe``.
    split : datetime.date, optional
        If given, the days before this date and the days from it on are also fitted separately. A
        datetime or Timestamp stands for its date at the site.

    Returns
    -------
    Study
        Its tables are "fits", "residuals" and "values". Its `fits` are the 1-day and 30-day fits
        to all the days, with a seasonal term if the data support one.

    Raises
    ------
    TooLittleData
        If no form can be fitted. The simplest needs 15 days of GHI with DHI or DNI.
    StationError
        If the records are not a DataFrame indexed by time, lack a column, or are of another period.

    Notes
    -----
    Each form is P(kt) + S(kt)·sin(2π(N + phase)/365), with polynomials P and S and the day of the
    year N. It is fitted by least squares to moving windows of 1, 5, 10, 15 and 30 days, and holds
    over the range of kt in the data. docs/studies.md lists the forms.

    References
    ----------
    A. S. Kassem, A. M. Mujahid and D. W. Turner (1993), "Yearly, Seasonal and Monthly Daily
    Average Diffuse Sky Radiation Models".

    Vignola and McDaniels (1986), "Beam-Global Correlations", and their "Diffuse-Global
    Correlations: Seasonal Variations".
    """
    days = checked_records(days, recipe, Period.DAY, "days")
    require_columns(days, _DAY_COLUMNS, "days")
    if isinstance(split, datetime):
        split = (split.astimezone(recipe.site.calendar.zone) if split.tzinfo else split).date()
    if split is not None and not isinstance(split, date):
        raise StationError(f"split must be a date, such as date(2024, 4, 1), but it is {split!r}.")
    diagnosed, screened = is_diagnosed(days, component_names(recipe)), dict[str, str]()
    with leaving_out(screened, diagnosed, "day"):
        study = _fit_all(days[~diagnosed], recipe, split)
    return Study(study.tables, {**screened, **study.left_out}, study.fits)


def _fit_all(days: pd.DataFrame, recipe: Recipe, split: date | None) -> Study:
    left_out: dict[str, str] = {}
    rows, residuals, values, saved = [], [], [], {}
    latitude = recipe.site.latitude
    if (is_impossible := days["kt"] > 1).any():
        left_out["days"] = (
            f"Days with a clearness index over 1 are impossible and were left out. There are "
            f"{is_impossible.sum():,} of them, from {is_impossible.idxmax().date()} on. Check the "
            f"GHI instrument on those days."
        )
    for group in _all_fit_data(days[~is_impossible], recipe, split):
        quantity, length, subset, _, windows = group
        label = dict(zip(_KEY_COLUMNS, group[:3], strict=False))
        fitted_rows = []
        for form in _forms_for(group):
            with optional(left_out, f"{quantity}/{length}/{subset}/{form.name}"):
                fit, estimate = _fit(group, form)
                fitted_rows.append(
                    _score_row(windows, form.name, estimate, form.unknowns)
                    | _coefficient_columns(fit)
                )
                if subset == "all" and form in _standard_forms(quantity, length):
                    residuals.append(
                        _residuals_by_day(windows, estimate).assign(**label, model=form.name)
                    )
                    if length in (1, 30):
                        saved[_fit_name(quantity, length)] = fit
            if not fitted_rows:
                break  # the remaining forms need even more data
        if fitted_rows and group[:3] == ("diffuse_fraction", 30, "all"):
            with optional(left_out, f"{quantity}/{length}/{subset}/day_length"):
                fitted_rows.append(_day_length_row(group, latitude))
        dated = label | {"first_day": group.days.index.min(), "last_day": group.days.index.max()}
        rows += [dated | {"source": "fitted"} | row for row in fitted_rows]
        rows += [dated | {"source": "published"} | row for row in _published_rows(group, latitude)]
        if subset == "all":
            values.append(windows.reset_index(names="start").assign(**label))
    if not residuals:
        raise TooLittleData("\n".join(list(left_out.values())[: 1 + ("days" in left_out)]))
    scores = ["n", "bias", "sigma", "sigma_percent", "r_squared"]
    scores += _PUBLISHED_SIGMA_COLUMNS.values()
    tables = {
        "fits": pd.DataFrame(rows).reindex(
            columns=[
                *_KEY_COLUMNS,
                *scores,
                "kt_min",
                "kt_max",
                *_COEFFICIENT_COLUMNS,
                "first_day",
                "last_day",
            ]
        ),
        "residuals": pd.concat(residuals)[
            [*_KEY_COLUMNS[:2], "model", "day_of_year", "n", "residual"]
        ],
        "values": pd.concat(values)[[*_KEY_COLUMNS[:2], "start", "day_of_year", "kt", "value"]],
    }
    tables = {name: table.reset_index(drop=True) for name, table in tables.items()}
    return Study(tables, left_out, Fits.model_validate(saved))


def measured_days(days: pd.DataFrame, recipe: Recipe, quantity: str) -> pd.DataFrame:
    """Select the finished days on which both GHI and `quantity` have an energy total.

    The columns are `kt` and `value`, and their denominators `kt_weight` and `weight`, by which a
    moving window weights each day.
    """
    if quantity == "diffuse_fraction":
        role, weight = Role.DIFFUSE, days["kt"] * days["ghi_extra"]
    else:
        role, weight = Role.DIRECT, days["dni_extra"] * days["sunlit_minutes"]
    ghi_total = max_over_sources(days, recipe, Role.GLOBAL, "wh")
    totals = ghi_total + max_over_sources(days, recipe, role, "wh")
    usable = totals.notna() & (days["open"] == 0)
    parts = {"kt": days["kt"], "kt_weight": days["ghi_extra"]}
    return pd.DataFrame(parts | {"value": days[quantity], "weight": weight})[usable].dropna()


def moving_windows(days: pd.DataFrame, length: int) -> pd.DataFrame:
    """Compute `kt` and `value` as ratios of sums, in a window of `length` days from each day.

    `days` comes from `measured_days`. A window needs data on 80% of its days. The index is the
    window's first day, and `day_of_year` is its middle.
    """
    days = days.asfreq("D")
    sums = days.assign(kt=days["kt"] * days["kt_weight"], value=days["value"] * days["weight"])
    sums = sums.rolling(length, min_periods=math.ceil(_MIN_WINDOW_COVERAGE * length)).sum()
    sums = sums.shift(1 - length).dropna()
    middle = sums.index + pd.Timedelta(days=(length - 1) / 2)
    return pd.DataFrame(
        {
            "day_of_year": middle.day_of_year + middle.hour / 24,
            "kt": sums["kt"] / sums["kt_weight"],
            "value": sums["value"] / sums["weight"],
        },
        sums.index,
    ).dropna()


def agreement(measured: ArrayLike, estimate: ArrayLike, unknowns: int = 0) -> Agreement:
    """Compute the bias (estimate − measured), the standard error σ, σ in % of the mean, and R².

    σ² is the sum of squared errors divided by n − `unknowns`, where `unknowns` is the number of
    coefficients that were fitted to these same values. Pairs with a NaN are left out.
    """
    pairs = np.array([measured, estimate], dtype=float)
    observed, model = pairs[:, np.isfinite(pairs).all(axis=0)]
    if len(observed) <= max(unknowns, 1):
        return Agreement(len(observed), *[np.nan] * 4)
    squares, spread = np.sum((model - observed) ** 2), np.sum((observed - observed.mean()) ** 2)
    sigma = np.sqrt(squares / (len(observed) - unknowns))
    percent = 100 * sigma / observed.mean() if observed.mean() > 0 else np.nan
    r_squared = 1 - squares / spread if spread else np.nan
    return Agreement(len(observed), float(np.mean(model - observed)), sigma, percent, r_squared)


def fit_correlation(
    form: CorrelationForm, kt: Floats, measured: Floats, day_of_year: Floats
) -> CorrelationFit:
    """Fit a form by least squares. The result holds over the range of `kt` in the data.

    The seasonal term is sin(2π(N + phase)/365). Its phase is from −91 to 91 days and its factor
    may have either sign, as in Vignola and McDaniels's tables.
    """
    in_range = kt >= form.overcast_kt
    require(
        int(in_range.sum()), form.unknowns + 1, f"The {form.name} fit", "values in its range of kt"
    )
    k, y, day = kt[in_range], measured[in_range], day_of_year[in_range]

    def terms(phase: float) -> Floats:
        sine = np.sin(2 * np.pi * (day + phase) / _DAYS_PER_YEAR)
        base = [k**power for power in range(form.degree + 1)]
        return np.column_stack([*base, *(k**power * sine for power in form.seasonal)])

    def squares(phase: float) -> float:
        design = terms(phase)
        return float(np.sum((design @ _least_squares(design, y) - y) ** 2))

    phase = 0.0
    if form.seasonal:
        coarse_phase = min(range(-90, 91, 10), key=squares)
        best = minimize_scalar(
            squares, bounds=(coarse_phase - 10, coarse_phase + 10), method="bounded"
        ).x
        phase = (best + _DAYS_PER_YEAR / 4) % (_DAYS_PER_YEAR / 2) - _DAYS_PER_YEAR / 4
    base, seasonal = np.split(_least_squares(terms(phase), y), [form.degree + 1])
    below: tuple[float, ...] = ()
    if (overcast := ~in_range & (kt > 0)).any():
        factor = _least_squares(kt[overcast, None] ** form.overcast_power, measured[overcast])
        below = _polynomial((form.overcast_power,), factor)
    return CorrelationFit(
        coefficients=tuple(base),
        seasonal=_polynomial(form.seasonal, seasonal),
        phase=phase,
        kt_range=(form.overcast_kt if below else k.min(), k.max()),
        below=below,
    )


def fit_day_length(
    kt: Floats, measured: Floats, sunset_hour_angle: Floats
) -> tuple[Floats, Floats]:
    """Fit a + b·w − (c + d·w)·cos(2·(kt − 0.9)), and return a to d and the fitted values.

    w is the sunset hour angle minus 90°, in radians. This is the monthly seasonal form of
    Collares-Pereira and Rabl (1979), and of Kassem, Mujahid and Turner (1993).
    """
    w, cosine = np.radians(sunset_hour_angle - 90), np.cos(2 * (kt - 0.9))
    terms = np.column_stack([np.ones_like(w), w, -cosine, -w * cosine])
    coefficients = _least_squares(terms, measured)
    return coefficients, terms @ coefficients


def _least_squares(terms: Floats, measured: Floats) -> Floats:
    solution, _, rank, _ = np.linalg.lstsq(terms, measured, rcond=1e-9)
    if rank < terms.shape[1]:
        raise TooLittleData(
            "The days are too alike for a fit. It needs days that differ more in clearness index "
            "and time of year."
        )
    return np.asarray(solution, dtype=float)


def _polynomial(powers: tuple[int, ...], factors: Floats) -> tuple[float, ...]:
    by_power = dict(zip(powers, factors, strict=True))
    return tuple(by_power.get(power, 0.0) for power in range(max(powers, default=-1) + 1))


def published_models(quantity: str, window_days: int, subset: str = "all") -> list[PublishedModel]:
    """List the daily models, or the monthly ones for 30 days. `subset` may name a season."""
    found = []
    for name, model in _PUBLISHED_MODELS.get((quantity, window_days), {}).items():
        published = _PUBLISHED_FITS.get((quantity, window_days, name), (None, None))
        if name == "kassem_seasonal" and subset in _KASSEM_SIGMAS:
            published = papers.KASSEM_SEASONS[subset], _KASSEM_SIGMAS[subset]
        found.append(PublishedModel(name, model, *published))
    return found


def _standard_forms(quantity: str, window_days: int) -> tuple[CorrelationForm, CorrelationForm]:
    """Return the papers' form for a quantity and window, without and with a seasonal term."""
    if quantity == "diffuse_fraction":
        degree = 4 if window_days == 1 else 1
        return CorrelationForm(degree), CorrelationForm(degree, (0,))
    if window_days == 1:
        return CorrelationForm(3, (), OVERCAST_KT, 1), CorrelationForm(3, (1, 2), OVERCAST_KT, 2)
    return CorrelationForm(2), CorrelationForm(2, (1,))


def _fit_name(quantity: str, window_days: int) -> str:
    return f"{'daily' if window_days == 1 else 'monthly'}_{quantity.partition('_')[0]}"


def _all_fit_data(records: pd.DataFrame, recipe: Recipe, split: date | None) -> Iterator[_FitData]:
    for quantity in _QUANTITIES:
        days = measured_days(records, recipe, quantity)
        subsets = {"all": days}
        if split:
            before = days.index.date < split
            subsets |= {"before": days[before], "after": days[~before]}
        season = season_index(days.index.day_of_year, recipe.site.latitude)
        seasons = {name: days[season == index] for index, name in enumerate(SEASONS)}
        for length in _WINDOW_DAYS:
            for name, subset_days in (subsets | seasons if length == 1 else subsets).items():
                yield _FitData(
                    quantity, length, name, subset_days, moving_windows(subset_days, length)
                )


def _forms_for(group: _FitData) -> list[CorrelationForm]:
    plain, seasonal = _standard_forms(group.quantity, group.window_days)
    if group.subset in SEASONS:
        return [plain]
    if group[:2] == ("diffuse_fraction", 30):
        # The cubic is Liu and Jordan's form, and the quartic is Kassem's.
        return [plain, seasonal, CorrelationForm(3), CorrelationForm(4)]
    return [plain, seasonal]


def _require_enough(group: _FitData, name: str, unknowns: int, *, is_seasonal: bool) -> None:
    """Require enough data for a fit.

    Moving windows overlap and so are not independent. We therefore count days, and ask for enough
    to fill one more separate window than there are unknowns.
    """
    quantity, length, subset, days, _ = group
    of = {"all": "", "before": " before the split date", "after": " after the split date"}
    subject = f"The {length}-day {name} fit of the {quantity}{of.get(subset, f' in {subset}')}"
    subject = subject.replace("_sine", " and sine").replace("_", " ")
    partner = "DHI or DNI" if quantity == "diffuse_fraction" else "DNI"
    needed = max(length * (unknowns + 1), _DAYS_PER_UNKNOWN * unknowns)
    require(len(days), needed, subject, f"whole days of GHI with {partner}")
    require(len(group.windows), unknowns + 1, subject, "windows with data on 80% of their days")
    if is_seasonal:
        months = (group.windows.index + pd.Timedelta(days=length // 2)).month.nunique()
        require(months, _MIN_MONTHS_FOR_SEASONAL_FIT, subject, "different months of the year")


def _fit(group: _FitData, form: CorrelationForm) -> tuple[CorrelationFit, Floats]:
    _require_enough(group, form.name, form.unknowns, is_seasonal=bool(form.seasonal))
    kt, measured, day = group.windows[["kt", "value", "day_of_year"]].to_numpy().T
    fit = fit_correlation(form, kt, measured, day)
    return fit, Correlation(**fit.model_dump())(kt, day)


def _day_length_row(group: _FitData, latitude: float) -> dict[str, Any]:
    _require_enough(group, "day_length", 4, is_seasonal=True)
    kt, measured, day = group.windows[["kt", "value", "day_of_year"]].to_numpy().T
    coefficients, estimate = fit_day_length(kt, measured, sunset_hour_angle_on(day, latitude))
    named = dict(zip(_COEFFICIENT_COLUMNS, coefficients, strict=False))
    return _score_row(group.windows, "day_length", estimate, 4) | named


def _published_rows(group: _FitData, latitude: float) -> Iterator[dict[str, Any]]:
    kt, day = group.windows[["kt", "day_of_year"]].to_numpy(float).T
    for model in published_models(group.quantity, group.window_days, group.subset):
        row = _score_row(group.windows, model.name, model.estimate(kt, day, latitude), 0)
        if row["n"] > 1:
            printed = _coefficient_columns(model.printed) if model.printed else {}
            yield row | printed | {_PUBLISHED_SIGMA_COLUMNS[group.quantity]: model.sigma}


def _score_row(
    windows: pd.DataFrame, model: str, estimate: Floats, unknowns: int
) -> dict[str, Any]:
    kt = windows["kt"][np.isfinite(estimate)]
    scores = agreement(windows["value"], estimate, unknowns)._asdict()
    return {"model": model, **scores, "kt_min": kt.min(), "kt_max": kt.max()}


def _coefficient_columns(fit: CorrelationFit | Correlation) -> dict[str, float]:
    polynomials = {"c": fit.coefficients, "s": fit.seasonal, "b": fit.below}
    named = {f"{key}{i}": c for key, values in polynomials.items() for i, c in enumerate(values)}
    return named | ({"phase_days": fit.phase} if any(fit.seasonal) else {})


def _residuals_by_day(windows: pd.DataFrame, estimate: Floats) -> pd.DataFrame:
    """Average measured minus fitted over the years, for each day of the year."""
    by_day = (windows["value"] - estimate).groupby(windows["day_of_year"].astype(int))
    return by_day.agg(n="count", residual="mean").reset_index()
