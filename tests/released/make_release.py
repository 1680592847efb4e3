"""Make this version's folder: its archive, its backups and its surface.

    python -m tests.released.make_release

Until the version is released, `--again` replaces its folder. Never do that afterwards.
"""

import argparse
import csv
import lzma
import os
import shutil
import sqlite3
import tomllib
from contextlib import chdir, closing
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import pandas as pd

from station.archive import backups, open_archive
from station.clock import SystemClock
from station.config import load
from station.periods import DAY, BestPeriod, Period, Span
from station.simulate.faults import parse_fault
from station.simulate.tower import SimulatedTower
from tests.released import surface
from tests.released.copies import HERE, RELEASES
from tests.support import ROOT, at, command

SWAP = '  { from = 2025-06-02T11:00:00, serial = "A2", sensitivity = 10.0, due = 2026-06-02 },\n'
STATION_FILE = f"""\
[site]
name = "released"
latitude = 27.7
longitude = 85.3
elevation = 1350
utc_offset = "+05:45"

[backup]
compact = true

[loggers.tower]
driver = "modbus"
link = "tcp://127.0.0.1:5020"

[instruments.ghi]
role = "global"
model = "Eppley PSP"
unit = "mV"
logger = "tower"
channel = {{ register = 0 }}
calibrations = [
  {{ from = 2025-01-01, serial = "A1", sensitivity = 8.0 }},
{SWAP}]

[instruments.dni]
role = "direct"
unit = "uV"
calibrations = [{{ from = 2025-01-01, sensitivity = 7.5, uncertainty_percent = 1.2 }}]

[instruments.dhi]
role = "diffuse"
unit = "W/m2"
shade = "band"
band_width_cm = 7.6
band_radius_cm = 31.7

[instruments.south]
role = "tilted"
unit = "W/m2"
tilt = 30
azimuth = 180
former_names = ["roof"]

[instruments.air]
role = "auxiliary"
unit = "degC"
measures = "air_temperature"

[instruments]
up = {{ role = "reflected", unit = "W/m2" }}
lwu = {{ role = "longwave_up", unit = "W/m2" }}
body = {{ role = "auxiliary", unit = "ohm", thermometer = "ysi44031" }}
dome = {{ role = "auxiliary", unit = "degC" }}
humidity = {{ role = "auxiliary", unit = "%", measures = "relative_humidity" }}
barometer = {{ role = "auxiliary", unit = "hPa", measures = "pressure" }}
wind = {{ role = "auxiliary", unit = "m/s", measures = "wind_speed" }}
vane = {{ role = "auxiliary", unit = "deg", measures = "wind_direction" }}
rain = {{ role = "auxiliary", unit = "mm", measures = "precipitation" }}

[instruments.lwd]
role = "longwave_down"
unit = "uV"
temperature = "body"
dome_temperature = "dome"
calibrations = [{{ from = 2025-01-01, sensitivity = 3.92, k3 = 3.6 }}]
"""
# The other instruments measure only the last minutes, which keeps the archive small.
ALL_MORNING = ["ghi", "dni", "dhi", "south", "air"]
FAULTS = [
    "tracker_off@2025-06-02T10:10/2025-06-02T10:50",
    "dead:south@2025-06-02T10:52/2025-06-02T11:09",
]
# A column of each way in which one is stored.
CHIEF = (
    "start, ghi, dni, south, air, dhi_derived, zenith, kt, ghi_flag_bits, ghi_uncertainty, "
    "south_perez, ghi_clear_ineichen, lwd, body, net__radiation, vane, wind__gust, rain, "
    "log__corrected"
)
TOTALS = ", ghi_wh, ghi_coverage"
# What is written out beside the archive.
VIEWS = {
    "raw": "* FROM raw ORDER BY start_unix, seconds, instrument",
    "raw_set_aside": "* FROM raw_set_aside ORDER BY start_unix, instrument",
    "notes": "* FROM notes ORDER BY id",
    "log": "* FROM log ORDER BY id",
    "events": 'start, "end", kind, instrument, id, verdict FROM events ORDER BY start_unix, kind',
    **{
        f"records_{period}": f"{CHIEF}{'' if period is Period.MINUTE else TOTALS} "
        f"FROM records_{period} ORDER BY 1"
        for period in Period
    },
    # The first days are left out, because their many minutes are all alike.
    **{
        f"best_{period}": f"* FROM best_{period} WHERE \"end\" > '2025-06-02T09:30' "
        "AND start < '2025-06-02T11:31' ORDER BY start_unix"
        for period in BestPeriod
    },
}


