"""Rebuilding stale records and events, the same way for live, imported and corrected data."""

from station.rebuild.live import combine_live_steps
from station.rebuild.processor import RebuildStep, preview, rebuild

__all__ = ["RebuildStep", "combine_live_steps", "preview", "rebuild"]
