import gzip
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from station.errors import StationError
from station.files.options import DateOrder, DecimalMark, StampAt, TableOptions
from station.files.table import read_table
from tests.support import Station, at, in_watts

NOW = at("2026-01-01T00:00Z")
FIRST = at("2025-08-26T23:58+01:00")
CLEAN = """time,ghi,dni,note
2025-08-26 23:59:00,-1.25,1020.5,a
2025-08-27 00:00:00,0.5,,b
2025-08-27 00:01:00,12,7.125,c
"""
EXPECTED = {"ghi": [-1.25, 0.5, 12], "dni": [1020.5, np.nan, 7.125]}
HEADER, *ROWS = CLEAN.splitlines(keepends=True)


@pytest.fixture
def read(tmp_path):
    config = Station(tmp_path, in_watts("ghi", "dni")).config

    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, config, TableOptions(**options), NOW)

    return read


def dated(pattern):
    return re.sub(r"2025-08-(\d\d)", pattern, CLEAN)


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "code page": CLEAN.replace("note", "T °C").encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("1020", "1.020"),
    "quoted thousands": CLEAN.replace("1020.5", '"1,020.5"'),
    "title and units": f"Our ghi and dni\n\n{HEADER},W/m2,W/m2,\n{''.join(ROWS)},,,\n",
    "spaces and case": CLEAN.replace(",", " , ").upper(),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "newest first": HEADER + "".join(reversed(ROWS)),
    "joined twice": CLEAN + CLEAN,
    "cut short": CLEAN + "2025-08-27 00:02:00,13,7.",
    "stray quote": CLEAN.replace(",a", ',"a'),
    "24:00": CLEAN.replace("27 00:00", "26 24:00"),
    "bare midnight": CLEAN.replace(" 00:00:00", ""),
    "twelve hours": CLEAN.replace("23:59:00", "11:59 PM")
    .replace(" 00:0", " 12:0")
    .replace(":00,", ":00 am,"),
    "day first": dated(r"\1/08/2025"),
    "month first": dated(r"8/\1/25"),
    "dots": dated(r"\1.08.2025"),
    "month's name": dated(r"\1-Aug-2025"),
    "date and time apart": CLEAN.replace("time", "date,time").replace(" ", ","),
    "own offset": CLEAN.replace(":00,", ":00+01:00,").replace(" ", "T"),
    "jitter": CLEAN.replace("00:01:00", "00:00:59.7"),
    "full-width digits": CLEAN.replace("0.5,", "\uff10\uff0e\uff15,"),
    **{
        mark: CLEAN.replace(",,", f",{mark},")
        for mark in ("NAN", "-INF", "N/A", "-7999", "-9999.9")
    },
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME.keys())
def test_a_table_reads_the_same_however_it_was_saved(read, content):
    samples, _ = read(content)
    for each in samples:
        assert (each.seconds, each.start.tolist()) == (60, [FIRST, FIRST + 60, FIRST + 120])
        np.testing.assert_array_equal(each.mean, EXPECTED[each.instrument])
    assert len(samples) == 2


@pytest.mark.parametrize(
    ("content", "options", "shift"),
    [
        (CLEAN, {"stamp": StampAt.START}, 60),
        (CLEAN, {"utc_offset": -7 * 3600}, 8 * 3600),
        (CLEAN.replace(":00,", ":00Z,"), {}, 3600),
        (CLEAN.replace("time", "Time(utc)"), {}, 3600),
        (CLEAN.replace("time", "Date GMT+02:00"), {}, -3600),
        (CLEAN.replace("time", "Time(utc)"), {"utc_offset": 3600}, 0),
    ],
)
def test_what_a_stamp_means(read, content, options, shift):
    assert read(content, **options)[0][0].start[0] == FIRST + shift


AMBIGUOUS_DATE = "time,ghi\n01/02/2025 12:01,1\n01/02/2025 12:02,2\n"
AMBIGUOUS_NUMBER = "time;ghi\n2025-02-01 12:01;1,234\n2025-02-01 12:02;2\n"
TWO_STAMPS = (
    "start,end,ghi\n2025-02-01 12:00,2025-02-01 12:01,1\n2025-02-01 12:01,2025-02-01 12:02,1\n"
)