def run(line, *more):
    result = command(*line.split(), *more)
    assert result.code == 0, result.err


def morning(clock):
    return at(f"2025-06-02T{clock}+05:45")


def write_table(name, ends, values):
    stamps = pd.to_datetime(list(ends), unit="s", utc=True)
    pd.DataFrame(values).set_axis(stamps).rename_axis("time").round(3).to_csv(name)


def write_measurements():
    """Days of hours; a morning of scans that ends within a minute; a few minutes again."""
    recipe = load(Path("station.toml")).recipe
    tower = SimulatedTower(recipe, 2, [parse_fault(each, recipe, 0) for each in FAULTS])
    days = range(morning("00:00") - 16 * DAY, morning("00:00"), DAY)
    hours = pd.concat(
        pd.DataFrame(
            {
                each.instrument: each.mean.reshape(24, 60).mean(axis=1)
                for each in tower.minutes(Span(day, day + DAY))
            }
        )
        for day in days
    )
    ends = range(days.start + 3600, days.stop + 1, 3600)
    write_table("weeks.csv", ends, hours[["ghi", "dni"]])
    write_table("hours.csv", ends[-48:], hours[["ghi", "dni"]].iloc[-48:])
    ends = range(morning("10:00:10"), morning("11:30:40"), 10)
    scans = pd.DataFrame([tower.scan(end) for end in ends], index=ends)
    scans.iloc[12:22, scans.columns.get_loc("south")] = None  # no reading in a minute, then few

    def minutes(first, last):
        return slice(morning(first) + 1, morning(last))

    # The mistakes that the log corrects.
    scans.loc[minutes("10:05", "10:07"), "dni"] /= 1000
    scans.loc[minutes("11:10", "11:13"), "south"] /= 2
    swapped = minutes("11:15", "11:18")
    scans.loc[swapped, ["dhi", "south"]] = scans.loc[swapped, ["south", "dhi"]].to_numpy()
    early = range(morning("09:41"), morning("09:44"), 60)
    values = pd.DataFrame([tower.scan(end) for end in early])[["ghi", "south"]]
    write_table("early.csv", [end + 600 for end in early], values.rename(columns={"south": "roof"}))

    write_table("scans.csv", ends, scans[ALL_MORNING])
    rest = scans.loc[minutes("11:20", "11:30")].drop(columns=ALL_MORNING)
    write_table("rest.csv", rest.index, rest)
    write_table("again.csv", [morning("11:21"), morning("11:22")], {"ghi": [1.5, 2.5]})
    revised = hours["dhi"].iloc[-13:-11]
    two_hours = [morning("12:00") - DAY, morning("13:00") - DAY]
    write_table("wrong.csv", two_hours, {"dhi": revised + 10})
    write_table("revised.csv", two_hours, {"dhi": revised})
    write_table("withdrawn.csv", two_hours, {"air": [20.5, 21.5]})


def back_up_as_the_daemon_does():
    config = load(Path("station.toml"))
    with open_archive(config) as archive:
        now = SystemClock().now()
        backups.make_and_rotate(archive, config, now, kind=backups.BackupKind.INCREMENTAL)


