"""The `station` command.

Commands import numpy, pandas and pvlib inside their functions, so that `--help` and `status` start
quickly.
"""

import atexit
import gc
import io
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from station.cli.terminal import print_error
from station.errors import StationError

# The modules of this package that define commands, in the order of the help.
_COMMANDS_BY_MODULE = {
    "demo": ["demo"],
    "init": ["init"],
    "check": ["check"],
    "run": ["run"],
    "status": ["status"],
    "serve": ["serve"],
    "events": ["events"],
    "alerts": ["test-alert"],
    "importing": ["import", "replay"],
    "export": ["export"],
    "report": ["report"],
    "calibrate": ["calibrate"],
    "notes": ["log", "exclude", "annotate", "notes"],
    "correct": ["correct"],
    "reprocess": ["reprocess"],
    "accept": ["accept"],
    "sync": ["sync"],
    "backup": ["backup", "restore"],
    "simulate": ["simulate"],
}


def app_for(command: str = "") -> typer.Typer:
    """Build the program with only the module of `command`, or with all if it is not known."""
    needed = [module for module, commands in _COMMANDS_BY_MODULE.items() if command in commands]
    app = typer.Typer(
        callback=_station,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        # Loading rich would double the time that the list of commands takes.
        rich_markup_mode="rich" if needed else None,
    )
    for module in needed or _COMMANDS_BY_MODULE:
        commands = import_module(f"station.cli.{module}").app
        for each in commands.registered_commands:
            each.short_help = each.callback.__doc__  # or the list would truncate it
        app.add_typer(commands)
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("radiometer-station", version("radiometer-station"))
        raise typer.Exit


def _station(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Run a solar radiation station: read its loggers, check the data and keep the records."""


def main() -> None:
    command = "".join(sys.argv[1:2])
    _reduce_overhead(command)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")  # whatever the locale
    try:
        app_for(command)(prog_name="station")
    except StationError as error:
        print_error(str(error))
        sys.exit(1)
    except OSError as error:
        print_error(f"{os.fsdecode(error.filename or 'system error')}: {error.strerror or error}")
        sys.exit(1)
    finally:
        gc.enable()


def _reduce_overhead(command: str) -> None:
    """Turn off work in Python and its libraries that costs time or memory and is not needed."""
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # it would scan every package for them
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # on small matrices, more would only spin
    atexit.register(gc.freeze)  # skip the garbage collection at exit
    if command == "status":  # it exits before garbage collection would help
        gc.disable()
    if command in ("run", "demo", "replay", "import", "reprocess"):
        from station.libraries import import_less

        import_less()
    if command in ("import", "reprocess", "restore", "correct"):
        from station.libraries import tune_for_bulk_work

        tune_for_bulk_work()
