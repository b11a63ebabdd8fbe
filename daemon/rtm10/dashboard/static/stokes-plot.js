// The Stokes plane: the sky's point goes round a circle, whose centre is the spurious vector.

import { axis, draw, EMPTY, LEGEND_ABOVE, notice, rem } from "./plot.js";
import { colour } from "./theme.js";

const TRAIL_S = 12 * 3600; // Once round the circle.

export function showStokes(station, series) {
  const { stokes, result } = station;
  const present = [stokes, result].find((each) => each?.current && each.q_mv !== null) ?? null;
  draw("stokes-plot", [series.revision, present], (size) => figure(series, result, present, size));
}

function figure(series, result, present, { width, height }) {
  const newest = series.q_mv.findLastIndex((value) => value !== null);
  const kelvin = (newest >= 0 ? series.q_k[newest] : (present?.q_k ?? null)) !== null;
  const [q, u, unit] = kelvin ? ["q_k", "u_k", "K"] : ["q_mv", "u_mv", "mV"];
  const age = (i) => (series.time.at(-1) - series.time[i]) / TRAIL_S;
  const trail = [...series.time.keys()].filter((i) => age(i) >= 0 && age(i) <= 1 && series[q][i] !== null);
  const hovertemplate = `Q %{x:.3f} ${unit}<br>U %{y:.3f} ${unit}<extra></extra>`;
  const points = { mode: "markers", hovertemplate };

  const traces = kelvin && result?.spurious_q_k != null ? modelTraces(result, hovertemplate) : [];
  traces.push({
    ...points,
    name: "Turns",
    x: trail.map((i) => series[q][i]),
    y: trail.map((i) => series[u][i]),
    marker: { color: colour("data"), size: 0.3 * rem(), opacity: trail.map((i) => 1 - 0.8 * age(i)), line: { width: 0 } },
  });
  if (present?.[q] != null) {
    const marker = { color: colour("text"), size: 0.65 * rem() };
    traces.push({ ...points, name: "Now", x: [present[q]], y: [present[u]], marker });
  }
  const empty = !trail.length && !present;
  const beside = width > 1.45 * height;
  return {
    traces,
    layout: {
      xaxis: axis(`Q (${unit})`, empty ? EMPTY : {}),
      yaxis: axis(`U (${unit})`, empty ? EMPTY : { scaleanchor: "x" }),
      showlegend: true,
      legend: beside ? { ...LEGEND_ABOVE, orientation: "v", xanchor: "left", yanchor: "top" } : LEGEND_ABOVE,
      annotations: empty ? [notice("No full turn yet")] : [],
    },
  };
}

function modelTraces({ spurious_q_k: q, spurious_u_k: u, t_bp_k: radius }, hovertemplate) {
  const angles = radius === null ? [] : Array.from({ length: 91 }, (_, i) => (i * Math.PI) / 45);
  return [
    {
      name: "Sky circle",
      x: angles.map((angle) => q + radius * Math.cos(angle)),
      y: angles.map((angle) => u + radius * Math.sin(angle)),
      mode: "lines",
      line: { color: colour("muted"), width: 0.07 * rem(), dash: "dot" },
      hoverinfo: "skip",
    },
    {
      name: "Spurious",
      x: [0, q],
      y: [0, u],
      mode: "lines+markers",
      line: { color: colour("warn"), width: 0.12 * rem() },
      marker: { symbol: "arrow", angleref: "previous", size: 0.7 * rem(), line: { width: 0 } },
      hovertemplate,
    },
  ];
}
