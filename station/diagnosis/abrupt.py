"""Run the detectors that work on single samples, and turn what they mark into findings.

Each detector sees only the samples that earlier ones left valid, so that the side effects of one
fault are not reported as another.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from station.config import Role
from station.diagnosis import messages
from station.diagnosis.arrays import lasting, runs
from station.diagnosis.checks import Check, checks_of
from station.diagnosis.concerns import concerning
from station.diagnosis.erratic import erratic_runs
from station.diagnosis.event_tracker import ABRUPT, Cleared, Finding, Verdict
from station.diagnosis.parameters import Erratic, Light, Scale, Shadow, Wet
from station.diagnosis.readings import DayReadings, radiometers
from station.diagnosis.scales import scale_runs
from station.diagnosis.shadows import DayShadows, day_shadows
from station.diagnosis.signals import FaultMask, signal_masks
from station.diagnosis.spells import Cause, evening_errors, spell_causes
from station.diagnosis.swaps import swap_runs
from station.diagnosis.tracking import beam_masks, dropout_masks, shade_masks
from station.events import Kind
from station.periods import MINUTE
from station.samples import Floats, Mask


class AbruptResult(NamedTuple):
    verdicts: list[Verdict]
    valid: dict[str, Floats]  # the readings, with NaN during each fault
    shadows: DayShadows
    evening: dict[str, float]


def abrupt_faults(day: DayReadings) -> AbruptResult:
    """Find the faults that show within minutes, and the day's shadows."""
    found = _Findings(day)
    found.add_swaps()
    found.add_scales()
    signals = {name: signal_masks(day, name) for name in day.value}
    found.add_erratic(
        {name: _stuck_or_reversed(day, masks) for name, (masks, _) in signals.items()}
    )
    for name, (masks, healthy) in signals.items():
        found.add_masks(name, masks, healthy)
    checks = found.checks()
    shadows = day_shadows(day, found.valid, checks)
    for seen in shadows.sightings:  # a brief shadow on GHI looks like an unshaded DHI
        is_brief = seen.span.end - seen.span.start <= Shadow.BRIEF_MINUTES * MINUTE
        is_checked = any(seen.instrument in check.parts for check in checks)
        if is_brief and is_checked and day.role(seen.instrument) is Role.GLOBAL:
            found.blank(seen.instrument, slice(*day.start.searchsorted(seen.span)))
    causes = spell_causes(day, checks := found.checks())
    wet = [cause for cause in causes if cause.kind is Kind.DEW_FROST]
    if all(day.names):
        found.add_masks(str(day.names[2]), *dropout_masks(day, found.valid), wet)
    for name in day.recipe.with_role(Role.DIRECT):
        found.add_masks(name, *beam_masks(day, name, found.valid), wet)
    for name in day.recipe.with_role(Role.DIFFUSE):
        found.add_masks(name, *shade_masks(day, name, found.valid), wet)
    found.add_causes(causes, checks)
    for name, impossible in day.is_impossible.items():
        healthy = (day.elevation > Light.COMPARED) & (found.valid[name] > 0) & ~impossible
        if day.role(name) is Role.DIRECT:  # under cloud, even a multiple of DNI is possible
            healthy &= ~_may_be_scaled(name, checks)
        found.add_masks(name, [FaultMask(Kind.READS_HIGH, impossible, impossible)], healthy)
        found.blank(name, day.too_high[name])
    return AbruptResult(
        _join_instruments(day, found.verdicts), found.valid, shadows, evening_errors(day, checks)
    )


def _may_be_scaled(name: str, checks: Sequence[Check]) -> Mask:
    """Mark where the other instruments see too little to prove that a reading is no multiple."""
    doubts = [
        (check.expected(name) < Wet.LIT) | (check.parts[name] > Scale.LEAST * check.expected(name))
        for check in checks
        if name in check.parts
    ]
    return np.asarray(np.any(doubts, axis=0))


def _stuck_or_reversed(day: DayReadings, masks: Sequence[FaultMask]) -> Mask:
    """Mark where a signal is so steadily wrong that it is no witness of another's jumps."""
    marked = [each.definite for each in masks if each.kind in (Kind.STUCK, Kind.REVERSED)]
    return lasting(np.logical_or.reduce(marked), day.count(Erratic.MINUTES))


