"""Real processes that start at once: forks of one that has done the slow imports, and no more."""

import multiprocessing

_SLOW = [
    "pytest",
    "rich.progress",
    "typer.rich_utils",
    *(f"station.cli.{name}" for name in ("backup", "correct", "importing", "processing", "sync")),
    "station.daemon.replay",
    "station.daemon.service",
    "station.drivers.modbus.connection",
    "station.drivers.modbus.simulator",
    "station.importing.pipeline",
    "station.simulate.tower",
]


def start(function, *arguments):
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(_SLOW)
    process = processes.Process(target=function, args=arguments)
    process.start()
    return process
