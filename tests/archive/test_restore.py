"""The newest state of every sample and note wins, in whichever order files are restored."""

import os
import random
import shutil
import time
from itertools import permutations

import pytest

from station.archive import database, raw, restore
from station.flags import RawStatus
from tests.archive.support import as_format_1, back_up, import_values, means
from tests.daemon.rig import spoil
from tests.support import Station, in_watts

WRONG, CORRECTED = [100, 200, 300], [100, 250, 300]
EXCLUDE = ("ghi", "--from", "2025-06-21T12:00", "--to", "2025-06-21T12:01", "--reason", "a bird")

both_formats = pytest.mark.parametrize("written_as", [as_format_1, lambda path: path], ids=[1, 2])
both_orders = pytest.mark.parametrize("order", [1, -1], ids=["older first", "newer first"])


@pytest.fixture
def station(tmp_path):
    made = Station(tmp_path / "tower", in_watts("ghi"))
    import_values(made, WRONG)
    return made


def lose_archive(station):
    for path in station.folder.glob("archive.sqlite*"):
        path.unlink()


def restore_afresh(station, files):
    lose_archive(station)
    for file in files:
        station.run("restore", file)


def set_aside(station):
    return sorted(row["mean"] for row in station.sql("SELECT mean FROM raw_set_aside"))


@both_formats
@both_orders
def test_corrected_values_and_an_undone_exclusion_are_kept(station, written_as, order):
    station.run("exclude", *EXCLUDE)
    older = written_as(back_up(station))
    import_values(station, CORRECTED, "--replace")
    station.run("notes", "--undo", 1)
    newer, records = written_as(back_up(station)), station.all_records()

    restore_afresh(station, [older, newer][::order] * 2)
    assert means(station) == CORRECTED
    assert station.sql("SELECT * FROM notes") == []
    assert station.run("notes", "--all").out.count("a bird") == 1
    assert station.all_records() == records
    assert set_aside(station) == [200]


@both_formats
def test_a_value_that_was_changed_withdrawn_and_imported_again(station, written_as):
    files = [written_as(back_up(station))]
    for values, option in (
        (CORRECTED, "--replace"),
        (CORRECTED[:2], "--undo"),
        (WRONG[:2], "--replace"),
    ):
        import_values(station, values, option)
        files.append(written_as(back_up(station)))
    states = [WRONG, CORRECTED, [None, None, 300], WRONG]
    for chosen in permutations(range(4), 3):
        restore_afresh(station, [files[each] for each in chosen])
        assert means(station) == states[max(chosen)], chosen


@both_formats
@both_orders
def test_a_damaged_file_is_newer_than_the_backups_before_it(
    station, written_as, order, monkeypatch
):
    # The search beyond a damaged last page takes seconds. This still covers all of the 803 rows.
    monkeypatch.setattr(restore, "_MAX_UNREADABLE_ROWS", 2000)
    import_values(station, [1 + n / 64 for n in range(800)], start="2025-06-22 06:00")
    station.run("exclude", *EXCLUDE)
    backup = written_as(back_up(station))
    import_values(station, CORRECTED, "--replace")
    station.run("notes", "--undo", 1)
    whole = means(station)
    written_as(station.archive_path)
    leaves = "SELECT pgoffset FROM dbstat WHERE name = 'raw_rows' AND pagetype = 'leaf'"
    spoil(station.archive_path, station.sql(leaves)[-1]["pgoffset"])
    damaged = database.set_aside_damaged(station.archive_path, time.time() + 5)

    restore_afresh(station, [backup, damaged][::order])
    assert means(station) == whole
    assert station.sql("SELECT * FROM notes") == []


@both_formats
def test_an_older_backup_changes_nothing_in_the_archive(station, written_as):
    station.run("exclude", *EXCLUDE)
    older = written_as(back_up(station))
    import_values(station, CORRECTED, "--replace")
    import_values(station, WRONG[:1] * 2, "--undo")
    station.run("notes", "--undo", 1)
    written_as(station.archive_path)
    assert "keeps" in station.run("restore", older).err
    assert means(station) == [None, 250, 300]
    assert station.sql("SELECT * FROM notes") == []


