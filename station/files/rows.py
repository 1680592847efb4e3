"""A delimited text file as rows of cells, whatever its encoding, line ends or compression."""

import csv
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from station.errors import StationError
from station.text import encoding_of

LONGEST_LINE = 1_000_000  # characters
DELIMITERS = (",", ";", "\t", "|", " ")

_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or zip file; save or unpack it as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
}


class Row(NamedTuple):
    line: int
    cells: list[str]


class FileError(StationError):
    """A file cannot be read as it stands. Whoever reports it adds the file's name."""


def read_rows(path: Path, delimiter: str) -> Iterator[Row]:
    """The rows that have anything in them. A space as delimiter means any run of white space."""
    with _open_text(path) as text:
        for number, line in enumerate(iter(lambda: text.readline(LONGEST_LINE), ""), start=1):
            if len(line) == LONGEST_LINE:
                raise FileError(f"line {number} is too long for a table; is this the right file?")
            # Power cuts leave zero bytes; DOS ends a file with Ctrl-Z; joined files hold marks.
            cells = _split(line.strip("\n\0\x1a\ufeff"), delimiter)
            if any(cell.strip() for cell in cells):
                yield Row(number, cells)


def _split(line: str, delimiter: str) -> list[str]:
    # Line by line, so that one stray quote cannot swallow the rows after it.
    if delimiter == " ":
        line = " ".join(line.split())
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]  # it fits no header, and is reported as a damaged row


@contextmanager
def _open_text(path: Path) -> Iterator[io.TextIOWrapper]:
    try:
        if path.exists() and not path.is_file():
            raise FileError("is not a regular file; name the CSV files themselves")
        with path.open("rb") as probe:
            is_gzip = probe.read(2) == b"\x1f\x8b"
        with gzip.open(path) if is_gzip else path.open("rb") as binary:
            head = binary.read(1024)
            binary.seek(0)
            for mark, kind in _NOT_TEXT.items():
                if head.startswith(mark):
                    raise FileError(f"is {kind}")
            # Digits are the same in every code page, so only a name can come out undecoded.
            with io.TextIOWrapper(binary, encoding_of(head), errors="replace") as text:
                yield text
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise FileError(f"the gzip file is damaged ({error}); copy it again") from error
    except OSError as error:
        raise FileError(f"cannot be read: {error.strerror}") from error
