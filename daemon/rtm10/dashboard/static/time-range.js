// The span that the time plots show: a window that follows the station's time, or a fixed range.
// Both live in the address, so a link restores them and the browser's Back undoes a zoom.

import { byId, setText } from "./dom.js";
import { mistakesInAddress, setting, setSettings } from "./settings.js";
import { stamp } from "./words.js";

const USUAL_HOURS = 24;
const MIN_SPAN_S = 600;
const MAX_SPAN_S = 4018 * 86400; // Eleven years.
const TIMEOUT_MS = 15000;
const RETRY_MS = 2000;

const readings = new Map(); // For two texts: a `range` or a `mistake`; null while they are being read.
let shown = { now: 0, range: [0, 0] };
let shownAddress = "";
let typedMistake = "";
let downloadWanted = false;
let changed = () => {};

const boxes = () => [byId("from"), byId("to")];
const anyTyped = () => boxes().some((box) => box.classList.contains("typed"));
const written = (seconds) => stamp(Math.round(seconds)).slice(0, -4).replace(/:00$/, "");

/** The dashboard process reads all dates, so that the page takes the forms that `reduce` takes. */
async function readDates([from, to]) {
  try {
    const query = new URLSearchParams({ from, to });
    return await (await fetch(`dates?${query}`, { signal: AbortSignal.timeout(TIMEOUT_MS) })).json();
  } catch {
    return { mistake: "The dashboard process does not answer.", retryAtMs: performance.now() + RETRY_MS };
  }
}

/** What the address's dates mean; empty if it has none. */
function linkedDates() {
  const texts = [setting("from") ?? "", setting("to") ?? ""];
  if (!texts.some(Boolean)) return {};
  const key = JSON.stringify(texts);
  const known = readings.get(key);
  if (known === undefined || known?.retryAtMs < performance.now()) {
    readings.set(key, known ? { mistake: known.mistake } : null);
    readDates(texts).then((reading) => readings.set(key, reading)).then(changed);
  }
  return readings.get(key);
}

/**
 * From and to, in Unix seconds, or null while a link's dates are being read.
 * With no window chosen, a station's first hours fill the plot.
 */
export function timeRange(station, series) {
  const linked = linkedDates();
  if (linked === null) return null;
  const now = station.time ?? Date.now() / 1000;
  let span = (setting("hours") ?? USUAL_HOURS) * 3600;
  if (setting("hours") === null && station.holds_all) {
    const first = series.time[Math.max(series.tec_tecu.findIndex((value) => value !== null), 0)];
    span = Math.min(span, Math.max(Math.ceil((1.02 * (now - first)) / 900) * 900, 3600));
  }
  // Moving in steps of about a pixel spares redrawing every second.
  const step = span / 1440;
  const end = (Math.ceil(now / step) + (span > 86400 ? 1 : 10)) * step;
  shown = { now: end, range: linked.range ?? [end - span, end] };
  showControls(linked.range ? null : span / 3600);
  const linkMistake = linked.mistake ? `The link's dates cannot be used, so this is the present. ${linked.mistake}` : "";
  setText("range-mistake", typedMistake || [linkMistake, ...mistakesInAddress()].join(" ").trim());
  return shown.range;
}

function showControls(hoursFollowed) {
  byId("follow").hidden = hoursFollowed !== null;
  for (const button of byId("windows").children) {
    button.setAttribute("aria-pressed", Number(button.dataset.hours) === hoursFollowed);
  }
  const address = JSON.stringify(["station", "from", "to", "hours"].map(setting));
  if (address !== shownAddress) forgetTyped();
  shownAddress = address;
  const minute = hoursFollowed === null ? 1 : 60;
  boxes().forEach((box, i) => {
    const text = written(shown.range[i] - (shown.range[i] % minute));
    if (box.classList.contains("typed") || box.value === text) return;
    const { selectionStart, selectionEnd, value } = box;
    box.value = text;
    const kept = (place) => (place === value.length ? text.length : place);
    if (box === document.activeElement) box.setSelectionRange(kept(selectionStart), kept(selectionEnd));
  });
}

function forgetTyped() {
  for (const box of boxes()) box.classList.remove("typed");
  typedMistake = "";
}

/** Null goes back to following the present. */
export function setZoom(range, more = {}) {
  const ends = range && [Math.round(range[0]), Math.max(Math.round(range[1]), Math.round(range[0]) + 1)];
  const [from, to] = ends?.map((end) => `${written(end).replace(" ", "T")}Z`) ?? [null, null];
  if (ends) readings.set(JSON.stringify([from, to]), { range: ends });
  forgetTyped();
  setSettings({ from, to, ...more });
}

function stepZoom({ scale = 1, shift = 0 }) {
  const fixed = linkedDates()?.range;
  const [from, to] = fixed ?? shown.range;
  const span = Math.min(Math.max((to - from) * scale, MIN_SPAN_S), MAX_SPAN_S);
  // From the present, zooming keeps the newest data in view.
  const end = Math.min((to >= shown.now - 1 || !fixed ? to : (from + to + span) / 2) + shift * span, shown.now);
  setZoom([end - span, end]);
}

async function showTyped(event, thenDownload = false) {
  event.preventDefault();
  const { range, mistake } = await readDates(boxes().map((box) => box.value));
  if (range) setZoom(range);
  else typedMistake = mistake;
  downloadWanted = thenDownload && Boolean(range);
  changed();
}

/** Points the link at the range shown, and follows it if it was clicked for typed dates. */
export function setDownload(query) {
  byId("download").href = `tec.csv?${new URLSearchParams(query)}`;
  if (!downloadWanted) return;
  downloadWanted = false;
  byId("download").click();
}

export function watchTimeRange(onChange) {
  changed = onChange;
  byId("follow").addEventListener("click", () => setZoom(null));
  byId("dates").addEventListener("input", ({ target }) => target.classList.add("typed"));
  byId("dates").addEventListener("submit", showTyped);
  byId("dates").addEventListener("keydown", ({ key }) => {
    if (key !== "Escape") return;
    forgetTyped();
    changed();
  });
  byId("download").addEventListener("click", (event) => anyTyped() && showTyped(event, true));
  for (const button of byId("zoom").children) {
    button.addEventListener("click", () => stepZoom(button.dataset));
  }
  for (const button of byId("windows").children) {
    button.addEventListener("click", () => setZoom(null, { hours: button.dataset.hours }));
  }
}
