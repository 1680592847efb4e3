"""A day's summary and its best estimate, from its readings."""

from dataclasses import replace
from functools import lru_cache
from hashlib import blake2b

import numpy as np

from station.config import Recipe
from station.config.tables import MICROVOLTS_IN
from station.estimate.columns import NO_SOURCE, Source
from station.estimate.gaps import fill_gaps
from station.estimate.readings import DayReadings, instruments
from station.estimate.replacing import DayEstimate, Error, from_instruments
from station.estimate.summary import DaySummary, Summaries, reach, summarise
from station.periods import MINUTE, Span
from station.process import RULES_VERSION
from station.process.calibration import CalibrationLookup, instrument_uncertainty
from station.roles import COMPONENT_ROLES

# Replacements are rounded, so that a change far below their uncertainty rewrites nothing.
_DECIMALS = 2


def summarise_day(day: DayReadings, has_ended: bool) -> DaySummary:
    """Summarise a day from its own readings alone."""
    summary = summarise(day, from_instruments(day, {}).value, has_ended)
    return replace(summary, digest=_digest(day)) if has_ended else summary


def _digest(day: DayReadings) -> str:
    """Hash the readings and the settings that the day's estimate depends on.

    A change to another instrument, such as a tilted one, then estimates no day again.
    """
    digest = blake2b(_settings(day.recipe), digest_size=8)
    for array in (*day.values.values(), day.is_spread):
        digest.update(np.where(np.isnan(array), -1, array).tobytes())  # NaN has many bit patterns
    return digest.hexdigest()


@lru_cache(maxsize=2)
def _settings(recipe: Recipe) -> bytes:
    sensors = [recipe.sensors[name] for name in instruments(recipe)]
    tables = (recipe.site, recipe.processing, *sensors)
    return " ".join([str(RULES_VERSION), *(table.model_dump_json() for table in tables)]).encode()


def estimate_day(day: DayReadings, summaries: Summaries, extent: Span) -> DayEstimate:
    """Estimate a day's minutes within `extent`, which runs from the first sample to the last.

    `summaries` must include those within `summary.reach` of the day. Any others are ignored.
    """
    distance = reach(day.recipe)
    others = {start: s for start, s in summaries.items() if abs(start - day.start) <= distance}
    estimate = from_instruments(day, others)
    in_extent = (day.minute_starts >= extent.start) & (day.minute_starts < extent.end)
    fill_gaps(day, others, estimate, extent)
    value = estimate.value
    np.copyto(value, value.round(_DECIMALS) + 0.0, where=estimate.source != Source.MEASURED)
    value[:, ~in_extent], estimate.source[:, ~in_extent] = np.nan, NO_SOURCE
    _add_instrument_errors(day, estimate)
    estimate.errors[:] = np.where((np.isfinite(value) & day.sun.is_up)[:, None], estimate.errors, 0)
    return estimate


def _add_instrument_errors(day: DayReadings, estimate: DayEstimate) -> None:
    """Give every value the uncertainty that its reference instrument would have had.

    A replacement estimates that instrument's reading, so it is never more certain than a reading.
    A component that the station does not measure takes the budget of one that it does.
    """
    recipe = day.recipe
    references = [recipe.reference(role) for role in COMPONENT_ROLES]
    for component, reference in enumerate(references):
        if name := reference or next(filter(None, references), None):
            entries = CalibrationLookup.at(recipe, name, day.minute_starts, MINUTE)
            is_voltage = np.isfinite(entries.of("sensitivity"))
            is_voltage &= recipe.sensors[name].unit in MICROVOLTS_IN
            estimate.errors[component, : Error.LASTING] = instrument_uncertainty(
                recipe, name, estimate.value[component], is_voltage, entries, day.sun
            )
