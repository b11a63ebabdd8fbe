// The last turn's readings against the feed's angle, with the curve fitted to them.

import { byId, setText } from "./dom.js";
import { axis, draw, EMPTY, LEGEND_ABOVE, notice, rem } from "./plot.js";
import { colour } from "./theme.js";
import { whenMeasured } from "./words.js";

const NO_TURN = { angle_deg: [], signal_mv: [], fit_mv: [] };

export function showTurn({ name, turn, curve }) {
  byId("turn").classList.toggle("old", turn !== null && !turn.current);
  setText("turn-time", turn ? whenMeasured(turn) : "");
  draw("turn-plot", [name, turn?.time], () => figure(turn ?? NO_TURN, curve ?? NO_TURN));
}

function figure(turn, curve) {
  const x = turn.angle_deg;
  const hovertemplate = "%{x:.1f}°<br>%{y:.4g} mV<extra></extra>";
  return {
    traces: [
      {
        name: "Readings",
        x,
        y: turn.signal_mv,
        mode: "markers",
        cliponaxis: false,
        marker: { color: colour("data"), size: (x.length > 20 ? 0.28 : 0.5) * rem() },
        hovertemplate,
      },
      {
        name: "Fitted sine",
        x: curve.angle_deg,
        y: curve.fit_mv,
        mode: "lines",
        line: { color: colour("text"), width: 0.08 * rem() },
        hovertemplate,
      },
    ],
    layout: {
      xaxis: axis("Feed angle (°)", { range: [0, 360], tick0: 0, dtick: 90, zeroline: false }),
      yaxis: axis("Signal (mV)", x.length ? {} : EMPTY),
      showlegend: true,
      legend: LEGEND_ABOVE,
      annotations: x.length ? [] : [notice("No full turn yet")],
    },
  };
}