@both_formats
def test_a_newer_backup_updates_an_older_one_used_as_the_archive(station, written_as):
    older = written_as(back_up(station))
    import_values(station, [*CORRECTED, 400], "--replace")
    newer = written_as(back_up(station))
    lose_archive(station)
    shutil.copy(older, station.archive_path)
    assert "1 sample had a newer value in the file" in station.run("restore", newer).err
    assert means(station) == [*CORRECTED, 400]


@both_orders
@pytest.mark.parametrize("evidence", ["contents", "modified"])
def test_format_1_files_with_no_time_in_their_names(station, tmp_path, evidence, order):
    older = as_format_1(back_up(station, tmp_path / "z.sqlite"))
    corrected = [*CORRECTED, 400] if evidence == "contents" else CORRECTED
    import_values(station, corrected, "--replace")
    newer = as_format_1(back_up(station, tmp_path / "a.sqlite"))
    # Copying files can leave their times in any order, so what they hold counts first.
    os.utime(newer if evidence == "contents" else older, (1e9, 1e9))
    restore_afresh(station, [older, newer][::order][:1])
    stderr = station.run("restore", [older, newer][::order][1]).err
    assert means(station) == corrected
    assert "--replace" in stderr  # the operator is told how to decide otherwise


def test_what_was_restored_keeps_its_age_in_later_backups(station):
    older = as_format_1(back_up(station))
    import_values(station, CORRECTED, "--replace")
    newer = as_format_1(back_up(station))
    restore_afresh(station, [older])
    restore_afresh(station, [back_up(station), newer])
    assert means(station) == CORRECTED
    import_values(station, [100, 275], "--replace")
    restore_afresh(station, [newer, back_up(station), older])
    assert means(station) == [100, 275, 300]


def test_a_correction_beats_the_same_rows_fetched_again_into_a_new_archive(station):
    import_values(station, CORRECTED, "--replace")
    backup = back_up(station)
    lose_archive(station)
    import_values(station, WRONG)
    station.run("restore", backup)
    assert means(station) == CORRECTED


@both_orders
def test_a_clock_that_was_set_back_does_not_reverse_two_corrections(station, monkeypatch, order):
    tomorrow = time.time() + 86400
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda: tomorrow)
        import_values(station, [100, 225], "--replace")
    older = back_up(station)
    import_values(station, CORRECTED, "--replace")
    restore_afresh(station, [older, back_up(station)][::order])
    assert means(station) == CORRECTED


@both_formats
@both_orders
def test_a_trusted_minute_beats_a_doubtful_one_from_a_later_archive(station, written_as, order):
    trusted = written_as(back_up(station))
    lose_archive(station)
    (again,) = station.samples("2025-06-21T12:00+01:00", ghi=[1, 200, 300, 400])
    with station.archive() as archive, archive.writing():
        raw.store(archive, [again.marked(RawStatus.DOUBTFUL_TIME)])
    restore_afresh(station, [trusted, written_as(back_up(station))][::order])
    assert (means(station), set_aside(station)) == ([*WRONG, 400], [1])


@pytest.mark.parametrize("option", ["--undo", "--replace"])
def test_an_old_correction_does_not_beat_other_values_in_a_new_archive(station, option):
    import_values(station, WRONG if option == "--undo" else [1, 2, 3], option)
    backup = back_up(station)
    lose_archive(station)
    import_values(station, [7, 8, 9])
    station.run("restore", backup)
    assert means(station) == [7, 8, 9]


@both_formats
@both_orders
def test_missing_readings_in_a_later_archive_erase_nothing(station, written_as, order):
    older = written_as(back_up(station))
    lose_archive(station)
    station.add("2025-06-21T12:01+01:00", ghi=[float("nan"), float("nan"), 400])
    newer = written_as(back_up(station))
    written_as(station.archive_path)
    station.run("restore", older)
    assert means(station) == [*WRONG, 400]
    restore_afresh(station, [older, newer][::order])
    assert means(station) == [*WRONG, 400]


