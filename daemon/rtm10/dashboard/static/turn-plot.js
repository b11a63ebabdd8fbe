// The last turn's readings against the feed's angle, with the curve fitted to them.

import { byId, setText } from "./dom.js";
import { axis, draw, LEGEND_ABOVE, notice, rem } from "./plot.js";
import { colour } from "./theme.js";
import { timeOfDay } from "./words.js";

export function showTurn({ name, turn }) {
  byId("turn").classList.toggle("old", turn !== null && !turn.current);
  setText("turn-time", turn ? timeOfDay(turn.time) : "");
  draw("turn-plot", [name, turn?.time], () => figure(turn ?? { angle_deg: [] }));
}

function figure(turn) {
  const angles = turn.angle_deg.map((angle) => ((angle % 360) + 360) % 360);
  const order = [...angles.keys()].sort((a, b) => angles[a] - angles[b]);
  const x = order.map((i) => angles[i]);
  const hovertemplate = "%{x:.1f}°<br>%{y:.4g} mV<extra></extra>";
  return {
    traces: [
      {
        name: "Readings",
        x,
        y: order.map((i) => turn.signal_mv[i]),
        mode: "markers",
        marker: { color: colour("data"), size: (x.length > 20 ? 0.28 : 0.5) * rem() },
        hovertemplate,
      },
      {
        name: "Fitted sine",
        x,
        y: order.map((i) => turn.fit_mv[i]),
        mode: "lines",
        line: { color: colour("text"), width: 0.08 * rem(), shape: "spline" },
        hovertemplate,
      },
    ],
    layout: {
      xaxis: axis("Feed angle (°)", { range: [-5, 365], tick0: 0, dtick: 90, zeroline: false }),
      yaxis: axis("Signal (mV)"),
      showlegend: true,
      legend: LEGEND_ABOVE,
      annotations: x.length ? [] : [notice("No full turn yet")],
    },
  };
}
