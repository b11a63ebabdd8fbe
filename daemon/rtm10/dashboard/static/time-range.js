// The span that both time plots show: a window that follows the station's time, or a zoom.

import { byId } from "./dom.js";
import { setting, setSetting } from "./settings.js";

const HOURS = [6, 24, 168];
const MIN_SPAN_S = 600;
const MAX_SPAN_S = 168 * 3600;

let zoom = null;
let shown = { name: null, now: 0, range: [0, 0] };
let changed = () => {};

const hours = () => (HOURS.includes(Number(setting("hours"))) ? Number(setting("hours")) : 24);

/** From and to, in Unix seconds. */
export function timeRange({ name, time }) {
  if (name !== shown.name) zoom = null;
  const now = time ?? Date.now() / 1000;
  const span = hours() * 3600;
  // Moving in steps of about a pixel spares redrawing every second.
  const step = span / 1440;
  const end = (Math.ceil(now / step) + 10) * step;
  shown = { name, now: end, range: zoom ?? [end - span, end] };
  byId("follow").hidden = zoom === null;
  for (const button of byId("windows").children) {
    button.setAttribute("aria-pressed", zoom === null && Number(button.dataset.hours) === hours());
  }
  return shown.range;
}

/** Null goes back to following the present. */
export function setZoom(range) {
  zoom = range;
  changed();
}

function stepZoom({ scale = 1, shift = 0 }) {
  const [from, to] = shown.range;
  const span = Math.min(Math.max((to - from) * scale, MIN_SPAN_S), MAX_SPAN_S);
  // From the present, zooming keeps the newest data in view.
  const end = (to >= shown.now || zoom === null ? to : (from + to + span) / 2) + shift * span;
  setZoom([Math.min(end, shown.now) - span, Math.min(end, shown.now)]);
}

export function watchTimeRange(onChange) {
  changed = onChange;
  byId("follow").addEventListener("click", () => setZoom(null));
  for (const button of byId("zoom").children) {
    button.addEventListener("click", () => stepZoom(button.dataset));
  }
  for (const button of byId("windows").children) {
    button.addEventListener("click", () => {
      setSetting("hours", button.dataset.hours);
      setZoom(null);
    });
  }
}