class _Findings:
    """The verdicts so far, and the readings that they leave valid."""

    def __init__(self, day: DayReadings) -> None:
        self.day, self.valid = day, dict(day.value)
        self.verdicts: list[Verdict] = []
        self._checks: list[Check] | None = None

    def checks(self) -> list[Check]:
        if self._checks is None:
            self._checks = checks_of(self.day, self.valid)
        return self._checks

    def blank(self, name: str, part: slice | Mask) -> None:
        if not len(self.valid[name][part]):
            return
        self.valid[name] = self.valid[name].copy()
        self.valid[name][part] = np.nan
        self._checks = None

    def add_swaps(self) -> None:
        swaps, sound = swap_runs(self.day)
        for (one, other), first, end in swaps:
            message, evidence = messages.swapped(one, other), concerning([one, other])
            self._add(Kind.SWAPPED, one, first, end, message, evidence)
            # Before and after the run, the light was too dim to show that they were sound.
            begins, ends = next(run for run in runs(~sound) if run[1] >= end)
            for name in (one, other):
                self.blank(name, slice(begins, ends))
        for name in filter(None, self.day.names[:2]):  # every exchange involves GHI or DNI
            self._clear((Kind.SWAPPED,), name, sound, [run.end for run in swaps])

    def add_scales(self) -> None:
        for name in (name for name, where in self.day.is_impossible.items() if where.any()):
            for index in range(len(self.checks())):
                if name not in (check := self.checks()[index]).parts:
                    continue
                for first, end, gain, unproven in scale_runs(self.day, name, check):
                    message, evidence = messages.wrong_scale(name, gain)
                    self._add(Kind.READS_HIGH, name, first, end, message, evidence, weight=1)
                    self.blank(name, unproven)

    def add_erratic(self, stuck: Mapping[str, Mask]) -> None:
        day, checks = self.day, self.checks()
        for name, own in erratic_runs(day, self.valid, checks, stuck).items():
            healthy = np.isfinite(self.valid[name]) & (day.elevation > Light.LOW_SUN)
            for check in checks:
                healthy &= ~(check.is_off & (name in check.parts))
            for first, end, evidence in own:
                self._add(
                    Kind.ERRATIC, name, first, end, messages.erratic(name, evidence), evidence
                )
                self.blank(name, slice(first, end))
                healthy[first:end] = False
            healthy &= ~day.is_impossible[name]
            ends = [run.end for run in own]
            self._clear((Kind.ERRATIC,), name, healthy, ends, Erratic.PAUSE_MINUTES)

    def add_masks(
        self, name: str, masks: list[FaultMask], healthy: Mask, wet: Sequence[Cause] = ()
    ) -> None:
        """Add the runs in an instrument's masks, except where wet optics explain them."""
        ends = []
        for each in masks:
            if not each.definite.any():
                continue
            unclaimed = np.isfinite(self.valid[name])
            for cause in wet:
                unclaimed[cause.first : cause.end] = False
            for first, end, definite in _fault_runs(self.day, each, healthy, unclaimed):
                evidence = _evidence(self.day, name, definite)
                self._add(
                    each.kind,
                    name,
                    first,
                    end,
                    messages.abrupt(each.kind, name, evidence),
                    evidence,
                )
                self.blank(name, slice(first, end))
                ends.append(end)
        self._clear(tuple(each.kind for each in masks), name, healthy, ends)

    def add_causes(self, causes: Sequence[Cause], checks: Sequence[Check]) -> None:
        """Add the causes of spells, except those that another finding has explained."""
        ends = []
        for kind, suspects, first, end, evidence, compared in causes:
            if all(np.isfinite(self.valid[name][first:end]).mean() > 1 / 2 for name in compared):
                name = suspects[0] if len(suspects) == 1 else ""
                message = messages.spell(kind, suspects, evidence)
                self._add(
                    kind, name, first, end, message, evidence | concerning([] if name else suspects)
                )
                ends.append(end)
        for name in dict.fromkeys(name for check in checks for name in check.parts):
            dry = np.logical_or.reduce([check.agrees for check in checks if name in check.parts])
            self._clear((Kind.DEW_FROST,), name, dry, ends, Wet.DRY_MINUTES)

    def _add(
        self,
        kind: Kind,
        name: str,
        first: int,
        end: int,
        message: str,
        evidence: dict[str, float],
        weight: float = 0,
    ) -> None:
        highest = {"sun_elevation": round(float(self.day.elevation[first:end].max()), 1)}
        span = self.day.span(first, end)
        self.verdicts.append(
            Finding(kind, name, *span, message, evidence | highest, weight, ABRUPT)
        )

    def _clear(
        self,
        kinds: tuple[Kind, ...],
        name: str,
        healthy: Mask,
        fault_ends: Sequence[int],
        minutes: int = Light.RECOVERY_MINUTES,
    ) -> None:
        """Report the first healthy period of the day, and the first after each fault."""
        needed, when = self.day.count(minutes), healthy.nonzero()[0]
        ends = sorted([0, *fault_ends])
        for end, following in zip(ends, [*ends[1:], len(healthy)], strict=True):
            enough = when.searchsorted(end) + needed - 1
            if enough < len(when) and when[enough] < following:
                self.verdicts.append(
                    Cleared(kinds, name, int(self.day.start[when[enough]]), ABRUPT)
                )


