"""Detect the faults that take hours to show: gain, levelling and clock errors."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from station.config import Recipe
from station.diagnosis import messages
from station.diagnosis.arrays import median
from station.diagnosis.baseline import Baseline, residuals_from_ideal
from station.diagnosis.daily_summary import HOURS_PER_DAY, DailySummary, MeansRow
from station.diagnosis.decision import Attribution, FaultSelector, kind_of
from station.diagnosis.event_tracker import CHANGE, INITIAL_BIAS, Cleared, Finding, Verdict
from station.diagnosis.fitting import FaultHypothesis, HypothesisFit, RatioTable, Residuals
from station.diagnosis.parameters import Dawn, Decision, Night
from station.diagnosis.ratios import CLOCK, SNOW, compare
from station.events import Kind
from station.periods import HOUR

_REFERENCES = {
    CHANGE: "its baseline",
    INITIAL_BIAS: "its ideal value, and has been from the first day",
}


def ratio_table(recipe: Recipe, day: DailySummary, faulty: Sequence[Finding]) -> RatioTable | None:
    """Return the day's ratios, without the hours in which an instrument had another fault."""
    if not (comparisons := compare(recipe, day)):
        return None
    table = RatioTable(
        comparisons, np.array([c.ratio for c in comparisons]), day.means[MeansRow.MINUTES]
    )
    hours = day.start + HOUR * np.arange(HOURS_PER_DAY)
    for fault in faulty:
        margin = 0 if fault.kind is Kind.OBSTRUCTION else HOUR  # it may have begun unseen
        during = ((hours + HOUR + margin > fault.start) & (hours - margin < fault.end))[:, None]
        if fault.kind is Kind.NIGHT_OFFSET:  # it is there by day too, and matters in dim light
            during = table.irradiance < Night.MATTERS_BELOW * abs(fault.evidence["offset"])
        for name in fault.names:
            moved = table.moved_by(name) | (not name)
            np.copyto(table.ratio, np.nan, where=moved[:, None, None] & during)
    return table


def detect_changes(
    selector: FaultSelector, residuals: Residuals
) -> tuple[list[Attribution], Residuals]:
    """Return the day's faults, and the residuals that remain when they are accounted for."""
    found: list[Attribution] = []
    while len(found) < Decision.MAX_FAULTS and not residuals.is_quiet():
        taken = {attribution.fit.hypothesis.cause for attribution in found}
        fits = [fit for fit in residuals.fits() if fit.hypothesis.cause not in taken]
        if not (attribution := selector.select(residuals, fits)):
            break
        found.append(attribution)
        # No fit is exact, so what remains of a large fault must not be taken for a second one.
        fit, effect = attribution.fit, residuals.effect(attribution.fit)
        left = np.where(abs(effect) > Decision.EXPLAINED, np.nan, residuals.value - effect)
        is_gain = fit.hypothesis.bearing is None and fit.hypothesis.cause not in (CLOCK, SNOW)
        # A gross gain error drives the models to their limits, where the effect seems to be 0.
        if is_gain and abs(fit.size) > Decision.GROSS_PERCENT / 100:
            left[residuals.table.moved_by(fit.hypothesis.cause), fit.hours] = np.nan
        residuals = residuals.with_values(left)
        selector = replace(selector, strictness=2)
    return found, residuals


def detect_clock_by_twilight(
    selector: FaultSelector, residuals: Residuals, found: Sequence[Attribution]
) -> Finding | None:
    """Return a clock error that dawn and dusk show, unless the ratios measured it better."""
    recipe, day = selector.recipe, selector.day
    minutes = day.twilight.offset()
    if minutes is None or abs(minutes) < recipe.diagnosis.clock_minutes + day.twilight.uncertainty:
        return None
    if abs(minutes) < Dawn.LINEAR_MINUTES and any(
        attribution.fit.hypothesis.cause == CLOCK for attribution in found
    ):
        return None
    # A wet dome can pass for an early dawn, and another fault hides the ratios that would say so.
    has_fault = any(fault.kind.spec.masks_whole_day for fault in day.findings)
    is_open = (Kind.CLOCK_OFFSET, "") in selector.open_faults
    if has_fault and not is_open and abs(minutes) < Dawn.LINEAR_MINUTES:
        return None
    for fit in residuals.fits(whole_day=True):
        # Rain on a dome at dawn can pass for light, but leaves the day's ratios in place.
        if (
            fit.hypothesis.cause == CLOCK
            and abs(fit.size) + 2 * fit.error < min(abs(minutes), 60) / 2
        ):
            return None
    message, evidence = messages.clock(recipe.site, minutes, day.twilight)
    first = min(presence.spans[0].start for presence in day.presence.values())
    span = max(first, day.daylight.start - 2 * HOUR), day.until
    return Finding(Kind.CLOCK_OFFSET, "", *span, message, evidence, 1, CHANGE)