@pytest.mark.parametrize("table", ["raw_rows", "stored_notes"])
def test_a_damaged_format_1_file_updates_a_backup_used_as_the_archive(station, table):
    import_values(station, [1 + n / 64 for n in range(800)], start="2025-06-22 06:00")
    backup = as_format_1(back_up(station))
    import_values(station, [5, 6], "--replace", start="2025-06-22 19:19")
    whole = means(station)
    as_format_1(station.archive_path)
    leaves = "SELECT pgoffset FROM dbstat WHERE name = ? AND pagetype = 'leaf'"
    spoil(station.archive_path, station.sql(leaves, table)[0]["pgoffset"])
    damaged = database.set_aside_damaged(station.archive_path, time.time())
    shutil.copy(backup, station.archive_path)
    station.run("restore", damaged)
    assert means(station) == whole


@pytest.mark.parametrize("table", ["raw_signals", "sqlite_schema"])
def test_a_file_that_is_too_damaged_is_named_as_such(station, table):
    copy = back_up(station)
    leaves = "SELECT pgoffset FROM dbstat WHERE name = ? AND pagetype = 'leaf'"
    spoil(copy, station.sql(leaves, table)[0]["pgoffset"])
    error = station.run("restore", copy, code=1).err
    assert "too damaged" in error
    assert "sets it aside" not in error


def test_replace_takes_the_files_values_as_a_new_correction(station):
    older = back_up(station)
    import_values(station, CORRECTED, "--replace")
    newer = back_up(station)
    station.run("restore", older, "--replace")
    station.run("restore", newer)
    assert (means(station), set_aside(station)) == (WRONG, [250])


@both_orders
def test_an_exclusion_that_was_made_again_in_the_same_second_stays(station, monkeypatch, order):
    now = time.time()
    monkeypatch.setattr(time, "time", lambda: now)
    station.run("exclude", *EXCLUDE)
    older = back_up(station)
    station.run("notes", "--undo", 1)
    station.run("exclude", *EXCLUDE)
    restore_afresh(station, [older, back_up(station)][::order])
    assert len(station.sql("SELECT * FROM notes")) == 1
    assert station.run("notes", "--all").out.count("a bird") == 2


@both_orders
def test_a_partial_minute_can_be_completed_after_a_restore_unless_withdrawn(tmp_path, order):
    station = Station(tmp_path, in_watts("ghi"))

    def scans(minute, seconds, value, *options):
        rows = "".join(f"2025-06-21 12:{minute}:{second},{value}\n" for second in seconds)
        (tmp_path / "scans.csv").write_text(f"time,ghi\n{rows}")
        station.run("import", tmp_path / "scans.csv", *options)

    scans(10, (10, 20, 30), 100)
    scans(20, (10, 20, 30), 100)
    older = back_up(station)
    scans(20, (10, 20, 30), 100, "--undo")
    restore_afresh(station, [older, back_up(station)][::order])
    scans(10, (40, 50), 200)
    scans(20, (40, 50), 200)
    assert means(station) == [140, 200]


@pytest.mark.parametrize("seed", range(3))
def test_any_history_is_restored_in_any_order(tmp_path, seed):
    """The upgrade from format 1 falls somewhere within the history."""
    draw, station = random.Random(seed), Station(tmp_path, in_watts("ghi"))
    files, steps_in_format_1 = [], 2 * seed
    import_values(station, WRONG)
    for step in range(7):
        values = [draw.choice([100, 200]) for _ in range(draw.randint(2, 6))]
        import_values(station, values, *draw.choice([[], ["--replace"], ["--undo"]]))
        files.append(back_up(station))
        if step < steps_in_format_1:
            as_format_1(files[-1])
            as_format_1(station.archive_path)
    newest = means(station)
    for _ in range(3):
        restore_afresh(station, draw.sample(files, len(files)))
        assert means(station) == newest
