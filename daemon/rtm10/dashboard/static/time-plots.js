// TEC and detrended TEC against time.

import { byId } from "./dom.js";
import { axis, draw, EMPTY, literal, notice, rem } from "./plot.js";
import { colour } from "./theme.js";
import { setZoom, timeRange } from "./time-range.js";
import { castsDoubt, stamp } from "./words.js";

const MARGIN_S = 3600; // Lines run on to the plot's edges.
const CROWDED = 700; // More points than this run together.
const touch = matchMedia("(pointer: coarse)");
const watched = new Set();
let dragging = false;

export function showTimePlots(station, series) {
  if (dragging) return; // Redrawing would move the axis under the pointer.
  const range = timeRange(station);
  const inputs = [series.revision, range, station.simulated];
  draw("tec-plot", inputs, () => tecFigure(series, range, station.simulated));
  draw("detrended-plot", inputs, () => detrendedFigure(series, range));
  ["tec-plot", "detrended-plot"].forEach(watchZoom);
}

function watchZoom(id) {
  const plot = byId(id);
  if (watched.has(id) || !plot.on) return;
  watched.add(id);
  const seconds = (text) => Date.parse(`${text.replace(" ", "T").replace(/T\d\d$/, "$&:00")}Z`) / 1000;
  plot.on("plotly_relayout", (change) => {
    const ends = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
    if (ends.every(Boolean)) setZoom(ends.map(seconds));
  });
  plot.on("plotly_doubleclick", () => setZoom(null));
  plot.addEventListener("pointerdown", () => (dragging = true), true);
  for (const end of ["pointerup", "pointercancel", "blur"]) {
    addEventListener(end, () => (dragging = false), true);
  }
}

/** Lists of row numbers that have a value, cut wherever a line must not be drawn. */
function runs(series, values, [from, to]) {
  const found = [];
  series.time.forEach((time, i) => {
    if (values[i] === null || time < from - MARGIN_S || time > to + MARGIN_S) return;
    if (series.joined[i] && found.at(-1)?.at(-1) === i - 1) found.at(-1).push(i);
    else found.push([i]);
  });
  return found;
}

/** One array for a trace, with a null after each run. */
const along = (parts, value) => parts.flatMap((run) => [...run.map(value), null]);

function lineTraces(series, values, parts, lineColour, hover) {
  const x = (i) => stamp(series.time[i]);
  const lone = parts.filter((run) => run.length === 1).flat();
  return [
    {
      name: "line",
      x: along(parts, x),
      y: along(parts, (i) => values[i]),
      text: along(parts, hover),
      mode: "lines",
      line: { color: lineColour, width: (parts.flat().length > CROWDED ? 0.07 : 0.12) * rem() },
      hovertemplate: "%{x|%Y-%m-%d %H:%M} UTC<br>%{text}<extra></extra>",
    },
    dots("lone", lone.map(x), lone.map((i) => values[i]), lineColour),
  ];
}

function dots(name, x, y, color) {
  return { name, x, y, mode: "markers", marker: { color, size: 0.25 * rem() }, hoverinfo: "skip" };
}

function flaggedDots({ time, flags }, values, parts) {
  const rows = parts.flat().filter((i) => flags[i].split(" ").some(castsDoubt));
  return dots("flagged", rows.map((i) => stamp(time[i])), rows.map((i) => values[i]), colour("warn"));
}

function tecFigure(series, range, simulated) {
  const { time, tec_tecu: tec, tec_sigma_tecu: sigma, tec_turn_tecu: own, flags } = series;
  const parts = runs(series, tec, range);
  const x = (i) => stamp(time[i]);
  const edge = (sign) => (i) => tec[i] + sign * sigma[i];
  const banded = runs(series, tec.map((value, i) => (value === null ? null : sigma[i])), range);
  const outline = (upper, lower) =>
    banded.flatMap((run) => [...run.map(upper), ...run.map(lower).reverse(), null]);
  const band = {
    name: "band",
    x: outline(x, x),
    y: outline(edge(1), edge(-1)),
    mode: "lines",
    line: { width: 0 },
    fill: "toself",
    fillcolor: colour("band"),
    hoverinfo: "skip",
  };
  // A lone point has no width for a band.
  const lone = banded.filter((run) => run.length === 1).flat();
  const bars = {
    ...dots("bars", lone.map(x), lone.map((i) => tec[i]), colour("band")),
    error_y: { array: lone.map((i) => sigma[i]), color: colour("band"), thickness: 0.25 * rem(), width: 0 },
  };
  const hover = (i) =>
    `${tec[i].toFixed(2)} ± ${sigma[i]?.toFixed(2) ?? "?"} TECU${flags[i] && `<br>${literal(flags[i])}`}`;
  const flagged = flaggedDots(series, tec, parts);
  const marked = parts.flat().length > CROWDED ? [] : parts.flat().filter((i) => own[i] !== null);
  const turns = dots("turns", marked.map(x), marked.map((i) => own[i]), colour("data"));
  Object.assign(turns.marker, { size: 0.18 * rem(), opacity: 0.5 });

  const visible = parts.flat().filter((i) => time[i] >= range[0] && time[i] <= range[1]);
  const low = visible.reduce((least, i) => Math.min(least, edge(-1)(i)), Infinity);
  const high = visible.reduce((most, i) => Math.max(most, edge(1)(i)), -Infinity);
  const pad = Math.max(0.1 * (high - low), 0.25);
  const annotations = visible.length ? [] : [notice("No TEC in this window")];
  if (flagged.x.length) annotations.push(corner("● flagged", colour("warn"), 0));
  if (simulated) annotations.push(corner("<b>SIMULATED</b>", colour("simulated"), 1));
  return {
    traces: [band, bars, turns, ...lineTraces(series, tec, parts, colour("data"), hover), flagged],
    layout: {
      ...timeLayout(range),
      yaxis: axis("TEC (TECU)", visible.length ? { range: [low - pad, high + pad] } : EMPTY),
      annotations,
    },
  };
}

function corner(text, color, x) {
  const place = { x, y: 1, xanchor: x ? "right" : "left", yanchor: "top" };
  return { ...notice(text), ...place, yshift: 0, font: { color } };
}

function detrendedFigure(series, range) {
  const { time, detrended_tecu: values } = series;
  const parts = runs(series, values, range);
  const visible = parts.flat().filter((i) => time[i] >= range[0] && time[i] <= range[1]);
  const reach = 1.15 * visible.reduce((most, i) => Math.max(most, Math.abs(values[i])), 0.25);
  return {
    traces: [
      ...lineTraces(series, values, parts, colour("second"), (i) => `${values[i].toFixed(2)} TECU`),
      flaggedDots(series, values, parts),
    ],
    layout: {
      ...timeLayout(range),
      yaxis: axis("ΔTEC (TECU)", visible.length ? { range: [-reach, reach], nticks: 6 } : EMPTY),
      annotations: visible.length ? [] : [notice("Needs 2 hours of unbroken TEC")],
    },
  };
}

function timeLayout(range) {
  const days = range[1] - range[0] > 3 * 86400;
  return {
    xaxis: axis("Time (UTC)", {
      type: "date",
      range: range.map(stamp),
      fixedrange: false,
      tickformat: days ? "%-d %b" : "%H:%M\n%-d %b",
      tickangle: 0,
    }),
    margin: { l: 3.8 * rem(), r: 0.9 * rem(), t: 0.3 * rem(), b: 3.4 * rem() },
    hovermode: "x",
    // On a touch screen a drag must scroll the page; the buttons zoom there.
    dragmode: touch.matches ? false : "zoom",
  };
}
