"""Terminal output. Data goes to stdout, and progress, warnings and logs go to stderr."""

import logging
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager


def say(message: str) -> None:
    """Print a message for the user on standard error."""
    print(message, file=sys.stderr, flush=True)


def warn(message: str) -> None:
    say(f"warning: {message}")


def print_error(message: str) -> None:
    """Print each line of a message with the prefix "error:", unless it is indented."""
    for line in message.splitlines():
        say(line if line.startswith(" ") else f"error: {line}")


def number(value: float | None, decimals: int = 1) -> str:
    """Format a number, or a dash if it is None or NaN. One that rounds to zero has no sign."""
    return "-" if value is None or value != value else f"{value:z.{decimals}f}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], right: Iterable[int]) -> None:
    """Print aligned columns without wrapping. `right` lists the right-aligned columns."""
    lines, numeric = [header, *rows], set(right)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (
            cell.rjust(width) if i in numeric else cell.ljust(width)
            for i, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        print("  ".join(cells).rstrip(), flush=True)


@contextmanager
def progress(label: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Show a progress bar, or occasional lines in a log. Yield the function that advances it."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    if not console.is_terminal:
        yield _progress_in_lines(label, total)
        return
    with Progress(console=console, transient=True) as bar:
        task = bar.add_task(label, total=total)
        yield lambda amount: bar.advance(task, amount)


def _progress_in_lines(label: str, total: float | None) -> Callable[[float], None]:
    done, reported_at = 0.0, time.monotonic()

    def advance(amount: float) -> None:
        nonlocal done, reported_at
        done += amount
        if time.monotonic() - reported_at >= 10:
            reported_at = time.monotonic()
            say(f"{label}: {min(done / total, 1):.0%}" if total else f"{label}: {done:,.0f}")

    return advance


class _StderrHandler(logging.Handler):
    """Looks up sys.stderr for each line, because a progress bar replaces it temporarily."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            say(self.format(record))
        except OSError:  # a closed log must not stop the measurements
            self.handleError(record)


class _JournalFormatter(logging.Formatter):
    """Formats for systemd's journal, which adds the time and reads a priority prefix."""

    def format(self, record: logging.LogRecord) -> str:
        priorities = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}
        prefix = f"<{priorities.get(record.levelno, 3)}>"
        return "\n".join(prefix + line for line in super().format(record).splitlines())


def _logs_to_journal() -> bool:
    """Say whether stderr is the journal. The variable is inherited, so compare the streams."""
    stream = os.environ.get("JOURNAL_STREAM")
    return bool(stream) and stream == f"{os.fstat(2).st_dev}:{os.fstat(2).st_ino}"


def start_logging(verbose: bool = False) -> None:
    """Send the log to standard error, with UTC timestamps or in the journal's format."""
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler = _StderrHandler()
    handler.setFormatter(_JournalFormatter() if _logs_to_journal() else formatter)
    logging.basicConfig(handlers=[handler], force=True)
    logging.getLogger("station").setLevel(logging.DEBUG if verbose else logging.INFO)
    # These libraries log every failed request and skipped job. The station reports a fault once.
    logging.getLogger("pymodbus").setLevel(logging.WARNING if verbose else logging.CRITICAL)
    logging.getLogger("apscheduler").setLevel(logging.ERROR)
