"""What a server's words say about the points of a write that it has rejected.

Only known wording shows that a point has expired. tests/publish/servers.py gives the sources.
"""

import re
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from station.periods import ALWAYS

# InfluxDB 1 and 2 say this only if they have stored every other point.
_OLD_POINT = (
    r"point (?:\S|(?<=\\) )+ at \S+ dropped because it violates a Retention Policy Lower Bound"
)
_ONLY_EXPIRED = re.compile(
    r"(?:(?:failure|unexpected error) writing points to database: )?partial write: "
    r"(?:points beyond retention policy|dropped \d+ points outside retention policy of duration "
    rf"\S+ - oldest {_OLD_POINT} at \S+, newest {_OLD_POINT} at \S+) dropped=(\d+)"
    r"(?: for database: .+ for retention policy: \S+)?"
)
_EXPIRED_LINE = re.compile(r"write timestamp .* is older than the retention period cutoff")
_CUTOFF = re.compile(
    r"(?:minimum acceptable timestamp is|Retention Policy Lower Bound at) "
    r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:\.\d+)?(?:Z|\+00:00| \+0000)"
)
_TOO_WIDE = re.compile(r"create columns in table|number of columns per table limit")
_BAD_LINE = re.compile(r"pars(e|ing)|\bline\b|conflict|column type|retention", re.IGNORECASE)
_FROM_VERSION_3 = ("write buffer error", "parsing failed for write_lp endpoint")


class Rejection(NamedTuple):
    expired: int  # if not 0, so many points were too old, and all the others are stored
    cutoff: int  # the server keeps no point before this time
    is_partial: bool  # it has stored what it could
    is_too_wide: bool  # the measurement would have too many columns
    names_lines: bool  # the fault is in some of the lines, and not in the request
    needs_write_lp: bool  # InfluxDB 3 has stored nothing, and its own write API would say more

    @property
    def is_known(self) -> bool:
        """Whether the words show that points are at fault, whatever the status."""
        return bool(self.expired) or self.cutoff > ALWAYS.start or self.is_too_wide


def read(message: str, by_line: Sequence[str]) -> Rejection:
    """`by_line` has a reason for each rejected line, if the server lists them."""
    whole, is_partial = " ".join([message, *by_line]), "partial write" in message
    if only_expired := _ONLY_EXPIRED.fullmatch(whole):
        expired = int(only_expired[1])
    else:
        expired = len(by_line) if is_partial and all(map(_EXPIRED_LINE.match, by_line)) else 0
    cutoff = _CUTOFF.search(whole)
    return Rejection(
        expired=expired,
        cutoff=_instant(cutoff[1]) if cutoff else ALWAYS.start,
        is_partial=is_partial,
        is_too_wide=bool(_TOO_WIDE.search(whole)),
        names_lines=bool(_BAD_LINE.search(whole)),
        needs_write_lp=message.startswith(_FROM_VERSION_3),
    )


def _instant(utc: str) -> int:
    return int(datetime.fromisoformat(f"{utc}Z").timestamp())
