import compileall
import gc
import os
import re
from collections import Counter
from functools import cache, lru_cache

import pytest
from hypothesis import HealthCheck, settings

from station.libraries import tune_for_bulk_work

pytest.register_assert_rewrite("tests.support", "tests.influxd")
pytest_plugins = ["tests.browser"]
# The workers already use every core, and numpy's idle threads would spin on them.
os.environ.setdefault("OMP_NUM_THREADS", "1")

from tests.influxd import Influxd  # noqa: E402 - imported after its asserts are registered

# No daemon under test may talk to a real service manager.
for variable in ("NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID", "JOURNAL_STREAM"):
    os.environ.pop(variable, None)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Compile the source as pip does, or PYTHONDONTWRITEBYTECODE has every process do it again."""
    if not hasattr(config, "workerinput"):
        for folder in ("station", "drivers"):
            compileall.compile_dir(config.rootpath / folder, quiet=2)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Keep the garbage collector from searching all the libraries and tests again and again."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()
        tune_for_bulk_work()


def pytest_collection_modifyitems(items):
    """Start with the slow folders, so that no worker is left alone with a long file at the end."""
    slow = ("tests", "web", "released", "daemon", "cli", "log", "influx")
    rank = {folder: place - len(slow) for place, folder in enumerate(slow)}
    items.sort(key=lambda item: rank.get(item.path.parent.name, 0))


@pytest.fixture(scope="session", autouse=True)
def _remember_more():
    """Keep results that a station has no memory to keep, or must look up again at a reload."""
    from station.config import links
    from station.process import almanac

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(links, "installed_drivers", cache(links.installed_drivers))
        for name, function in vars(almanac).items():
            if hasattr(function, "cache_info"):
                patch.setattr(almanac, name, lru_cache(24)(function.__wrapped__))
        yield


@pytest.fixture
def influxd(tmp_path_factory):
    server = Influxd(tmp_path_factory.mktemp("influxd"))
    try:
        server.start()
        yield server
    finally:
        server.stop()


def pytest_terminal_summary(terminalreporter):
    """Sum up the skipped tests by what they need. `pytest -rs` lists each one."""
    reasons = Counter(
        re.sub(r"file \S+;", "files;", report.longrepr[2].removeprefix("Skipped: "))
        for report in terminalreporter.stats.get("skipped", [])
    )
    if reasons:
        counts = ", ".join(f"{count} ({reason})" for reason, count in reasons.most_common())
        terminalreporter.write_line(f"Skipped: {counts}. `pytest -rs` lists them.")
