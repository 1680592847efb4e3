"""Records as CSV."""

import csv
from typing import TextIO

from station.archive import Archive, views
from station.periods import Period, Span


def write_csv(archive: Archive, period: Period, span: Span, out: TextIO) -> int:
    """Write the records that start within `span`, and return how many. Missing is an empty cell.

    No cell can start a spreadsheet formula: the only text is times, flag names, and column
    names, which begin with a letter.
    """
    writer, count = csv.writer(out, lineterminator="\n"), 0
    with archive.reading():
        writer.writerow(views.column_names(archive, period))
        for row in views.rows(archive, period, span):
            writer.writerow(row)
            count += 1
    return count
