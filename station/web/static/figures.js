// Builds plotly's traces and layout from a chart's description (see charts.py) and its records.

import { ticks, yAxis } from "./axes.js";
import { bestValue, isReplaced, measuredShare } from "./best.js";
import { SECONDS, DATE_FORMATS, escapeLabel, colour, isValue, local } from "./common.js";
import { shapes } from "./shading.js";

const MIN_RATIO_GHI = 50; // W/m². Below this, a ratio over less than a day is mostly noise.
// As in the legend (style.css). Plotly's own dashes have gaps so long that they look like missing data.
const DASHES = { dot: "2px,2.5px", dash: "5px,2.5px", longdash: "9px,2px", dashdot: "7px,2px,2px,2px", longdashdot: "9px,2px,2px,2px" };

// Draws a record at the middle of its period, and labels it with its start.
const centred = ({ period }) => ({
  xperiod: period === "month" ? "M1" : SECONDS[period] * 1000,
  xperiodalignment: "middle",
});

// Inserts an empty record into each gap, because plotly breaks a line only at a missing value.
function withGaps(records) {
  return records.flatMap((record, i) =>
    i && records[i - 1].end_unix < record.start_unix
      ? [{ start_unix: records[i - 1].end_unix }, record]
      : [record],
  );
}

const isBestBar = (chart, series) => chart.kind === "bars" && series.best && chart.best_source;

// A bad value is drawn as a gap, because it is left out of every mean.
function valueOf(chart, record, series) {
  if (isBestBar(chart, series)) return bestValue(record, series);
  const value = record[series.column];
  if (!isValue(value) || record[`${series.column}_quality`] === "bad") return null;
  const isDim = chart.ghi_column && !DATE_FORMATS[chart.period] && record[chart.ghi_column] < MIN_RATIO_GHI;
  return isDim ? null : value * series.scale;
}

function line(chart, series, records, pixels) {
  const all = records.map((record) => valueOf(chart, record, series));
  // An unfinished day is drawn apart from the line: its mean may cover only the night, and look like a failure.
  const unfinished = records.map(({ open }, i) => open && chart.period in DATE_FORMATS && isValue(all[i]));
  const y = all.map((value, i) => (unfinished[i] ? null : value));
  const isolated = y.map((value, i) => isValue(value) && !isValue(y[i - 1]) && !isValue(y[i + 1]));
  const x = records.map((record) => local(record.start_unix, chart));
  const common = { ...centred(chart), name: escapeLabel(series.label), meta: series.column };
  const color = colour(series.colour);
  const isDense = chart.end - chart.start > 86400 && pixels < 2 * records.length;
  const width = series.is_model || isDense ? 1.2 : pixels > 5 * records.length ? 2 : 1.6;
  const traces = [{
    ...common, x, y, mode: "lines", line: { color, width, dash: DASHES[series.dash] ?? "solid" },
    hovertemplate: `%{y:,.${chart.decimals}f}`,
  }];
  if (isolated.includes(true)) { // a line through one point would not show
    traces.push({
      ...common, x: x.filter((_, i) => isolated[i]), y: y.filter((_, i) => isolated[i]),
      mode: "markers", marker: { color, size: 4 }, hoverinfo: "skip",
    });
  }
  if (unfinished.includes(true)) {
    traces.push({
      ...common, x: x.filter((_, i) => unfinished[i]), y: all.filter((_, i) => unfinished[i]),
      mode: "markers", marker: { color, size: 6, symbol: "circle-open" },
      hovertemplate: `%{y:,.${chart.decimals}f} so far`,
    });
  }
  return [...traces, ...replacements(chart, series, records, common)];
}

// The best estimate is dashed, and is drawn only where it does not follow the instrument.
function replacements(chart, series, records, common) {
  const y = records.map((record) => (isReplaced(record, series) ? bestValue(record, series) : null));
  if (!y.some(isValue)) return [];
  const color = colour(series.colour);
  const size = y.map((_, i) => (isValue(y[i - 1]) || isValue(y[i + 1]) ? 0 : 5));
  return [{
    ...common, name: `${common.name}, best estimate`, meta: `best:${series.best}`, y,
    x: records.map((record) => local(record.start_unix, chart)),
    mode: size.some((each, i) => each && isValue(y[i])) ? "lines+markers" : "lines",
    line: { color, width: 2.4, dash: DASHES.dash }, marker: { color, size, symbol: "diamond-open" },
    hovertemplate: `%{y:,.${chart.decimals}f}`,
  }];
}

function points(chart, series, records) {
  const [{ line: { color }, ...trace }] = line(chart, series, records, 0);
  return [{ ...trace, mode: "markers", marker: { color, size: 3 } }];
}