def _fault_runs(
    day: DayReadings, masks: FaultMask, healthy: Mask, unclaimed: Mask
) -> Iterator[tuple[int, int, Mask]]:
    """Yield the start, end and evidence of each run of a fault.

    A run has enough definite samples and no healthy sample among them. Cloud does not split it.
    """
    needed = day.count(day.recipe.diagnosis.abrupt_minutes)
    if (definite := masks.definite & unclaimed).sum() < needed:
        return
    possible = (masks.possible | definite) & unclaimed
    for first, end in runs(~healthy | definite):
        if len(where := first + np.flatnonzero(definite[first:end])) >= needed:
            begins, ends = int(where[0]), int(where[-1]) + 1
            while begins > first and possible[begins - 1]:
                begins -= 1
            while ends < end and possible[ends]:
                ends += 1
            # The evidence is the samples that opened the event, so it does not change later.
            yield begins, ends, np.isin(np.arange(len(definite)), where[:needed])


def _evidence(day: DayReadings, name: str, definite: Mask) -> dict[str, float]:
    series = {"reading": day.value[name], "light": day.ghi_lower_bound, "clear_sky": day.clear_ghi}
    return {key: round(float(values[definite].mean()), 1) for key, values in series.items()}


def _join_instruments(day: DayReadings, verdicts: list[Verdict]) -> list[Verdict]:
    """Replace a fault that all instruments have at once with one finding, of the logger."""
    kinds = tuple(kind for kind in Kind if kind.spec.joins_instruments)
    findings = [v for v in verdicts if isinstance(v, Finding) and v.kind in kinds]
    for finding in findings:
        alike = [
            other
            for other in findings
            if other.kind is finding.kind
            and abs(other.start - finding.start) + abs(other.end - finding.end)
            <= Light.TOGETHER_MINUTES * MINUTE
            and other in verdicts
        ]
        # A pyrheliometer's zero cannot be called a fault once the other instruments are dead.
        unaffected = set(radiometers(day.recipe)) - {other.instrument for other in alike}
        if len(alike) > 1 and unaffected <= set(day.recipe.with_role(Role.DIRECT)):
            shared = finding._replace(instrument="", message=messages.all_instruments(finding.kind))
            verdicts = [*(verdict for verdict in verdicts if verdict not in alike), shared]
    cleared = [v for v in verdicts if isinstance(v, Cleared) and Kind.STUCK in v.kinds]
    alive = [v for v in cleared if day.role(v.instrument).spec.is_horizontal_shortwave] or [
        v for v in cleared if not (day.names[0] or day.names[2])
    ]
    return [*verdicts, *dict.fromkeys(v._replace(kinds=kinds, instrument="") for v in alive)]
