// Gathers what is known of the chosen range, and hands it to the time plots and the lists.

import { amendmentWarning } from "./amendments.js";
import { byId, element, setChildren, setText } from "./dom.js";
import { finalExtent, meansData, showSeriesNote, spliced } from "./final.js";
import { outageNotes, showEvents, showLog } from "./lists.js";
import { overlaps, plotData, progressOf } from "./plot-data.js";
import { showPicture } from "./picture.js";
import { showTimePlots } from "./time-plots.js";
import { setDownload, timeRange } from "./time-range.js";

const MAX_TURNS_S = 7.01 * 86400;
const MAX_TURNS = 5000;
const MARGINS_S = 6 * 3600; // Fetched beside the range.
const NO_MARKS = { events: [], amendments: [], maps: { time: [], tec_tecu: [] } };

export function showHistory(station, series) {
  const range = timeRange(station, series);
  if (!range) return;
  const span = range[1] - range[0];
  // Whole hours, so that a window that follows the present does not ask at every step.
  const hours = [Math.floor(range[0] / 3600) * 3600, Math.ceil(range[1] / 3600) * 3600];
  const newest = station.result?.seq ?? 0;
  const minute = Math.floor(Date.now() / 60000);
  const { state, alarms, period_s: period = 282 } = station.status ?? {};
  const inLastTurns = range[1] > (station.time ?? 0) - 3600;

  const held = station.holds_all || series.time[0] <= range[0];
  const byTurn = span <= MAX_TURNS_S && (held || span + MARGINS_S <= MAX_TURNS * period);
  const coming = station.filling && range[0] >= station.time - MAX_TURNS_S;
  const extent = finalExtent(station);
  const remade = byTurn && overlaps(extent?.span, range) ? plotData("final_turns", station, hours, extent.revision) : null;
  const lacksFinal = remade?.fresh && !remade.final?.made;
  const allFinal = extent?.span?.[0] <= range[0] && range[1] <= extent.span[1] && !lacksFinal;
  const fetches = byTurn && !held && !coming && !allFinal && !extent?.awaited;
  const fetched = fetches ? plotData("turns", station, hours, inLastTurns && newest) : null;
  const means = meansData("means", station, extent, hours, inLastTurns ? newest : newest > 0);
  const marks = plotData("marks", station, hours, [station.event_seq, minute]);
  const log = plotData("log", station, hours, inLastTurns && [state, alarms, minute]);

  const origin = byTurn ? remade?.final?.made && remade.final : means?.final;
  const final = overlaps(origin?.span, range) ? origin : null;
  const live = fetched?.series ?? series;
  const loading = byTurn ? !(allFinal ? remade?.fresh : held || fetched?.fresh) : !means?.fresh || (means.pending > 0 && !means.problem);
  const problem = byTurn ? (fetched?.problem ?? remade?.problem ?? (held && station.history_problem)) : means?.problem;
  const whyEmpty = loading ? "Fetching…" : problem ? "This range cannot be fetched now" : null;
  byId("detrended-heading").hidden = byId("detrended-plot").hidden = !byTurn;
  const view = {
    range,
    final,
    now: station.time,
    turns: byTurn ? (final ? spliced(live, remade) : live) : null,
    means: means?.time ? means : null,
    marks: marks?.events ? marks : NO_MARKS,
    simulated: station.simulated,
    whyEmpty,
    version: [series.revision, fetched?.number, remade?.number, means?.number, marks?.number, whyEmpty],
  };
  showTimePlots(view);
  const drawn = view.turns ?? view.means;
  const first = drawn?.time.find((_, i) => (drawn.tec_tecu[i] ?? drawn.doubted_tecu?.[i] ?? null) !== null);
  const reply = byTurn ? remade : means;
  showSeriesNote("series-note", { extent, reply, final, range, first }, amendmentWarning(view, extent));
  const anyFinal = final || (!reply?.fresh && overlaps(extent?.span, range));
  setDownload({ station: station.name, from: range[0], to: range[1], ...(anyFinal && { series: "final" }) });
  const what = byTurn ? "±1σ" : means?.daily ? "daily mean and range" : "half-hour means";
  setText("tec-note", means?.nights?.length ? `${what}; nights shaded` : what);

  const blank = !whyEmpty && !hasResults(drawn, range, byTurn);
  const notes = [
    progressOf(fetched, "These results") || progressOf(means, byTurn ? "The quiet-day curve" : "Some results"),
    marks?.maps_problem && `No GPS maps${marks.amendments_problem ? " or amendments" : ""}: ${marks.maps_problem}.`,
    marks?.amendments_problem && !marks.maps_problem && `The amendments cannot be fetched: ${marks.amendments_problem}.`,
    station.status?.latitude_deg === null && "No night shading: the station does not give its site.",
  ];
  setChildren("history-notes", [
    ...(blank ? outageNotes(log, range) : []).map((text) => element("span", `${text} `, "bad")),
    ...notes.filter(Boolean).map((text) => element("span", `${text} `)),
  ]);
  showEvents(marks, range);
  showLog(log, view);
  showPicture(station, extent);
}

function hasResults(drawn, [from, to], byTurn) {
  const isResult = (i) => byTurn || (drawn.tec_tecu[i] ?? drawn.doubted_tecu?.[i] ?? null) !== null;
  return drawn?.time.some((time, i) => time >= from && time < to && isResult(i));
}
