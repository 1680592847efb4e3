"""Matrices go into SQLite and come back unchanged."""

import gc

import numpy as np
import pytest

from station.archive import Archive, matrices


@pytest.mark.parametrize("count", [0, 1, 232, 233, 234, 700])
def test_every_row_is_stored_whatever_the_size_of_a_statement(tmp_path, count):
    keys = np.arange(count)[None] + 2**40
    values = np.array([np.arange(count) / 3, np.where(np.arange(count) % 5, -1.5, np.nan)])
    with Archive(tmp_path / "archive.sqlite", write=True) as archive, archive.writing():
        archive.run("CREATE TABLE t (k INTEGER, a REAL, b REAL)")
        matrices.insert(archive, "INSERT INTO t", [keys, values])
        expected = [(2**40 + i, i / 3, -1.5 if i % 5 else None) for i in range(count)]
        assert archive.rows("SELECT * FROM t") == expected
        found = matrices.select(archive, "SELECT * FROM t", [], 3)
    np.testing.assert_array_equal(found, np.vstack([keys, values]))


def test_rows_that_an_error_left_unread_can_be_collected():
    """A traceback keeps them in a reference cycle, as this list does."""
    cycle = [matrices.to_rows([np.zeros((2, 3))])]
    cycle.append(cycle)
    del cycle
    assert gc.collect() > 0
