// The amendments in force, as marked stretches of the time plots.

import { literal, rem } from "./plot.js";
import { colour } from "./theme.js";
import { stamp } from "./words.js";

const KINDS = { excluded: "Excluded", corrected: "Corrected", note: "Note" };
const MAX_MARKED = 100;
const LABELS = 3; // The latest so many have their text on the plot, each on a line of its own.

/** Those in view. The final series has corrected times, and the live one those of the station's clock. */
export function amendmentsInView({ marks, final, range: [from, to] }) {
  return marks.amendments
    .map((one) => {
      const [start, end] = [one.start - one.clock_offset_s, one.end - one.clock_offset_s];
      const moved = final && start < final.span[1] && end > final.span[0];
      return { ...one, left: Math.max(moved ? start : one.start, from), right: Math.min(moved ? end : one.end, to) };
    })
    .filter(({ left, right }) => left < right)
    .slice(-MAX_MARKED);
}

/** What the reader must know before taking the plot to be corrected. */
export function amendmentWarning(view, extent) {
  if (!view.final) {
    const any = amendmentsInView(view).some(({ kind }) => kind !== "note");
    return any ? "Amendments do not change it." : "";
  }
  if (extent?.log_id === null) return "The station has yet to make some days of the final series.";
  return view.marks.amended_id > extent?.log_id ? "The latest amendments here are not yet in the final series." : "";
}

export function amendmentShapes(view) {
  return amendmentsInView(view).map(({ left, right }) => ({
    name: "amendment",
    type: "rect",
    layer: "below",
    x0: stamp(left),
    x1: stamp(right),
    yref: "paper",
    y0: 0,
    y1: 1,
    fillcolor: colour("amended-fill"),
    line: { color: colour("amended"), width: 1, dash: "dash" },
  }));
}

const lineHeight = () => 1.15 * rem();

/** The share of the plot's height, at its foot, that the TEC must leave to the labels. */
export function labelShare(view, { height }) {
  const count = Math.min(amendmentsInView(view).length, LABELS);
  return count && Math.min(((count + Number(view.simulated)) * lineHeight()) / Math.max(height - 5 * rem(), 1), 0.4);
}

/** A label begins or ends at its stretch, whichever leaves it more room. */
export function amendmentLabels(view, { width }) {
  const [from, to] = view.range;
  const labelled = amendmentsInView(view).slice(-LABELS);
  return labelled.map(({ kind, why, left, right }, index) => {
    const leftwards = right - from > to - left;
    const share = (leftwards ? right - from : to - left) / (to - from);
    const room = Math.floor((share * (width - 5 * rem())) / (0.45 * rem()));
    const letters = [...`${KINDS[kind]}: ${why}`];
    return {
      name: "amendment",
      text: literal(letters.length > room ? `${letters.slice(0, room - 1).join("")}…` : letters.join("")),
      x: stamp(leftwards ? right : left),
      xanchor: leftwards ? "right" : "left",
      yref: "paper",
      y: 0,
      yanchor: "bottom",
      yshift: lineHeight() * (index + Number(view.simulated)),
      showarrow: false,
      font: { color: colour("amended"), size: 0.78 * rem() },
    };
  });
}

/** A symbol at the top for each, which shows its whole text to the pointer. */
export function amendmentTrace(view) {
  const all = amendmentsInView(view);
  const wrapped = (text) => (text.match(/\S.{0,44}(?=\s|$)|\S{1,45}/gu) ?? []).map(literal).join("<br>");
  return {
    uid: "amendments",
    name: "Amended",
    x: all.map(({ left, right }) => stamp((left + right) / 2)),
    y: all.map(() => 0.96),
    yaxis: "y2",
    text: all.map(({ message }) => wrapped(message)),
    showlegend: all.length > 0,
    mode: "markers",
    marker: { color: colour("amended"), symbol: "x", size: 0.55 * rem() },
    hovertemplate: "%{text}<extra></extra>",
  };
}