def fill_archive():
    """As an operator would, who enters a swapped sensor and a new name only afterwards."""
    path = Path("station.toml")
    path.write_text(STATION_FILE, encoding="utf-8")
    write_measurements()
    run("import weeks.csv")
    run("report variability --save -o variability.html")
    for file in Path().glob("archive.sqlite*"):  # only the fit needs so many days
        file.unlink()
    before = STATION_FILE.replace(SWAP, "")
    unnamed = before.replace('former_names = ["roof"]\n', "").replace(".south]", ".roof]")
    path.write_text(unnamed, encoding="utf-8")
    run("import hours.csv early.csv")
    path.write_text(before, encoding="utf-8")
    run("import scans.csv rest.csv wrong.csv withdrawn.csv")
    run("replay again.csv")  # the daemon sets aside a minute that is stored already
    path.write_text(STATION_FILE, encoding="utf-8")
    run("reprocess")

    def enter(line, text, first=None, last=None):
        span = f"--from 2025-06-02T{first} --to 2025-06-02T{last}" if first else ""
        run(f"{line} {span} --by Åsa --text", text)

    enter("exclude ghi dhi", "domes cleaned", "11:00", "11:05")
    enter("annotate dni --from 2025-05-31 --to 2025-06-01", 'smoke, "thick", at 20 °C')
    enter("exclude south", "the wrong plane", "10:00", "11:00")
    back_up_as_the_daemon_does()  # restoring this one must not take back what follows
    run("notes --undo 4")
    run("import --replace revised.csv")
    run("import --undo withdrawn.csv")
    enter("correct clock --ahead 10 ghi south", "a wrong clock", "09:50", "09:53")
    enter("correct unit dni --was mV", "a wrong unit", "10:05", "10:07")
    enter("correct scale south --factor 2", "a wrong gain", "11:10", "11:13")
    enter("correct swap dhi south", "crossed wires", "11:15", "11:18")
    enter("log cleaned dni --at 2025-06-02T11:25", "pollen")
    for task in ("levelled ghi", "aligned dni", "inspected", "other"):
        enter(f"log {task} --at 2025-06-02T11:29", "the weekly visit")
    enter("events confirm 20250602-tracker_off-dni", "the tracker's fuse")
    enter("events dismiss 20250602-dead-south", "covered on purpose")
    back_up_as_the_daemon_does()
    run("backup --compact compact.zip")


def keep(folder):
    """The files as the commands left them, and what the archive holds as plain SQLite reads it."""
    assert not any(log.stat().st_size for log in Path().glob("archive.sqlite-wal"))
    folder.mkdir()
    packed = lzma.compress(Path("archive.sqlite").read_bytes(), preset=9)
    (folder / "archive.sqlite.xz").write_bytes(packed)
    for name in ("station.toml", "station.fits.toml", "compact.zip"):
        shutil.copy(name, folder)
    shutil.copytree("backups", folder / "backups", ignore=shutil.ignore_patterns(".*", "*.lock"))
    with closing(sqlite3.connect("archive.sqlite")) as database:
        for view, query in VIEWS.items():
            rows = database.execute(f"SELECT {query}")
            with (folder / f"{view}.csv").open("w", encoding="utf-8", newline="") as file:
                header = [column[0] for column in rows.description]
                csv.writer(file, lineterminator="\n").writerows([header, *rows])


def refusal(version, existing, again):
    """Why the version's folder must not be written, if there is a reason."""

    def number(text):
        return [int(part) for part in text.split(".")]

    if version == "0.1.0" or any(number(each) > number(version) for each in existing):
        return f"{version} has been released. Raise the version in pyproject.toml."
    if version in existing and not again:
        return f"{version} has a folder already. If it is not released yet, add --again."
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--again", action="store_true")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    version, again = project["version"], parser.parse_args().again
    if reason := refusal(version, [each.name for each in RELEASES], again):
        raise SystemExit(reason)
    os.environ.pop("STATION_CONFIG", None)  # the commands would fill that station's archive
    target = HERE / version
    earlier = [each for each in RELEASES if each != target]
    with TemporaryDirectory() as scratch, chdir(scratch):
        # An editable installation goes on reporting the version at which it was made.
        with patch("station.archive.database.version", return_value=version):
            fill_archive()
        keep(made := Path(scratch, version))
        present = surface.draw(Path(scratch, "drawn"), [*earlier, made])
        if found := [x for each in earlier for x in surface.breaks(surface.of(each), present)]:
            raise SystemExit("\n".join(["Nothing was written. These break a promise:", *found]))
        (made / "surface.txt").write_text("\n".join(present) + "\n", encoding="utf-8")
        shutil.rmtree(target, ignore_errors=True)
        shutil.move(made, target)
    print(f"Wrote {target.relative_to(ROOT)}. Its surface has {len(present)} lines.")


if __name__ == "__main__":
    main()
