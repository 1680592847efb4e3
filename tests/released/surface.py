"""The public surface, drawn from the running code as lines of `OWNER: FACT`.

A fact must stay for good. A fact that begins with "needs" is a demand on the user, so it is the
other way round: it may go, and no new one may come to an owner that exists.
"""

import csv
import dataclasses
import inspect
import io
import json
import re
import threading
import typing
from contextlib import contextmanager
from enum import Enum
from http.server import BaseHTTPRequestHandler, HTTPServer
from importlib import import_module
from unittest.mock import patch

import numpy as np
import pandas as pd
import typer
from prometheus_client.parser import text_string_to_metric_families
from pydantic import BaseModel
from pydantic_core import to_jsonable_python
from station.drivers.modbus.profile import SHIPPED, load_profile

from station import analysis, read_records, solar, units
from station.cli import app_for
from station.cli.events import _VERDICTS
from station.config.columns import shown_columns
from station.config.file import StationFile
from station.driver import installed_drivers
from station.estimate.columns import Source, best_columns
from station.events import Kind
from station.exporting.model_files import _FORMATS
from station.flags import DiffuseSource, Flag, RawStatus
from station.operator_log import TASKS, EntryKind
from station.periods import BestPeriod, Period
from station.roles import WEATHER
from station.status import Status
from station.web.query import Query
from tests.released.copies import ReleasedStation
from tests.support import Station, command, in_watts, plane
from tests.web.support import client_of

MODULES = [
    *("station", "station.analysis", "station.config", "station.driver"),
    *(f"station.solar.{name}" for name in solar.__all__),
]
# The station makes these, and the user only passes them on or reads the members named here.
MADE_BY_THE_STATION = {
    "Config": ["recipe"],
    "Recipe": [],
    "Secret": ["reveal"],
    "Study": ["tables", "left_out", "fits", "table"],
    "Sun": ["zenith", "azimuth", "declination", "dni_extra", "ghi_extra"],
}


def of(release):
    """What a release promised. The first one's list lies beside its folder."""
    folder = release.parent if release.name == "0.1.0" else release
    return (folder / "surface.txt").read_text(encoding="utf-8").splitlines()


def draw(folder, releases):
    """Each release's station shows the columns and keys of what that release introduced."""
    instruments = in_watts("ghi", "dni", "dhi") | {"south": plane(90, 180)}
    weeks = Station(folder / "weeks", instruments).simulate("2025-06-01", 23)
    weeks.run("log", "cleaned", "ghi", "--at", "2025-06-22T12:00")  # it measures the soiling
    stations = [ReleasedStation(release, folder / release.name) for release in releases]
    parts = [python(), keys(), flags(), exit_codes(stations[0]), marks(), outputs(weeks)]
    parts += [studies(weeks), summary(stations[0]), log(weeks), best(stations[0]), model_files()]
    for station in stations:
        station.run("reprocess")
        parts += [columns(station, folder), routes(station), log(station)]
    parts += [influxdb(stations[0])]
    return sorted({f"{owner}: {fact}" for part in parts for owner, fact in part})


def breaks(promised, present):
    """What would stop a program that was written against `promised`."""
    owners = {line.partition(": ")[0] for line in promised}
    gone = [line for line in set(promised) - set(present) if ": needs " not in line]
    demands = [line for line in set(present) - set(promised) if ": needs " in line]
    new = [line for line in demands if line.partition(": ")[0] in owners]
    return sorted([*(f"gone or changed: {line}" for line in gone), *(f"new: {x}" for x in new)])


def shown(value):
    return json.dumps(to_jsonable_python(value, fallback=repr), ensure_ascii=False)


def types_in(annotation):
    yield annotation
    for argument in typing.get_args(annotation):
        yield from types_in(argument)


def is_a(value, base):
    return inspect.isclass(value) and not typing.get_origin(value) and issubclass(value, base)


def choices(name, annotation):
    for each in types_in(annotation):
        if typing.get_origin(each) is typing.Literal:
            yield from (f"{name} may be {shown(value)}" for value in typing.get_args(each))
        elif is_a(each, Enum):
            yield from (f"{name} may be {shown(value)}" for value in each)


