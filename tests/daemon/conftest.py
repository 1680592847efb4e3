import logging
import os
from collections import Counter, defaultdict

import pytest

from tests.daemon.rig import tables
from tests.support import Station


@pytest.fixture
def station(tmp_path):
    return Station(tmp_path, **tables())


@pytest.fixture(autouse=True)
def _log_as_the_daemon_does(caplog):
    caplog.set_level(logging.INFO, "station")


def pytest_terminal_summary(terminalreporter):
    """Say where the kills of test_kills.py landed, when a number of them was asked for."""
    tasks, in_transactions = defaultdict(Counter), 0
    for report in terminalreporter.stats.get("passed", []):
        properties = dict(report.user_properties)
        in_transactions += properties.get("kills in transactions", 0)
        for task, stage, count in properties.get("kills", []):
            tasks[task][stage] += count
    if tasks and "STATION_TEST_KILLS" in os.environ:
        terminalreporter.section("kills in the rounds that passed")
        for task, stages in sorted(tasks.items()):
            counts = ", ".join(f"{stage} {count}" for stage, count in sorted(stages.items()))
            terminalreporter.write_line(f"{task:<17}{stages.total():>5}: {counts}")
        total = sum(stages.total() for stages in tasks.values())
        terminalreporter.write_line(f"{total} kills, {in_transactions} within a write transaction")
