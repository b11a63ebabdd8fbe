// TEC and detrended TEC against time.

import { amendmentLabels, amendmentShapes, amendmentTrace, labelShare } from "./amendments.js";
import { eventTraces, referenceTraces, shading } from "./backdrop.js";
import { byId } from "./dom.js";
import { axis, draw, EMPTY, LEGEND_ABOVE, literal, notice, rem } from "./plot.js";
import { colour } from "./theme.js";
import { setZoom } from "./time-range.js";
import { band, CROWDED, dots, line, reach, runs } from "./traces.js";
import { castsDoubt, stamp } from "./words.js";

const touch = matchMedia("(pointer: coarse)");
const watched = new Set();
let dragging = false;

/** `view.turns` is null for a range so long that `view.means` stand in for them. */
export function showTimePlots(view) {
  if (dragging) return; // Redrawing would move the axis under the pointer.
  const inputs = [view.version, view.range, view.simulated];
  draw("tec-plot", inputs, (size) => tecFigure(view, size));
  if (view.turns) draw("detrended-plot", inputs, (size) => detrendedFigure(view, size));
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

function flaggedDots(series, values, parts, label = null) {
  const rows = parts.flat().filter((i) => series.flags[i].split(" ").some(castsDoubt));
  return dots("flagged", series, values, rows, colour("warn"), label);
}

/** The TEC's line and any band, with the final part and the live part each in its own colour. */
function tecTraces(series, { range, final }, hover, low = null, high = null) {
  const isFinal = (i) => series.time[i] >= final?.span[0] && series.time[i] < final.span[1];
  const part = (prefix, label, tone, bandTone, chosen) => {
    const tec = series.tec_tecu.map((value, i) => (chosen(i) ? value : null));
    const banded = low && runs(series, tec.map((value, i) => (value === null ? null : low(i))), range);
    const inView = series.time.some((time, i) => tec[i] !== null && time >= range[0] && time <= range[1]);
    const style = { color: colour(tone), hover: (i) => `${label}: ${hover(i)}`, label: inView ? label : null };
    return [
      ...(low ? band(`${prefix}band`, series, banded, low, high, colour(bandTone)) : []),
      ...line(`${prefix}line`, series, tec, runs(series, tec, range), style),
    ];
  };
  return [...part("final-", "Final", "final", "final-band", isFinal), ...part("", "Live", "data", "band", (i) => !isFinal(i))];
}

function turnTraces(series, view) {
  const { range } = view;
  const { tec_tecu: tec, tec_sigma_tecu: sigma, tec_turn_tecu: own, tec_gps_tecu: gps, flags } = series;
  const parts = runs(series, tec, range);
  const marked = parts.flat().length > CROWDED ? [] : parts.flat().filter((i) => own[i] !== null);
  const turns = dots("turns", series, own, marked, colour("muted"));
  Object.assign(turns.marker, { size: 0.18 * rem(), opacity: 0.5 });
  const hover = (i) =>
    `${tec[i].toFixed(2)} ± ${sigma[i]?.toFixed(2) ?? "?"} TECU${flags[i] && `<br>${literal(flags[i])}`}`;
  const level = { color: colour("text"), width: 0.05, label: "On the maps' level" };
  return [
    turns,
    ...line("gps", series, gps, runs(series, gps, range), {
      ...level,
      hover: (i) => `On the maps' level: ${gps[i].toFixed(2)} TECU`,
    }),
    ...tecTraces(series, view, hover, (i) => (sigma[i] === null ? null : tec[i] - sigma[i]), (i) => tec[i] + sigma[i]),
    flaggedDots(series, tec, parts, "Flagged"),
  ];
}

function meanTraces(means, view) {
  if (means === null) return [];
  const { tec_tecu: tec, low, high, doubted_tecu: doubted, daily } = means;
  const spread = (i) => (daily ? `, from ${low[i].toFixed(1)} to ${high[i].toFixed(1)}` : "");
  const hover = (i) => `${tec[i].toFixed(1)} TECU${spread(i)}`;
  if (daily) return tecTraces(means, view, hover, (i) => low[i], (i) => high[i]);
  const flagged = dots("flagged", means, doubted, runs(means, doubted, view.range).flat(), colour("warn"), "Flagged");
  return [...tecTraces(means, view, hover), flagged];
}

function tecFigure(view, size) {
  const { range, turns, means, simulated, whyEmpty } = view;
  const measured = turns ? turnTraces(turns, view) : meanTraces(means, view);
  const traces = [...referenceTraces(view), ...measured];
  const ends = reach(traces, range);
  const pad = ends && Math.max(0.1 * (ends[1] - ends[0]), 0.25);
  const share = labelShare(view, size);
  const below = ends && Math.max(pad, ((ends[1] - ends[0] + 1.5 * pad) * share) / (1 - share));
  const nothing = !turns && means?.daily ? "No whole day of unflagged TEC in this range" : "No TEC in this range";
  const annotations = reach(measured, range) ? [] : [notice(whyEmpty ?? nothing)];
  if (simulated) {
    const place = { x: 1, y: 0, xanchor: "right", yanchor: "bottom", yshift: 0 };
    annotations.push({ ...notice("<b>SIMULATED</b>"), ...place, font: { color: colour("simulated") } });
  }
  return {
    traces: [...traces, ...eventTraces(view), amendmentTrace(view)],
    layout: {
      ...timeLayout(view, size, !turns), // The lower plot names the axis for both.
      yaxis: axis("TEC (TECU)", ends ? { range: [ends[0] - below, ends[1] + 1.5 * pad] } : EMPTY),
      yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
      annotations: [...annotations, ...amendmentLabels(view, size)],
    },
  };
}

function detrendedFigure(view, size) {
  const { range, turns, whyEmpty } = view;
  const traces = detrendedTraces(turns, range);
  const ends = reach(traces, range);
  const most = ends && 1.15 * Math.max(-ends[0], ends[1], 0.25);
  const why = whyEmpty ?? "Needs 2 hours of unbroken TEC";
  return {
    traces,
    layout: {
      ...timeLayout(view, size, true),
      yaxis: axis("ΔTEC (TECU)", ends ? { range: [-most, most], nticks: 6 } : EMPTY),
      annotations: ends ? [] : [notice(why)],
    },
  };
}

function detrendedTraces(series, range) {
  const { detrended_tecu: values, tec_turn_sigma_tecu: noise } = series;
  const parts = runs(series, values, range);
  const noisy = runs(series, values.map((value, i) => (value === null ? null : noise[i])), range);
  const hover = (i) => `${values[i].toFixed(2)}${noise[i] === null ? "" : ` ± ${noise[i].toFixed(2)}`} TECU`;
  return [
    ...band("noise", series, noisy, (i) => -noise[i], (i) => noise[i], colour("noise"), "±1σ noise of a turn"),
    ...line("line", series, values, parts, { color: colour("second"), hover, width: 0.08 }),
    flaggedDots(series, values, parts),
  ];
}

function timeLayout(view, { width }, titled) {
  const narrow = width < 35 * rem();
  const days = (view.range[1] - view.range[0]) / 86400;
  return {
    xaxis: axis(titled ? "Time (UTC)" : "", {
      type: "date",
      range: view.range.map(stamp),
      fixedrange: false,
      tickformat: days > 200 ? "%b\n%Y" : days > 4 ? "%-d %b\n%Y" : `%H:%M\n%-d %b${narrow ? "" : " %Y"}`,
      hoverformat: view.turns || !view.means?.daily ? "%Y-%m-%d %H:%M UTC" : "%Y-%m-%d",
      tickangle: 0,
      nticks: Math.min(Math.round(width / (4.5 * rem())), days > 4 ? Math.floor(days) + 1 : 14),
      spikecolor: colour("muted"),
      spikethickness: -1,
    }),
    shapes: [...shading(view), ...amendmentShapes(view)],
    margin: { l: 3.8 * rem(), r: 0.9 * rem(), t: 1.8 * rem(), b: (titled ? 3.4 : 2.4) * rem() },
    hovermode: "x unified",
    showlegend: true,
    // A click on a name hides its trace, until the page is loaded again.
    legend: {
      ...LEGEND_ABOVE,
      ...(narrow && { x: -0.2, xanchor: "left", font: { size: 0.72 * rem() } }),
      itemclick: "toggle",
      traceorder: "normal",
      uirevision: true,
    },
    // On a touch screen a drag must scroll the page; the buttons zoom there.
    dragmode: touch.matches ? false : "zoom",
  };
}