def python():
    for module in map(import_module, MODULES):
        for name in module.__all__:
            owner, value = f"python {module.__name__}.{name}", getattr(module, name)
            yield f"python {module.__name__}", f"has {name}"
            if inspect.isclass(value):
                yield from of_class(owner, value)
            elif inspect.isfunction(value):
                yield from of_call(owner, value)


def of_call(owner, function):
    yield owner, "can be called"
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, each in enumerate(parameters, 1):
        yield owner, f"takes {each.name}"
        if each.kind is not each.KEYWORD_ONLY:
            yield owner, f"argument {place} is {each.name}"
        if each.default is each.empty:
            yield owner, f"needs {each.name}"
        else:
            yield owner, f"{each.name} is by default {shown(each.default)}"
        yield from ((owner, fact) for fact in choices(each.name, each.annotation))


def of_class(owner, kind):
    if issubclass(kind, Exception):
        yield from ((owner, f"is a {base.__name__}") for base in kind.__mro__[1:-2])
        return
    if issubclass(kind, BaseModel) and kind.__name__ not in MADE_BY_THE_STATION:
        yield from of_table(owner, kind)
        return
    fields = getattr(kind, "_fields", ())
    if dataclasses.is_dataclass(kind):
        fields = [field.name for field in dataclasses.fields(kind)]
    members = [name for name in [*fields, *vars(kind)] if not name.startswith("_")]
    if kind.__name__ in MADE_BY_THE_STATION:
        members = [name for name in members if name in MADE_BY_THE_STATION[kind.__name__]]
    elif fields:
        yield from of_call(owner, kind)
    for name in members:
        yield owner, f"has {name}"
        if callable(method := getattr(kind, name, None)):
            yield from of_call(f"{owner}.{name}", method)
            if typing.Protocol in kind.__bases__:  # a driver implements it, so it may not grow
                yield owner, f"needs {name}({', '.join(inspect.signature(method).parameters)})"


def keys():
    yield from of_table("key station.toml", StationFile)
    for name, entry in installed_drivers().items():
        if entry.module.startswith("station.drivers."):
            yield "driver", f"may be {name}"
            yield from of_table(f"key of the driver {name} logger", entry.load().settings)
            yield from of_table(f"key of the driver {name} channel", entry.load().channel)
    for quantity, spec in WEATHER.items():
        yield from ((f"unit of {quantity}", f"may be {unit}") for unit in spec.units)
    yield from (("unit of precipitation", f"may be {unit}") for unit in units.DEPTH_PER_HOUR)
    yield from (("unit of a thermometer", f"may be {unit}") for unit in units.OHMS_IN)
    for path in SHIPPED.glob("*.toml"):
        for name, quantity in load_profile(path).quantities.items():
            yield f"profile {path.stem}", f"has {name} in {shown(quantity.unit)}"


def of_table(owner, model):
    for name, field in model.model_fields.items():
        key = field.alias or name
        yield owner, f"takes {key}"
        if field.is_required():
            yield owner, f"needs {key}"
        elif not field.default_factory and not isinstance(field.default, BaseModel | None):
            yield owner, f"{key} is by default {shown(field.default)}"
        yield from ((owner, fact) for fact in choices(key, field.annotation))
        for each in types_in(field.annotation):
            if is_a(each, BaseModel):
                yield from of_table(f"{owner} {key}", each)


def commands():
    """By name. `station` itself has the empty one."""
    program = typer.main.get_command(app_for())
    return {"": program, **program.commands}


def flags():
    for name, words in (("log", TASKS), ("events", _VERDICTS)):  # these take plain text
        yield from ((f"command station {name}", f"argument 1 may be {shown(x)}") for x in words)
    for name, each in commands().items():
        owner = f"command station {name}".strip()
        annotations = inspect.signature(each.callback).parameters
        yield owner, "can be run"
        arguments = [p for p in each.params if p.param_type_name == "argument"]
        for parameter in each.params:
            if parameter in arguments:
                spellings = [f"argument {arguments.index(parameter) + 1}"]
            else:
                spellings = parameter.opts + parameter.secondary_opts
            how = " with no value" * getattr(parameter, "is_flag", False)
            yield from ((owner, f"takes {spelling}{how}") for spelling in spellings)
            first = spellings[0]
            if parameter.multiple or parameter.nargs < 0:
                yield owner, f"{first} may be repeated"
            if parameter.envvar:
                yield owner, f"{first} may come from ${parameter.envvar}"
            if parameter.required:
                yield owner, f"needs {first}"
            elif parameter.default is not None and parameter.default is not False:
                yield owner, f"{first} is by default {shown(parameter.default)}"
            annotation = annotations[parameter.name].annotation
            yield from ((owner, fact) for fact in choices(first, annotation))