def to_finding(
    selector: FaultSelector, residuals: Residuals, attribution: Attribution, source: str
) -> Finding:
    """Give an attribution its times and its message."""
    fit, day = attribution.fit, selector.day
    hours = np.flatnonzero(attribution.minutes)
    first = fit.hours.start if fit.from_first else int(hours[0])
    end = fit.hours.stop if fit.to_last else int(hours[-1]) + 1
    kind, instrument = kind_of(fit)
    if kind is Kind.CLOCK_OFFSET:
        message, evidence = messages.clock(selector.recipe.site, fit.size, day.twilight)
    elif fit.hypothesis.bearing is not None:
        message, evidence = messages.tilt(instrument, fit.size, fit.hypothesis.bearing)
    else:
        observed = residuals.value[attribution.comparison, hours]
        change = float(median(observed.ravel()))
        message, evidence = messages.gain(
            instrument,
            selector.recipe.sensors[instrument],
            residuals.size_by(fit, attribution.comparison),
            residuals.table.comparisons[attribution.comparison].name,
            change,
            _REFERENCES[source],
        )
    if attribution.rival:
        message += messages.rival(*kind_of(attribution.rival), attribution.rival.size)
    span = day.start + first * HOUR, min(day.start + end * HOUR, day.until)
    return Finding(kind, instrument, *span, message, evidence, fit.score, source)


def refit(residuals: Residuals, fault: Finding, since: int = 0) -> HypothesisFit | None:
    """Fit a known fault again, from the hour `since` on. A positive size has the fault's sign."""
    value = np.where(np.arange(HOURS_PER_DAY)[:, None] >= since, residuals.value, np.nan)
    if (residuals.table.minutes * np.isfinite(value).any(axis=0)).sum() < Decision.REFIT_MINUTES:
        return None
    hypothesis, sign = (
        FaultHypothesis(fault.instrument),
        -1.0 if fault.kind is Kind.READS_LOW else 1.0,
    )
    if fault.kind is Kind.CLOCK_OFFSET:
        hypothesis, sign = FaultHypothesis(CLOCK), math.copysign(1, fault.evidence["minutes"])
    elif fault.kind is Kind.OUT_OF_LEVEL:
        toward = int(fault.evidence["toward_azimuth"])
        hypothesis, sign = (
            FaultHypothesis(fault.instrument, toward % 180),
            1 if toward < 180 else -1,
        )
    fits = residuals.with_values(value).fits(whole_day=True)
    return next((f._replace(size=f.size * sign) for f in fits if f.hypothesis == hypothesis), None)


def detect_recoveries(
    selector: FaultSelector, left: Residuals, faults: Sequence[Finding]
) -> Iterator[Verdict]:
    """Clear each fault that is absent from later hours that would have shown it."""
    day = selector.day
    for fault in faults:
        fit = refit(left, fault, math.ceil((fault.end - day.start) / HOUR))
        is_gone = False
        if fit:
            former = max(selector.threshold(fit), _size(fault))
            is_gone = (
                fit.size < selector.threshold(fit) / 2
                and former - fit.size > Decision.GONE_SIGMAS * fit.error
            )
        if fault.kind is Kind.CLOCK_OFFSET and fault.end <= day.start:
            timing = day.twilight.favours(fault.evidence["minutes"])
            is_gone = timing < Dawn.AGAINST or (is_gone and timing < Dawn.NEUTRAL)
        if is_gone:
            yield Cleared((fault.kind,), fault.instrument, day.until, fault.source)


def _size(fault: Finding) -> float:
    if fault.kind is Kind.CLOCK_OFFSET:
        return abs(fault.evidence["minutes"])
    if fault.kind is Kind.OUT_OF_LEVEL:
        return math.radians(fault.evidence["tilt_degrees"])
    return abs(log_gain(fault))


def log_gain(fault: Finding) -> float:
    return math.log(fault.evidence["gain"])


def detect_initial_bias(
    selector: FaultSelector, table: RatioTable, baseline: Baseline, faults: Sequence[Finding]
) -> Iterator[tuple[Verdict, Finding | None]]:
    """Detect errors that are part of the baseline, but too large for healthy instruments.

    Each verdict comes with the open fault that it replaces, if it does.
    """
    has_baseline = np.array([each.has_baseline for each in table.comparisons])[:, None, None]
    value = np.where(np.isfinite(table.ratio) & has_baseline, baseline.expected(), np.nan)
    whole = residuals = residuals_from_ideal(table, value)
    known = [fault[:2] for fault in faults]
    selector = FaultSelector(
        selector.recipe, selector.day, known, strictness=Decision.STANDING_SHARE
    )
    unseen, taken = list(faults), {CLOCK}
    for _ in range(Decision.MAX_FAULTS + len(faults)):
        fits = [fit for fit in residuals.fits(whole_day=True) if fit.hypothesis.cause not in taken]
        found = selector.select(residuals, fits)
        if not found or (cause := found.fit.hypothesis.cause) == SNOW:
            break
        finding = to_finding(selector, residuals, found, INITIAL_BIAS)
        rivals = [f for f in faults if table.moved_by(f.instrument)[found.comparison]]
        if finding[:2] in known or not rivals:
            yield finding, None
        elif rivals[0] in unseen and found.fit.score > 2 * rivals[0].weight:
            # Clear days hardly show which component is wrong, but the first cloudy day does.
            yield finding._replace(start=rivals[0].start), rivals[0]
        unseen = [fault for fault in unseen if fault not in rivals]
        taken.add(cause)
        moved = table.moved_by(cause)[:, None, None]
        residuals = residuals.with_values(np.where(moved, np.nan, residuals.value))
    yield from ((verdict, None) for verdict in detect_recoveries(selector, whole, unseen))