def minutes_apart(*minutes):
    return "time,ghi\n" + "".join(f"2025-02-01 {m // 60:02}:{m % 60:02},1\n" for m in minutes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (AMBIGUOUS_DATE, 'line 2: "01/02/2025 12:01" could have the day or the month first'),
        (AMBIGUOUS_NUMBER, 'line 2: "1,234" could have decimals or thousands; give --decimal'),
        (TWO_STAMPS, "choose one with --time-column"),
        (HEADER + ROWS[0], "one row does not show how long a time it covers"),
        (minutes_apart(0, 7, 14), "rows are 420 s apart"),
        (minutes_apart(*range(30), *range(30, 200, 10)), "line 32: rows are 600 s apart here"),
        (CLEAN.replace(":00,", ":30,"), "the stamps do not fall every 60 s on whole minutes"),
        (CLEAN.replace(":59:00", ":59:00Z"), "line 3: only some stamps name their offset"),
        (CLEAN.replace("2025-08-2", "4589"), "line 2: found no time stamp"),
        (CLEAN.replace("note", "ghi"), 'two columns "ghi"'),
        (
            CLEAN.replace("ghi,dni", "a,b"),
            "none of the instruments' columns (ghi, dni). Line 1 holds: time, a, b",
        ),
        (CLEAN + "time,dni,ghi,note\n", "line 5 is a header with other columns"),
        (
            re.sub(r"(:00,[-\d.]+)", r"\1 W", CLEAN),
            'expected plain numbers, but found "-1.25 W" at line 2',
        ),
        (CLEAN.replace("2025", "2035"), "no row can be used: 3 rows dated in the future"),
        ("", "is empty"),
        (b"PK\x03\x04....", "is a spreadsheet or zip file"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-20], "the gzip file is damaged"),
    ],
)
def test_what_cannot_be_told_is_refused_with_its_cause(read, content, message):
    with pytest.raises(StationError, match=r"table\.csv: ") as refusal:
        read(content)
    assert message in str(refusal.value)


def test_an_option_settles_what_the_file_leaves_open(read):
    noon = at("2025-02-01T12:00+01:00")
    assert read(AMBIGUOUS_DATE, date_order=DateOrder.DAY_FIRST)[0][0].start[0] == noon
    assert (
        read(AMBIGUOUS_DATE, date_order=DateOrder.MONTH_FIRST)[0][0].start[0] == noon - 30 * 86400
    )
    assert read(AMBIGUOUS_NUMBER, decimal_mark=DecimalMark.COMMA)[0][0].mean[0] == 1.234
    assert read(AMBIGUOUS_NUMBER, decimal_mark=DecimalMark.POINT)[0][0].mean[0] == 1234
    assert read(TWO_STAMPS, time_column="end")[0][0].start[0] == noon
    assert read(HEADER + ROWS[1], interval=600)[0][0].start.tolist() == [FIRST + 120 - 600]


def test_what_is_left_out_is_reported(read):
    damaged = (
        "1934-01-01 00:00:00,1,1,x\nsoon,1,1,x\n2025-08-27 00:01:00,99,99,x\n"
        "2025-08-27 00:02:00,1,5,2,5,x\n2025-08-27 00:03:00,#DIV/0!,1,x\n"
    )
    (ghi, _), report = read(CLEAN + damaged)
    np.testing.assert_array_equal(ghi.mean, [-1.25, 0.5, 12, np.nan])
    assert sorted(report.skips()) == [
        "1 row dated before 1950 (first at line 5)",
        "1 row with more cells than the header (first at line 8)",
        "1 row with no readable time stamp (first at line 6)",
        "1 row with the stamp of an earlier row but other values (first at line 7)",
    ]
    assert '"#DIV/0!" at line 9' in report.warnings[0]
    assert report.unused_columns == ["note"]


def test_a_header_alone_is_no_rows(read):
    assert read(HEADER)[0] == []


def test_rows_shorter_than_a_minute_are_reduced_to_minutes(read):
    rows = "".join(f"2025-02-01 12:{s // 60:02}:{s % 60:02},{s}\n" for s in range(10, 90, 10))
    ((ghi,), _) = read("time,ghi\n" + rows)
    assert (ghi.seconds, ghi.mean.tolist(), ghi.count.tolist()) == (60, [35, 75], [6, 2])


def test_rows_that_straddle_the_sites_hours_are_warned_of(read):
    assert "feed no record" in read(minutes_apart(30, 90, 150))[1].warnings[0]


@settings(max_examples=300)
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(CLEAN)),
            st.integers(0, 9),
            st.binary(max_size=4) | st.text(' ,;"\n-.:09e', max_size=4).map(str.encode),
        ),
        max_size=4,
    )
)
def test_a_mangled_table_gives_sound_samples_or_a_refusal(read, edits):
    content = CLEAN.encode()
    for position, length, insert in edits:
        content = content[:position] + insert + content[position + length :]
    try:
        samples, _ = read(content)
    except StationError as error:
        assert "table.csv: " in str(error)
    else:
        for each in samples:
            assert (np.diff(each.start) >= each.seconds).all()
            assert (each.start % 60 == 0).all()
            assert not np.isinf(each.mean).any()