def exit_codes(station):
    for case, result in {
        "success": station.run("export", "--period", "month", code=None),
        "an error": command("export", "-c", station.folder / "missing.toml"),
        "a misspelt command line": command("export", "--no-such-flag"),
        "status with no daemon": station.run("status", code=None),
    }.items():
        yield "exit code", f"{result.code} for {case}"


def marks():
    yield from (("event kind", kind.value) for kind in Kind)
    yield from (("flag", f"{flag.name.lower()} is bit {flag.value}") for flag in Flag)
    yield from (("raw status", f"{bit.name.lower()} is bit {bit.value}") for bit in RawStatus)
    yield from (("diffuse source", source.name.lower()) for source in DiffuseSource)
    yield from (("best estimate's source", source.name.lower()) for source in Source)
    yield from (("log entry's kind", kind.value) for kind in EntryKind)


def header(station, line):
    return next(csv.reader(io.StringIO(station.run(*line.split()).out)))


def outputs(station):
    lists = ("events --format csv", "notes --format csv", "calibrate ghi --format csv")
    for line in ("export --raw", *lists):
        yield from ((f"output of {line}", f"has {name}") for name in header(station, line))
    yield from (("output of status --json", fact) for fact in of_shape(Status))


def log(station):
    for entry in json.loads(station.run("notes", "--all", "--format", "json").out):
        entry["soiling"] = {"NAME": list(entry["soiling"].values())}
        # Of a verdict's details, only the event's id is public.
        if "event" in entry["details"]:
            entry["details"] = {"event": entry["details"]["event"]}
        yield from (("output of notes --format json", f"has {key}") for key in json_keys(entry))


def model_files():
    """The layouts of EPW and BSRN files are fixed by others, and have no headings."""
    for name in ("sam", "pvsyst"):
        for field in _FORMATS[name].fields:
            yield f"output of export --format {name}", f"has {field.heading} for {field.column}"


def summary(station):
    line = "report summary --year 2025 --format"
    tables = list(json.loads(station.run(*line.split(), "json").out))
    yield "report summary", f"gives first the table {tables[0]}"
    for name in tables:
        found = header(station, f"{line} csv --table {name}")
        yield from ((f"report summary {name}", f"has {column}") for column in found)


def described(column):
    unit = f" in {column.unit}" if column.unit else ""
    return f"{column.name} is {column.kind.name.lower()}{unit}"


def best(station):
    for period in BestPeriod:
        yield from ((f"column of best {period}", described(each)) for each in best_columns(period))
        for name in read_records(station.path, period, best=True):
            yield f"python station.read_records of best {period}", f"has {name}"


def of_shape(shape, within=""):
    for key, annotation in typing.get_type_hints(shape).items():
        yield f"has {within}{key}"
        yield from choices(within + key, annotation)
        for inner in filter(typing.is_typeddict, types_in(annotation)):
            yield from of_shape(inner, f"{within}{key}.")


def columns(station, folder):
    """The second station has the columns that the first lacks: estimates, and those of fits."""
    views = [
        row["name"] for row in station.sql("SELECT name FROM sqlite_schema WHERE type = 'view'")
    ]
    for view in [*views, "raw_set_aside"]:
        for row in station.sql("SELECT name FROM pragma_table_info(?)", view):
            yield f"sql {view}", f"has {row['name']}"
    line = {"coefficients": [1, -1]}
    one_class = {"f1": [[[1]]], "f2": [[[1]]], "zenith_edges": [], "dhi_edges": [], "dni_edges": []}
    fits = dict.fromkeys(("daily_diffuse", "daily_beam", "monthly_diffuse", "monthly_beam"), line)
    instruments = in_watts("ghi", "up") | {"south": plane(30, 180)}
    other = Station(folder / "other", instruments, fits=fits | {"perez": one_class})
    for recipe in (station.config.recipe, other.config.recipe):
        for period in Period:
            for column in shown_columns(recipe, period):
                yield f"column of {period}", described(column)
    for period in Period:
        frame = read_records(station.path, period)
        for name in set(frame) - set(station.export(period)[0]):
            yield f"python station.read_records of {period}", f"also has {name}"


