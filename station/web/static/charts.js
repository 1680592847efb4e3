// Fetches each chart's records, draws it once it is near the screen, and handles its controls.

import { isReplaced, withBest } from "./best.js";
import { reasonForEmpty, figure } from "./figures.js";
import { shadedSpans } from "./shading.js";

const CONFIG = { displayModeBar: false, responsive: true, showTips: false, doubleClick: false };
const fetched = new Map(); // by URL, since charts share their requests
const activeCards = new Set();
let plotly;

// Plotly is large, so it is loaded on demand and the page is readable in the meantime.
function loadPlotly() {
  plotly ??= new Promise((resolve, reject) => {
    const script = document.createElement("script");
    script.src = document.body.dataset.plotly;
    script.onload = resolve;
    script.onerror = () => {
      plotly = undefined;
      reject(new Error("the chart library could not be downloaded"));
    };
    document.head.append(script);
  });
  return plotly;
}

async function fetchRecords(url) {
  const response = await fetch(url);
  const body = await response.json().catch(() => ({ error: `status ${response.status}` }));
  if (body.error) throw new Error(body.error);
  return body.rows.map((row) => Object.fromEntries(body.columns.map((name, i) => [name, row[i]])));
}

function fetchOnce(url) {
  if (url && !fetched.has(url)) fetched.set(url, fetchRecords(url));
  return fetched.get(url) ?? [];
}

function show(card, state, message = "") {
  card.dataset.state = state;
  card.querySelector(".plot-message").textContent = message;
}

// The legend explains only the marks that the chart has. `marks` has a list for each kind.
function showKeys(card, marks) {
  for (const key of card.querySelectorAll("[data-shade]")) key.hidden = !marks[key.dataset.shade]?.length;
}

async function draw(card) {
  const chart = JSON.parse(card.dataset.chart);
  const plot = card.querySelector(".plot");
  try {
    const sources = [chart.source, chart.best_source].map(fetchOnce);
    const [measured, best] = await Promise.all([...sources, loadPlotly()]);
    const records = withBest(measured, best);
    const spans = shadedSpans(chart, records);
    const emptyReason = reasonForEmpty(chart, records);
    if (emptyReason) {
      showKeys(card, {});
      return show(card, "empty", emptyReason);
    }
    const keys = card.closest("[data-keys]").querySelectorAll("[aria-pressed=false]");
    const off = [...keys].map((key) => key.value);
    const shown = { ...chart, series: chart.series.filter(({ label }) => !off.includes(label)) };
    const { data, layout } = figure(shown, records, spans, plot.clientWidth);
    showKeys(card, {
      ...spans,
      replaced: records.filter((record) => chart.series.some((series) => isReplaced(record, series))),
      open: data.filter(({ marker }) => marker?.symbol === "circle-open"),
    });
    const isNew = !plot.data;
    await Plotly.react(plot, data, layout, CONFIG);
    if (isNew) linkToHistory(plot, chart);
    show(card, "drawn");
  } catch (error) {
    fetched.delete(chart.source);
    fetched.delete(chart.best_source);
    show(card, "failed", `This chart could not be loaded: ${error.message}`);
  }
}

// Zooming or clicking opens that span in the History page, which chooses a suitable period.
function linkToHistory(plot, chart) {
  const open = (query) => location.assign(`history?${new URLSearchParams(query)}`);
  const minute = (timestamp) => `${timestamp} 00:00`.slice(0, 16).replace(" ", "T");
  plot.on("plotly_relayout", ({ "xaxis.range[0]": from, "xaxis.range[1]": to }) => {
    if (from && to && minute(from) < minute(to)) open({ from: minute(from), to: minute(to) });
  });
  if (chart.kind === "lines" || !matchMedia("(pointer: fine)").matches) return;
  plot.on("plotly_click", ({ points: [point] }) => {
    const from = point.x.slice(0, 10);
    if (chart.period !== "month") return open({ from });
    const [year, month] = from.split("-").map(Number);
    return open({ from, to: new Date(Date.UTC(year, month)).toISOString().slice(0, 10) });
  });
}

const observer = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) {
    if (!isIntersecting) continue;
    observer.unobserve(target);
    activeCards.add(target);
    draw(target);
  }
}, { rootMargin: "400px" });

// Draws the page's charts from fresh records.
export function drawCharts() {
  fetched.clear();
  for (const card of activeCards) {
    if (!card.isConnected) window.Plotly?.purge(card.querySelector(".plot"));
  }
  activeCards.clear();
  observer.disconnect();
  for (const card of document.querySelectorAll("[data-chart]")) observer.observe(card);
}

document.addEventListener("click", ({ target }) => {
  const key = target.closest(".legend button");
  if (!key) return;
  key.setAttribute("aria-pressed", key.getAttribute("aria-pressed") === "false");
  [...activeCards].filter((card) => key.closest("[data-keys]").contains(card)).forEach(draw);
});
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => activeCards.forEach(draw));
