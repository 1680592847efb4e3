"""What reports are made of: sections, tables and charts, and the page that holds them.

Charts are plain data in plotly's format. report.js adds their common styling.
"""

import base64
import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup, escape
from numpy.typing import ArrayLike
from plotly.offline import get_plotlyjs

from station.analysis import Study
from station.config import Site
from station.periods import Span
from station.web.formatting import MISSING, position, utc_offset
from station.web.palette import COLOURS, SCALE

Trace = dict[str, Any]
Axis = dict[str, Any]

# Points are drawn as SVG, which prints sharply but slows with their number.
_MAX_SCATTER_POINTS = 1500
# Plotly and the legend's SVG both read these, so a line looks like its entry.
_DASHES = {
    "solid": "solid",
    "dot": "2px,3px",
    "dash": "6px,4px",
    "longdash": "10px,4px",
    "dashdot": "6px,3px,2px,3px",
    "longdashdot": "10px,3px,2px,3px",
}
_MONTHS = pd.date_range("2001-01-01", periods=12, freq="MS")


@dataclass(frozen=True)
class ReportChart:
    """A chart. Its `size` is "small" (one of many squares), "half" or "wide"."""

    title: str
    x: Axis
    y: Axis
    traces: Sequence[Trace]
    size: str = "half"
    height: int | None = None  # in pixels; None uses the default for its size

    @property
    def figure(self) -> dict[str, Any]:
        return {"data": self.traces, "layout": {"xaxis": self.x, "yaxis": self.y}}

    @property
    def legend(self) -> list[Trace]:
        return [trace for trace in self.traces if trace.get("name")]


def colour(meaning: str) -> str:
    return COLOURS[meaning].light


def axis(title: str, *limits: float, **more: Any) -> Axis:
    return {"title": {"text": title}} | ({"range": json_values(limits)} if limits else {}) | more


def year_axis(title: str = "Time of year") -> Axis:
    """Return an axis for days of the year, labelled with months."""
    ticks = _MONTHS[::2]
    return axis(
        title, 0, 366, tickvals=json_values(ticks.day_of_year), ticktext=list(ticks.strftime("%b"))
    )


def json_values(values: ArrayLike) -> list[Any]:
    """Convert values for JSON. NaN becomes None, and a time becomes the site's local time."""
    if pd.api.types.is_datetime64_any_dtype(values):
        return list(pd.DatetimeIndex(values).strftime("%Y-%m-%d %H:%M"))
    numbers = np.asarray(values, dtype=float).round(4)
    return list(np.ma.masked_invalid(numbers).tolist())


def line(
    name: str, x: ArrayLike, y: ArrayLike, line_colour: str, dash: str = "solid", width: float = 1.8
) -> Trace:
    style = {"color": line_colour, "dash": _DASHES[dash], "width": width}
    return {"name": name, "x": json_values(x), "y": json_values(y), "mode": "lines", "line": style}


def line_with_markers(
    name: str, x: ArrayLike, y: ArrayLike, line_colour: str, dash: str = "solid"
) -> Trace:
    """Return a line with a marker at each value, so that a value between two gaps shows."""
    marks = {"mode": "lines+markers", "marker": {"size": 5, "color": line_colour}}
    return line(name, x, y, line_colour, dash) | marks


def points(name: str, x: pd.Series, y: pd.Series, line_colour: str, **style: Any) -> Trace:
    """Return a scatter trace. Too many points are sampled repeatably, and the legend says so."""
    if len(x) > _MAX_SCATTER_POINTS:
        name += f" ({_MAX_SCATTER_POINTS:,} of {len(x):,})"
        chosen = np.random.default_rng(0).choice(len(x), _MAX_SCATTER_POINTS, replace=False)
        x, y = x.iloc[chosen], y.iloc[chosen]
    appearance = {"size": 4, "opacity": 0.45} if len(x) > 100 else {"size": 6, "opacity": 0.8}
    marker = {"color": line_colour} | appearance | style
    return {
        "name": name,
        "x": json_values(x),
        "y": json_values(y),
        "mode": "markers",
        "marker": marker,
    }


def reference_line(x: ArrayLike, y: ArrayLike, name: str = "") -> Trace:
    """Return a dashed line for a limit, or for perfect agreement."""
    return line(name, x, y, colour("reference"), "dash", 1.2) | {"hoverinfo": "skip"}