function bars(chart, series, records) {
  const color = colour(series.colour);
  const common = {
    ...centred(chart), name: escapeLabel(series.label), meta: series.column,
    x: records.map((record) => local(record.start_unix, chart)),
    y: records.map((record) => valueOf(chart, record, series)),
    hovertemplate: `%{y:,.${chart.decimals}f}`,
  };
  const replaced = records.map((record) => isReplaced(record, series));
  if (isBestBar(chart, series)) {
    common.customdata = records.map((record) => measuredShare(record, series));
    common.hovertemplate += " (%{customdata:.0%} measured)";
  }
  if (series.colour === "direct" && isCrowded(chart)) {
    const symbol = replaced.map((each) => (each ? "diamond-open" : "circle"));
    return [{ ...common, mode: "markers", marker: { color, symbol, size: replaced.map((each) => (each ? 5 : 3)) } }];
  }
  const opacity = records.map((record) => (record.open ? 0.45 : 1));
  const shape = replaced.map((each) => (each ? "/" : ""));
  const pattern = { shape, fillmode: "overlay", fgcolor: colour("card"), fgopacity: 0.9, size: 5, solidity: 0.45 };
  return [{ ...common, type: "bar", marker: { color, opacity, pattern, line: { width: 0 } } }];
}

// With too many days for bars side by side, DHI is drawn in front of GHI, and DNI as a dot.
const isCrowded = (chart) =>
  chart.series.length > 1 && chart.end - chart.start > 32 * (SECONDS[chart.period] ?? 31 * 86400);

function heatMap(chart, records) {
  const [series] = chart.series;
  const step = SECONDS[chart.period];
  const days = Math.ceil((chart.end - chart.start) / 86400);
  const z = Array.from({ length: 86400 / step }, () => Array(days).fill(null));
  for (const record of records) {
    const since = record.start_unix - chart.start;
    z[(since % 86400) / step][Math.floor(since / 86400)] = valueOf(chart, record, series);
  }
  const clock = (row) => new Date(row * step * 1000).toISOString().slice(11, 16);
  return [{
    type: "heatmap", z, meta: series.column, colorscale: chart.colour_scale, hoverongaps: false,
    x: z[0].map((_, day) => local(chart.start + (day + 0.5) * 86400, chart)),
    y: z.map((_, row) => ((row + 0.5) * step) / 3600),
    text: z.map((cells, row) => cells.map(() => clock(row))),
    hovertemplate: `%{x|${DATE_FORMATS.day}} %{text}<br>%{z:,.${chart.decimals}f}<extra></extra>`,
    colorbar: {
      thickness: 8, outlinewidth: 0, xpad: 4, ypad: 0, title: { text: escapeLabel(chart.unit), font: { size: 12 } },
    },
  }];
}

function layout(chart, data, spans, width) {
  const axis = { gridcolor: colour("grid"), zerolinecolor: colour("rule"), automargin: true };
  const font = { family: getComputedStyle(document.body).fontFamily, size: 12 };
  return {
    font: { ...font, color: colour("muted") },
    margin: { l: 52, r: 14, t: 10, b: 26 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false,
    barmode: isCrowded(chart) ? "overlay" : "group",
    bargap: isCrowded(chart) ? 0.1 : 0.25,
    // On a touch screen a drag must scroll the page.
    dragmode: matchMedia("(pointer: fine)").matches ? "zoom" : false,
    hovermode: chart.kind === "heatmap" ? "closest" : "x unified",
    hoverlabel: {
      bgcolor: colour("card"), bordercolor: colour("rule"), namelength: -1,
      font: { ...font, color: colour("ink") },
    },
    shapes: shapes(chart, spans, width),
    xaxis: {
      ...axis, type: "date", range: [local(chart.start, chart), local(chart.end, chart)],
      showgrid: false, ticks: "outside", ticklen: 4, tickcolor: colour("rule"), tickangle: 0,
      showline: true, linecolor: colour("rule"),
      spikecolor: colour("reference"), spikethickness: -2, spikedash: "solid",
      hoverformat: DATE_FORMATS[chart.period] ?? "%a %-d %b %H:%M",
      ...ticks(chart, width),
    },
    yaxis: { ...axis, fixedrange: true, nticks: 7, ticklabelstandoff: 5, ...yAxis(chart, data) },
  };
}

export function figure(chart, records, spans, width) {
  const withBreaks = withGaps(records);
  // Models come last in the legend, and are drawn first so that they lie under what was measured.
  const order = [...chart.series].sort((a, b) => b.is_model - a.is_model);
  const data = {
    lines: () => order.flatMap((series) => ({ line, points, bars })[series.marks](chart, series, withBreaks, width)),
    bars: () => order.flatMap((series) => bars(chart, series, records)),
    heatmap: () => heatMap(chart, records),
  }[chart.kind]();
  return { data, layout: layout(chart, data, spans, width) };
}

// Returns the reason why there is nothing to draw, or null if there is something.
export function reasonForEmpty(chart, records) {
  const hasAny = (read) => records.some((record) => chart.series.some((series) => isValue(read(record, series))));
  if (hasAny((record, series) => valueOf(chart, record, series) ?? bestValue(record, series))) return null;
  if (chart.ghi_column && hasAny((record) => record[chart.ghi_column])) {
    const isDim = records.every((record) => record[chart.ghi_column] < MIN_RATIO_GHI);
    if (isDim) return `No ratio is shown, because GHI is below ${MIN_RATIO_GHI} W/m².`;
  }
  return chart.kind === "bars" ? "There is too little data for a total." : "There are no usable values in this span.";
}
