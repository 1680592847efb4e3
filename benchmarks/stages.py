"""Where a command spends its time, by cProfile, when it is held to one core."""

import os
import pstats
import sys
from pathlib import Path

from benchmarks.measure import cost_of, show

# The functions of each stage, as folder.file.name.
STAGES = {
    "reading and checking the file": ["importing.pipeline.read_file"],
    "storing raw samples": ["importing.pipeline.store_batches"],
    "reading raw samples": ["rebuild.step.read_input"],
    "sun, calibration, flags and models": ["process.pipeline.process_days"],
    "sums and roll-ups": ["process.records.day_records", "process.records.month_record"],
    "diagnosis": ["diagnosis.daily_summary.summarize", "rebuild.diagnosing.finish"],
    "the best estimate": ["rebuild.step._best_summaries", "rebuild.estimates.rebuild_estimates"],
    "packing, and finding what changed": ["archive.records.of", "archive.records.changed"],
    "writing records, and commits": ["archive.records.write", "archive.database._own_commit"],
}


def show_stages(station_file: Path, *arguments: object) -> None:
    stats, core = station_file.with_name("profile"), min(os.sched_getaffinity(0))
    profiled = ["taskset", "-c", core, sys.executable, "-m", "cProfile", "-o", stats, "-m"]
    cost_of([*profiled, "station", *arguments, "-c", station_file], station_file.with_name("log"))
    found = pstats.Stats(str(stats))
    for stage, functions in STAGES.items():
        seconds = sum(
            times[3]
            for (file, _, name), times in found.stats.items()
            if f"{Path(file).parent.name}.{Path(file).stem}.{name}" in functions
        )
        if seconds:
            show(f"  {stage}", f"{seconds / found.total_tt:.0%}")