def heat_map(x: list[Any], y: list[Any], z: ArrayLike, title: str, **more: Any) -> Trace:
    bar = {"title": {"text": title, "side": "right"}, "thickness": 10, "outlinewidth": 0}
    bar |= more.pop("colorbar", {})
    cells = {"x": x, "y": y, "z": json_values(z), "hoverongaps": False}
    return {"type": "heatmap", **cells, "colorscale": SCALE, "colorbar": bar} | more


def swatch(trace: Trace) -> dict[str, Any]:
    """Return the colours and dashes of a trace's legend entry."""
    stroke, marker = trace.get("line", {}), trace.get("marker", {})
    return {
        "stroke": stroke.get("color"),
        "dashes": stroke.get("dash", "solid").replace("solid", "none"),
        "fill": marker.get("color"),
    }


def _keep_dates_whole(text: object) -> Markup:
    """Escape text, and mark its dates so that no line ends at their hyphens."""
    escaped = str(escape(text))  # on a Markup, re.sub would escape the new tags too
    return Markup(re.sub(r"\b\d{4}-\d\d-\d\d\b", r"<time>\g<0></time>", escaped))


class ReportMetadata(NamedTuple):
    """The span, the time of generation and the warnings that a report shows with the study."""

    span: Span  # of the records
    generated_at: float
    warnings: Sequence[str] = ()
    period: Span | None = None  # named in the title


@dataclass(frozen=True)
class ReportTable:
    """A table of text. The first `label_columns` columns name a row, and the rest are numbers."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    label_columns: int = 1
    bold: frozenset[tuple[int, int]] = frozenset()  # (row, column) of the cells in bold


@dataclass(frozen=True)
class Section:
    """A heading and a paragraph, followed by tables and grids of charts."""

    title: str
    text: str
    parts: Sequence[ReportTable | Sequence[ReportChart]]
    stands_alone: bool = False  # its text is shown even if it has no parts


def number(value: float, format_spec: str) -> str:
    """Format a number with a true minus sign, or with no sign if it rounds to zero."""
    if pd.isna(value):
        return MISSING
    text = format(value, format_spec)
    return text.replace("-", "\N{MINUS SIGN}") if text.strip("+-0.") else text.lstrip("+-")


def table_from_frame(
    title: str, frame: pd.DataFrame, columns: Mapping[str, tuple[str, str]]
) -> ReportTable:
    """Make a table from a frame, leaving out the columns that have no values.

    `columns` maps each column to its heading and its number format. Columns with an empty format
    are text, and must come first.
    """
    shown = {name: how for name, how in columns.items() if frame[name].notna().any()}
    cells = [
        [number(value, format_spec) if format_spec else str(value) for value in frame[name]]
        for name, (_, format_spec) in shown.items()
    ]
    header = [heading for heading, _ in shown.values()]
    label_columns = sum(not format_spec for _, format_spec in shown.values())
    return ReportTable(title, header, list(zip(*cells, strict=True)), label_columns)


def render(
    title: str, sections: Sequence[Section], study: Study, site: Site, metadata: ReportMetadata
) -> str:
    """Render the page, with its styles and scripts embedded."""
    files = resources.files(__package__)
    scripts = [get_plotlyjs(), (files / "report.js").read_text(encoding="utf-8")]
    hashes = [base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts]
    pages = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    pages.tests["table"] = lambda part: isinstance(part, ReportTable)
    pages.filters["swatch"] = swatch
    pages.filters["dates"] = _keep_dates_whole
    local = site.calendar.local
    return pages.from_string((files / "report.html").read_text(encoding="utf-8")).render(
        title=title,
        site=site,
        position=position(site),
        zone=utc_offset(site.calendar),
        first=local(metadata.span.start),
        last=local(metadata.span.end - 1),
        generated_at=local(metadata.generated_at),
        warnings=metadata.warnings,
        sections=sections,
        left_out=list(dict.fromkeys(study.left_out.values())),
        tables=list(study.tables),
        version=version("radiometer-station"),
        style=(files / "report.css").read_text(encoding="utf-8"),
        scripts=scripts,
        hashes=hashes,
    )
