// What all the plots share: their look, and drawing only when something has changed.

import { byId } from "./dom.js";
import { colour } from "./theme.js";

const CLEAR = "rgba(0, 0, 0, 0)";
const drawn = new Map();

export const rem = () => parseFloat(getComputedStyle(document.documentElement).fontSize);

export function axis(title, more = {}) {
  return {
    title: { text: title, standoff: 0.4 * rem(), font: { size: 0.85 * rem() } },
    gridcolor: colour("grid"),
    zerolinecolor: colour("edge"),
    fixedrange: true,
    ticklabelstandoff: 3,
    ...more,
  };
}

/** For an axis with no data, whose numbers would mean nothing. */
export const EMPTY = { range: [-1, 1], showticklabels: false };

/** Words in the middle of a plot that has nothing else to show. */
export function notice(text) {
  return { text, xref: "paper", yref: "paper", x: 0.5, y: 0.5, showarrow: false, yshift: 10 };
}

/** Plotly reads tags in its labels; this keeps text from MQTT as text. */
export const literal = (text) =>
  text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/** `inputs` stands for all that the figure depends on; `figure` gives its traces and layout. */
export function draw(id, inputs, figure) {
  const plot = byId(id);
  const size = { width: plot.clientWidth, height: plot.clientHeight };
  const key = JSON.stringify([inputs, size, document.documentElement.dataset.theme]);
  if (drawn.get(id) === key || size.height < 10) return;
  const { traces, layout } = figure(size);
  const font = { family: getComputedStyle(plot).fontFamily, size: 0.82 * rem(), color: colour("muted") };
  const common = {
    ...size,
    font,
    margin: { l: 3.8 * rem(), r: 0.9 * rem(), t: 0.4 * rem(), b: 3 * rem() },
    paper_bgcolor: CLEAR,
    plot_bgcolor: CLEAR,
    hoverlabel: { bgcolor: colour("page"), bordercolor: colour("edge"), font: { ...font, color: colour("text") } },
    showlegend: false,
    dragmode: false,
  };
  const config = { displayModeBar: false, doubleClick: false, showTips: false, showAxisDragHandles: false };
  Plotly.react(plot, traces, { ...common, ...layout }, config);
  drawn.set(id, key);
}

export const LEGEND_ABOVE = {
  orientation: "h",
  x: 1,
  xanchor: "right",
  y: 1,
  yanchor: "bottom",
  itemclick: false,
  itemdoubleclick: false,
};
