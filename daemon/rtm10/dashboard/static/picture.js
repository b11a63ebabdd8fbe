// TEC in colour, by local time and date, for the last month or year.

import { byId, setText } from "./dom.js";
import { meansData, showSeriesNote } from "./final.js";
import { progressOf } from "./plot-data.js";
import { axis, draw, notice, rem } from "./plot.js";
import { setting, setSettings } from "./settings.js";
import { setZoom } from "./time-range.js";
import { stamp } from "./words.js";

const DAY_S = 86400;
const DAYS = { month: 30, year: 365 };
let shown = null;
let watched = false;

const span = () => setting("picture") ?? "month";

export function watchPicture() {
  for (const button of byId("picture-spans").children) {
    button.addEventListener("click", () => setSettings({ picture: button.dataset.span }));
  }
  // The plots that show an event or a day are at the top of the page.
  byId("event-list").addEventListener("click", ({ target }) => target.href && showTimePlot());
}

const showTimePlot = () => byId("history").scrollIntoView({ block: "nearest" });

export function showPicture(station, extent) {
  for (const button of byId("picture-spans").children) {
    button.setAttribute("aria-pressed", button.dataset.span === span());
  }
  const now = Math.floor((station.time ?? 0) / 1800) * 1800;
  const range = [now - (DAYS[span()] - 1) * DAY_S, now];
  const reply = meansData("picture", station, extent, range, station.result !== null);
  setText("picture-note", progressOf(reply, "Some days"));
  shown = reply?.tec_tecu ? reply : null;
  showSeriesNote("picture-series", { extent, reply, final: shown?.final, range, first: shown && firstTime(shown) });
  const local = station.status?.longitude_deg != null;
  draw("picture-plot", [station.name, reply?.number, local], ({ width }) => figure(reply, local, width));

  const plot = byId("picture-plot");
  if (watched || !plot.on) return;
  watched = true;
  plot.on("plotly_click", ({ points: [{ pointIndex: [, day] }] }) => {
    const midnight = Math.round((shown.first_midnight + day * DAY_S) / 60) * 60;
    setZoom([midnight, midnight + DAY_S]);
    showTimePlot();
  });
}

const middleOf = (reply, day, slot) => reply.first_midnight + day * DAY_S + (slot + 0.5) * 1800;

function firstTime(reply) {
  const firstDays = reply.tec_tecu.map((row) => row.findIndex((value) => value !== null));
  return Math.min(...firstDays.map((day, slot) => (day < 0 ? Infinity : middleOf(reply, day, slot))));
}

function figure(reply, local, width) {
  const z = reply?.tec_tecu ?? [];
  const known = z.flat().filter((value) => value !== null).sort((a, b) => a - b);
  const nothing = !reply || reply.pending ? "Fetching…" : "No unflagged TEC in these days";
  const annotations = known.length ? [] : [notice(reply?.problem ? "These days cannot be fetched now" : nothing)];
  if (!z.length) return { traces: [], layout: { xaxis: { visible: false }, yaxis: { visible: false }, annotations } };
  const halfHour = (slot) => `${stamp(slot * 1800).slice(11, 16)}–${stamp((slot + 1) * 1800).slice(11, 16)}`;
  const days = z[0].length;
  const [from, to] = reply.final?.span ?? [];
  const seriesAt = (time) => (time >= from && time < to ? "final" : "live");
  const picture = {
    name: "picture",
    type: "heatmap",
    x: z[0].map((_, day) => stamp((reply.first_day + day) * DAY_S)),
    y: z.map((_, slot) => (slot + 0.5) / 2),
    // Plotly drops a picture that is all gaps, and its days with it.
    z: known.length ? z : z.map((row) => row.map(() => 0)),
    opacity: known.length ? 1 : 0,
    text: z.map((row, slot) => {
      const when = halfHour(slot);
      return row.map((_, day) => `${when}, ${seriesAt(middleOf(reply, day, slot))}`);
    }),
    customdata: z.map((row) => row.map((value) => (value === null ? "No unflagged TEC" : `${value.toFixed(1)} TECU`))),
    colorscale: "Viridis",
    // One storm must not take the colours from all the other days.
    zmin: known[0] ?? 0,
    zmax: (known[Math.floor(0.995 * (known.length - 1))] ?? 0) + 0.01,
    showscale: known.length > 0,
    colorbar: { title: { text: "TECU", side: "right" }, thickness: 0.7 * rem(), outlinewidth: 0, ypad: 0, xpad: 4 },
    hoverongaps: true, // Or a blank day could not be clicked.
    hovertemplate: "%{x|%Y-%m-%d} %{text}<br>%{customdata}<extra></extra>",
  };
  const tickformat = days > 100 ? "%b\n%Y" : "%-d %b";
  return {
    traces: [picture],
    layout: {
      annotations,
      margin: { l: 3.2 * rem(), r: 0, t: 0.7 * rem(), b: (days > 100 ? 3.4 : 2.6) * rem() },
      xaxis: axis("", { type: "date", tickformat, tickangle: 0, nticks: Math.round(width / (5 * rem())), showgrid: false }),
      yaxis: axis(local ? "Local solar time (h)" : "Time of day (UTC)", { range: [0, 24], dtick: 6, zeroline: false }),
    },
  };
}
