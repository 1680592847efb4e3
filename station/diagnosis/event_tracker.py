"""What detectors report, and the tracker that joins their reports into events.

One fault becomes one event, even if nights and cloud hide it or it goes away and returns.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from pydantic import BaseModel

from station.diagnosis.concerns import listed
from station.diagnosis.parameters import Decision, Erratic
from station.events import Event, Kind
from station.periods import DAY

# Values of `Finding.source`: a few minutes of samples, a change from the baseline, an error that
# has been in the baseline from the first day, and a step that takes days to show.
ABRUPT, CHANGE, INITIAL_BIAS, STEP = "abrupt", "change", "standing", "step"


class Finding(NamedTuple):
    """A detector's report that a fault was present from `start` to `end`."""

    kind: Kind
    instrument: str
    start: int
    end: int
    message: str
    evidence: dict[str, float]
    weight: float = 0  # an event takes the message of its first finding with the highest weight
    source: str = ""  # separates findings of one kind and instrument by different detectors

    @property
    def names(self) -> set[str]:
        """The instruments that it may concern. An empty name stands for all of them."""
        return {*listed(self.evidence)} or {self.instrument}

    @property
    def is_wrong_scale(self) -> bool:
        """Whether it is an impossible reading that one measured factor accounts for."""
        return self.source == ABRUPT and "gain" in self.evidence


class Cleared(NamedTuple):
    """A detector's report that an instrument had none of these faults at the time `start`.

    It needs a positive test, so a night or an overcast day clears nothing.
    """

    kinds: tuple[Kind, ...]
    instrument: str
    start: int
    source: str = ""


Verdict = Finding | Cleared


class TrackedEvent(BaseModel):
    """An event that later data may still change."""

    fault: Finding  # from the first finding's start to the last one's end
    is_cleared: bool = False
    has_returned: bool = False
    is_confirmed: bool = True  # false while a fault that must repeat has shown on one day only

    @property
    def merge_window_seconds(self) -> int:
        """How long after the fault's end a new finding still belongs to this event."""
        spec = self.fault.kind.spec
        return spec.relapse_window_seconds if self.has_returned else spec.merge_window_seconds

    def reaches(self, new: Finding) -> bool:
        """Return whether a finding comes soon enough to belong to this event."""
        return not self.is_cleared or new.start <= self.fault.end + self.merge_window_seconds

    def event(self, now: int) -> Event:
        """Return the event at `now`. A fault that has returned must stay away before it closes."""
        fault = self.fault
        is_over = self.is_cleared and (
            not self.has_returned or now > fault.end + self.merge_window_seconds
        )
        end = fault.end if is_over else None
        return Event(fault.start, end, fault.kind, fault.instrument, fault.message, fault.evidence)


