// The ranges and ticks of a chart's axes.

import { escapeLabel, isValue, local } from "./common.js";

export function yAxis(chart, data) {
  if (chart.kind === "heatmap") {
    const tickvals = [0, 6, 12, 18, 24];
    const ticktext = tickvals.map((hour) => `${String(hour).padStart(2, "0")}:00`);
    return { range: [0, 24], tickvals, ticktext, showgrid: false, zeroline: false };
  }
  if (chart.unit === "°" && chart.min_range) return { range: [-10, 370], dtick: 90, ticksuffix: "°" }; // wind direction
  const title = { text: escapeLabel(chart.unit), standoff: 8, font: { size: 12 } };
  if (!chart.min_range) return { title, tickformat: ",~f" };
  // The axis always covers min_range, so that noise is not magnified until it looks like a fault.
  const values = data.flatMap((trace) => trace.y.filter(isValue));
  const low = values.reduce((a, b) => Math.min(a, b), chart.min_range[0]);
  const high = values.reduce((a, b) => Math.max(a, b), chart.min_range[1]);
  const padding = Math.min(high - low, chart.max_range ? 1 : Infinity) * 0.04;
  const [floor, ceiling] = chart.max_range ?? [-Infinity, Infinity];
  const range = [Math.max(low - padding, floor), Math.min(high + padding, ceiling)];
  return { title, tickformat: ",~f", range };
}

// For short spans, each tick marks a time of day. For longer ones, each label is centred under its day, month or year.
export function ticks(chart, width) {
  const maxTicks = Math.min(Math.round(width / 60), 14);
  const days = (chart.end - chart.start) / 86400;
  if (days < 3) return { nticks: maxTicks, tickformat: days > 1 ? "%H:%M\n%-d %b" : "%H:%M" };
  const step = [1, 2, 3, 7, 14].find((each) => days / each < maxTicks);
  if (step && chart.period !== "month") {
    const noon = `${local(chart.start, chart).slice(0, 10)}T12:00`;
    return { dtick: step * 86400000, tick0: noon, tickformat: "%-d %b", ticklen: step > 1 ? 4 : 0 };
  }
  const months = [1, 2, 3, 6, 12, 24, 60, 120].find((each) => days / 30.5 / each < maxTicks) ?? 600;
  return { ticklabelmode: "period", dtick: `M${months}`, tickformat: months < 12 ? "%b\n%Y" : "%Y" };
}
