// The span that the time plots show: a window that follows the station's time, or a fixed range.
// Both live in the address, so a link restores them and the browser's Back undoes a zoom.

import { byId, setText } from "./dom.js";
import { setting, setSettings } from "./settings.js";
import { stamp } from "./words.js";

const HOURS = [6, 24, 168, 720, 8760];
const USUAL_HOURS = 24;
const MIN_SPAN_S = 600;
const MAX_SPAN_S = 4018 * 86400; // Eleven years.
const DATE = /^([12]\d{3}-\d\d-\d\d)(?:[T ]+(\d\d:\d\d)(:\d\d)?)?Z?$/;

let shown = { now: 0, range: [0, 0] };
let typing = false;

const hours = () => HOURS.find((each) => each === Number(setting("hours"))) ?? null;
const written = (seconds) => stamp(Math.round(seconds)).slice(0, -4).replace(/:00$/, "");

/** Unix seconds, or NaN unless the text is a real date. */
function read(text) {
  const [, day, time = "00:00", seconds = ":00"] = DATE.exec(text?.trim() ?? "") ?? [];
  const found = Date.parse(`${day}T${time}${seconds}Z`) / 1000;
  return found >= 0 && found < 7e9 && stamp(found).startsWith(day) ? found : NaN;
}

function mistakeIn([from, to]) {
  if (Number.isNaN(from + to)) return "Write each time like 2026-03-01 or 2026-03-01 18:30, in UTC.";
  if (to <= from) return "The end must be later than the beginning.";
  if (to - from > MAX_SPAN_S) return "A plot spans at most eleven years.";
  return "";
}

function fixedRange() {
  const range = [read(setting("from")), read(setting("to"))];
  return mistakeIn(range) ? null : range;
}

/** From and to, in Unix seconds. With no window chosen, a station's first hours fill the plot. */
export function timeRange(station, series) {
  const now = station.time ?? Date.now() / 1000;
  let span = (hours() ?? USUAL_HOURS) * 3600;
  if (hours() === null && station.holds_all) {
    const first = series.time[Math.max(series.tec_tecu.findIndex((value) => value !== null), 0)];
    span = Math.min(span, Math.max(Math.ceil((1.02 * (now - first)) / 900) * 900, 3600));
  }
  // Moving in steps of about a pixel spares redrawing every second.
  const step = span / 1440;
  const end = (Math.ceil(now / step) + (span > 86400 ? 1 : 10)) * step;
  const fixed = fixedRange();
  shown = { now: end, range: fixed ?? [end - span, end] };
  showControls(fixed ? null : span / 3600);
  return shown.range;
}

function showControls(hoursFollowed) {
  byId("follow").hidden = hoursFollowed !== null;
  for (const button of byId("windows").children) {
    button.setAttribute("aria-pressed", Number(button.dataset.hours) === hoursFollowed);
  }
  if (typing || byId("dates").contains(document.activeElement)) return;
  const minute = hoursFollowed === null ? 1 : 60;
  [byId("from").value, byId("to").value] = shown.range.map((end) => written(end - (end % minute)));
}

/** Null goes back to following the present. */
export function setZoom(range, more = {}) {
  const [from, to] = range?.map((end) => `${written(end).replace(" ", "T")}Z`) ?? [null, null];
  typing = false;
  setText("range-mistake", "");
  setSettings({ from, to, ...more });
}

function stepZoom({ scale = 1, shift = 0 }) {
  const [from, to] = fixedRange() ?? shown.range;
  const span = Math.min(Math.max((to - from) * scale, MIN_SPAN_S), MAX_SPAN_S);
  // From the present, zooming keeps the newest data in view.
  const end = Math.min((to >= shown.now - 1 || !fixedRange() ? to : (from + to + span) / 2) + shift * span, shown.now);
  setZoom([end - span, end]);
}

function applyDates(event) {
  event.preventDefault();
  const range = [read(byId("from").value), read(byId("to").value)];
  setText("range-mistake", mistakeIn(range));
  if (mistakeIn(range)) return;
  document.activeElement.blur();
  setZoom(range);
}

export function watchTimeRange() {
  byId("follow").addEventListener("click", () => setZoom(null));
  byId("dates").addEventListener("input", () => (typing = true));
  byId("dates").addEventListener("submit", applyDates);
  for (const button of byId("zoom").children) {
    button.addEventListener("click", () => stepZoom(button.dataset));
  }
  for (const button of byId("windows").children) {
    button.addEventListener("click", () => setZoom(null, { hours: button.dataset.hours }));
  }
}