class EventTracker(BaseModel):
    """The events that are open, or that ended recently enough to be reopened."""

    entries: list[TrackedEvent] = []

    def open_faults(self, source: str | None = None, *, confirmed: bool = False) -> list[Finding]:
        """Return the faults that are not cleared, from one source or from all."""
        faults = [e.fault for e in self.entries if not e.is_cleared and e.is_confirmed >= confirmed]
        return [fault for fault in faults if source in (None, fault.source)]

    def add(self, verdicts: Iterable[Verdict]) -> None:
        """Apply findings and clearances in order of time."""
        for verdict in sorted(verdicts, key=lambda verdict: verdict.start):
            if isinstance(verdict, Cleared):
                self._clear(verdict)
            elif not self._is_explained(verdict):
                self._add_finding(self._with_symptoms(self._joined(verdict)))

    def withdraw(self, fault: Finding) -> None:
        self.entries = [entry for entry in self.entries if entry.fault != fault]

    def pop_final(self, now: int, is_held: Callable[[Finding], bool]) -> list[Event]:
        """Remove and return the events that no data from `now` on can change."""
        over = [
            e
            for e in self.entries
            if e.is_cleared and now > e.fault.end + e.merge_window_seconds and not is_held(e.fault)
        ]
        self.entries = [entry for entry in self.entries if entry not in over]
        return [entry.event(now) for entry in over if entry.is_confirmed]

    def _clear(self, cleared: Cleared) -> None:
        for entry in self.entries:
            fault = entry.fault
            same = fault.kind in cleared.kinds and fault.source == cleared.source
            if same and cleared.instrument in fault.names and cleared.start >= fault.end:
                entry.is_cleared = True

    def _is_explained(self, new: Finding) -> bool:
        """Return whether a finding is only another symptom of a known fault."""
        for entry in self.entries:
            old = entry.fault
            if _explains(old, new) and old.start < new.end:
                if old.kind.spec.comes_and_goes and entry.reaches(new):
                    entry.fault = old._replace(end=max(old.end, new.end))
                    entry.is_cleared &= new.end <= old.end
                    return True
                if not entry.is_cleared or new.start < old.end:
                    if _is_scaled_offset(old, new):
                        entry.fault = old._replace(end=max(old.end, new.end))
                    return True
        return False

    def _with_symptoms(self, new: Finding) -> Finding:
        """Withdraw the events that were the first signs of a fault, and give it their start."""
        spec = new.kind.spec
        reach = spec.merge_window_seconds if spec.comes_and_goes else 0
        for entry in list(self.entries):
            old = entry.fault
            is_recent = new.start - DAY - reach < old.start and new.start - reach <= old.end
            is_sign = _explains(new, old) and is_recent and (reach or old.start >= new.start)
            if is_sign or (not entry.is_cleared and _is_scaled_offset(new, old)):
                self.withdraw(old)
                new = new._replace(start=min(new.start, old.start), end=max(new.end, old.end))
        return new

    def _joined(self, new: Finding) -> Finding:
        """Let an event of all instruments absorb that of each one."""
        if new.kind.spec.joins_instruments:
            alike = [fault for fault in self.open_faults(new.source) if fault.kind is new.kind]
            if any(not fault.instrument for fault in alike):
                new = new._replace(instrument="")
            elif not new.instrument:
                new = new._replace(start=min(fault.start for fault in [new, *alike]))
                self.entries = [entry for entry in self.entries if entry.fault not in alike]
        return new

    def _add_finding(self, new: Finding) -> None:
        for entry in self.entries:
            old = entry.fault
            # The same high signal is an abrupt fault in sunshine, and a gain error under cloud.
            is_related = old.source == new.source or {old.source, new.source} == {ABRUPT, CHANGE}
            same = old.instrument == new.instrument and old.names == new.names
            if new.kind is Kind.DEW_FROST:  # a later spell may leave more suspects, or fewer
                same = bool(old.names & new.names)
            if is_related and same and old.kind is new.kind and entry.reaches(new):
                if not (entry.is_confirmed or _is_same_tilt(old, new)):
                    self.withdraw(old)
                    break
                is_better = new.weight > old.weight or new.source != old.source
                chosen = new if is_better or new.names > old.names else old
                entry.is_confirmed = True
                entry.fault = chosen._replace(start=old.start, end=max(old.end, new.end))
                entry.has_returned |= entry.is_cleared
                entry.is_cleared = False
                return
        # Kind, instrument and start must identify an event, but two loggers can fall silent in
        # the same minute.
        while new[:3] in [entry.fault[:3] for entry in self.entries]:
            new = new._replace(start=new.start + 1)
        self.entries.append(TrackedEvent(fault=new, is_confirmed=not new.kind.spec.must_repeat))


def _explains(cause: Finding, symptom: Finding) -> bool:
    """Return whether one fault can produce the other's evidence."""
    shares = "" in cause.names or bool(cause.names & symptom.names)
    if cause.is_wrong_scale:  # it magnifies every cloud, and the offset below zero
        return shares and symptom.kind in (Kind.ERRATIC, Kind.REVERSED)
    return (
        shares
        and not (symptom.is_wrong_scale and cause.kind is Kind.ERRATIC)
        and symptom.kind in cause.kind.spec.explains
        and symptom.source in ("", ABRUPT, CHANGE)
    )


def _is_scaled_offset(cause: Finding, symptom: Finding) -> bool:
    """Return whether a wild reading in the dark is an ordinary one in a wrong scale."""
    if not (cause.is_wrong_scale and cause.instrument == symptom.instrument):
        return False
    dark = symptom.evidence.get("in_the_dark")
    return dark is not None and abs(dark) < Erratic.DARK_LEVEL * cause.evidence["gain"]


def _is_same_tilt(old: Finding, new: Finding) -> bool:
    turn = new.evidence["toward_azimuth"] - old.evidence["toward_azimuth"]
    return abs((turn + 180) % 360 - 180) <= Decision.SAME_BEARING
