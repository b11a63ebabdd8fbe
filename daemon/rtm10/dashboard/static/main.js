// Asks the dashboard process for its state once a second, and hands it to the panels.

import { byId } from "./dom.js";
import { showFeed } from "./feed.js";
import { watchSeriesChoice } from "./final.js";
import { showHeader } from "./header.js";
import { showHealth } from "./health.js";
import { showHistory } from "./history.js";
import { showNow } from "./now.js";
import { watchPlotData } from "./plot-data.js";
import { watchPicture } from "./picture.js";
import { pinStation, setting } from "./settings.js";
import { showStokes } from "./stokes-plot.js";
import { applyTheme, watchTheme } from "./theme.js";
import { watchTimeRange } from "./time-range.js";
import { showTurn } from "./turn-plot.js";

const POLL_MS = 1000;
const TIMEOUT_MS = 15000;

let state = { stations: [], station: null };
let series = null;
let lost = false;
let wake = () => {};

/** With the dashboard process gone, nothing that the page holds is current. */
function asLost(station) {
  const old = (message) => message && { ...message, current: false };
  const { result, stokes, sample, turn } = station;
  return {
    ...station,
    condition: "lost",
    result: old(result),
    stokes: old(stokes),
    sample: old(sample),
    turn: old(turn),
  };
}

function render() {
  applyTheme();
  const station = state.station && (lost ? asLost(state.station) : state.station);
  if (station) pinStation(station.name);
  showHeader(state, station, lost);
  byId("earlier").hidden = document.querySelector("main").hidden = !station;
  if (!station) return;
  showNow(station);
  showHealth(station);
  showFeed(station);
  showHistory(station, series);
  showStokes(station, series);
  showTurn(station);
}

async function refresh() {
  const station = setting("station") ?? "";
  const query = new URLSearchParams({ station, revision: series?.revision ?? "" });
  try {
    const response = await fetch(`state?${query}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (!response.ok) throw new Error(response.statusText);
    const fresh = await response.json();
    if (state.version && state.version !== fresh.version) location.reload();
    state = fresh;
    series = fresh.series ?? series;
    lost = false;
  } catch {
    lost = true;
  }
}

async function poll() {
  for (;;) {
    await refresh();
    try {
      render();
    } catch (error) {
      reportError(error); // The next state may well draw; a frozen page would mislead.
    }
    await new Promise((resolve) => {
      wake = resolve;
      setTimeout(resolve, POLL_MS);
    });
  }
}

applyTheme();
watchTheme(render);
watchTimeRange(render);
watchSeriesChoice();
watchPicture();
watchPlotData(render);
addEventListener("hashchange", () => {
  render();
  wake();
});
document.addEventListener("visibilitychange", () => wake());
new ResizeObserver(() => state.station && requestAnimationFrame(render)).observe(byId("history"));
poll();
