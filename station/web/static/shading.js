// The spans of a chart that are flagged, incomplete or under an event, and their shapes.

import { bestValue } from "./best.js";
import { DATE_FORMATS, colour, isValue, local } from "./common.js";

const SUSPECT_SHARE = 0.1; // a longer record is shaded if this share of its minutes is suspect
const MAX_SHADED_SPANS = 30; // with more spans of one kind, only their bars are drawn
const MIN_PIXELS = { event: 3, log: 4 };
const FULL_COVERAGE = 0.9; // a longer record with less coverage is shaded as incomplete

// A shortwave instrument is judged by daylight alone, since a healthy one often fails a limit at night.
function shadingOf(record, name, chart) {
  if (chart.kind === "bars") {
    const series = chart.best_source && chart.series.find(({ column, best }) => best && column === `${name}_wh`);
    return isValue(series ? bestValue(record, series) : record[`${name}_wh`]) || record.open ? null : "gap";
  }
  if (record.is_gap) return "gap";
  const byDaylight = chart.judged_in_daylight.includes(name);
  if (chart.period === "1min") {
    const quality = record[`${name}_quality`];
    if (record[name] === null) return "gap";
    return byDaylight && quality === "suspect" && record.zenith >= 90 ? null : quality;
  }
  const all = (record.end_unix - record.start_unix) / 60;
  const minutes = byDaylight ? record.sunlit_minutes : all;
  if (!minutes) return null;
  const coverage = record[`${name}_${byDaylight ? "sunlit_coverage" : "coverage"}`];
  // The dark minutes are blamed first. For days and months the server has done this, hour by hour.
  const suspect = record[`${name}_suspect_minutes`] - (record[`${name}_coverage`] * all - coverage * minutes);
  const isSuspect = byDaylight && chart.period in DATE_FORMATS
    ? chart.suspect.some(([start, end]) => start <= record.start_unix && record.start_unix < end)
    : suspect >= SUSPECT_SHARE * minutes;
  if (isSuspect) return "suspect";
  return coverage < FULL_COVERAGE && !record.open ? "gap" : null;
}

// Returns a list of [start, end] for each kind of shading: gap, suspect, bad, event and log.
export function shadedSpans(chart, records) {
  const spans = { gap: [], suspect: [], bad: [] };
  for (const record of records) {
    const kinds = chart.shaded_for.map((name) => shadingOf(record, name, chart));
    const found = spans[["bad", "suspect", "gap"].find((kind) => kinds.includes(kind))];
    if (found?.at(-1)?.[1] === record.start_unix) found.at(-1)[1] = record.end_unix;
    else found?.push([record.start_unix, record.end_unix]);
  }
  return { ...spans, event: chart.events, log: chart.log };
}

// Draws all the spans of one kind as one path, because hundreds of separate shapes are slow.
function shade(chart, kind, spans, [low, high], opacity, width) {
  // A short span must stay visible in a long view. Flags can be many, so they are widened less.
  const minSeconds = (chart.end - chart.start) * (kind in MIN_PIXELS ? MIN_PIXELS[kind] / width : 1 / 500);
  const at = (unix) => local(unix, chart).replace("T", "_");
  const path = spans.map(([start, end]) => {
    const [left, right] = [at(start), at(Math.max(end, start + minSeconds))];
    return `M${left},${low}L${left},${high}L${right},${high}L${right},${low}Z`;
  });
  return {
    type: "path", name: kind, path: path.join(""), xref: "x", yref: "paper", layer: "below",
    fillcolor: colour(kind === "gap" ? "reference" : kind), fillrule: "nonzero", opacity,
    line: { width: 0 },
  };
}

// So as not to rely on colour alone, an event has a bar along the top and a flag has one along the bottom.
// An entry of the operator's log has only a bar, just below those of events.
export function shapes(chart, { log, ...spans }, width) {
  const shaded = Object.entries(spans).filter(([, each]) => each.length);
  const all = shaded.flatMap(([kind, each]) => [
    shade(chart, kind, each, [0, 1], each.length > MAX_SHADED_SPANS ? 0 : 0.12, width),
    shade(chart, kind, each, kind === "event" ? [0.982, 1] : [0, 0.018], 0.85, width),
  ]);
  if (log.length) all.push(shade(chart, "log", log, [0.925, 0.975], 0.85, width));
  if (chart.line_at_one) {
    const rule = { color: colour("reference"), width: 1 };
    all.push({ type: "line", xref: "paper", x0: 0, x1: 1, y0: 1, y1: 1, line: rule, layer: "below" });
  }
  return all;
}