def routes(station):
    client = client_of(station, now=station.records("1min")[-1]["end"])  # for fresh readings
    for rule in client.application.url_map.iter_rules():
        if rule.rule.startswith("/static/"):
            continue
        owner = f"route {rule.rule}"
        with patch.object(Query, "__init__", autospec=True, side_effect=Query.__init__) as query:
            answer = client.get(rule.rule, follow_redirects=True)
        yield owner, f"gives {answer.mimetype}"
        for call in query.call_args_list:
            yield from ((owner, f"takes {name}") for name in call.args[1:])
        if answer.is_json and rule.rule != "/api/status":  # whose whole shape is drawn above
            yield from ((owner, f"has {key}") for key in json_keys(answer.json))
    for family in text_string_to_metric_families(client.get("/metrics").text):
        yield f"metric {family.name}", f"is a {family.type}"
        for sample in family.samples:
            yield from ((f"metric {family.name}", f"has the label {x}") for x in sample.labels)


def json_keys(value, within=""):
    if isinstance(value, list):
        for each in value:
            yield from json_keys(each, within)
    elif isinstance(value, dict) and not within.endswith("evidence."):
        for key, inner in value.items():
            yield within + key
            yield from json_keys(inner, f"{within}{key}.")


def studies(station):
    """Some tables need years, so the station's weeks are repeated."""
    recipe = station.config.recipe
    minutes, quarters, hours, days = (read_records(station.path, each) for each in list(Period)[:4])

    def repeated(frame, step, count):
        index = pd.date_range("2001-01-01", periods=count, freq=step, tz=frame.index.tz)
        return frame.iloc[np.arange(count) % len(frame)].set_axis(index)

    found = {
        "tilt": analysis.tilt_study(quarters, recipe),
        "quality": analysis.quality_study(days, minutes, recipe),
        "correlations": analysis.correlations_study(repeated(days, "D", 400), recipe),
        "transmission": analysis.transmission_study(
            repeated(hours, "h", 24 * 1100), recipe, period="hour"
        ),
        "variability": analysis.variability_study(
            repeated(hours, "h", 24 * 800), repeated(days, "MS", 144), recipe
        ),
    }
    for kind, study in found.items():
        yield f"report {kind}", f"gives first the table {next(iter(study.tables))}"
        for name, table in study.tables.items():
            yield from ((f"report {kind} {name}", f"has {column}") for column in table)


@contextmanager
def write_only_server():
    """Its address, and the lines that it has been sent."""
    lines = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
            if self.path.startswith("/write"):
                lines.extend(body.splitlines())
            self.send_response(403 if self.path.startswith("/query") else 204)
            self.end_headers()

        do_POST = do_GET

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", lines
        finally:
            server.shutdown()


def influxdb(station):
    """A record's fields are its columns, so only what differs from those is listed."""
    with write_only_server() as (url, lines):
        with station.path.open("a", encoding="utf-8") as file:
            file.write(f'[influxdb]\nurl = "{url}"\nversion = 1\nbucket = "solar"\n')
        station.run("sync")
    for line in lines:
        series, fields, _ = re.sub(r'"(\\.|[^"])*"', '""', line).split(" ")
        measurement, *tags = series.split(",")
        owner = f"influxdb {measurement}"
        yield from ((owner, f"has the tag {tag.partition('=')[0]}") for tag in tags)
        for name, value in (field.split("=") for field in fields.split(",")):
            kind = {'"': "text", "i": "integer"}.get(value[-1], "real")
            if not measurement.startswith("records_") or re.match("ghi(?!_clear)|end|open", name):
                yield owner, f"{name} is {kind}"
