// The present TEC. A value that is not current is never shown in the large figures.

import { byId, element, setChildren, setText } from "./dom.js";
import { castsDoubt, dateAndTime, describeFlag, fixed, signed, timeOfDay } from "./words.js";

export function showNow(station) {
  const result = station.result?.current ? station.result : null;
  const known = result !== null && result.tec_tecu !== null;
  const tracker = station.condition === "live" ? station.status.tracker : null;
  const warming = !known && tracker?.phase === "warming_up";

  byId("now").classList.toggle("unknown", !known);
  byId("now").classList.toggle("doubtful", known && result.flags.some(castsDoubt));
  setText("tec", known ? fixed(result.tec_tecu, 1) : "—");
  setText("sigma", known ? describeError(result) : whyUnknown(station, warming));
  setText("trend", known ? describeTrend(station.trend, result) : "");

  byId("warm-up").hidden = !warming;
  if (warming) {
    byId("progress").value = tracker.fraction;
    setText("progress-text", `Warming up: about ${Math.floor(tracker.fraction * 100)}%`);
  }

  const facts = known ? resultFacts(result) : lastKnownFacts(station.last_known);
  setChildren("facts", facts.flatMap(([name, text, tone]) => [element("dt", name), element("dd", text, tone)]));
  const flags = (result?.flags ?? []).filter((flag) => !(warming && flag === "warming_up"));
  setChildren(
    "flags",
    flags.map((flag) => element("li", describeFlag(flag), castsDoubt(flag) ? "warn" : "idle")),
  );
}

function describeError({ tec_sigma_tecu }) {
  if (tec_sigma_tecu === null) return "Error unknown";
  return `± ${fixed(tec_sigma_tecu, tec_sigma_tecu < 1 ? 2 : 1)} TECU`;
}

function whyUnknown(station, warming) {
  if (station.condition !== "live") return "No current value.";
  if (station.status.state !== "observing") return "No current value: the telescope is not observing.";
  if (warming) return "The first TEC comes once the sky has turned far enough to be told from the spurious signal.";
  return station.result?.current ? "The last turn gave no TEC." : "Waiting for a new result.";
}

function describeTrend(trend, { flags }) {
  if (trend === null) return flags.some(castsDoubt) ? "No trend while in doubt" : "Trend not yet known";
  const { tecu_per_h: slope, sigma_tecu_per_h: sigma } = trend;
  const rate = `${signed(slope, 1)} TECU/h`;
  if (Math.abs(slope) < Math.max(2 * sigma, 0.05)) return `→ Steady, ${rate}`;
  return slope > 0 ? `↗ Rising, ${rate}` : `↘ Falling, ${rate}`;
}

function resultFacts(result) {
  const fact = (name, value, write) => [name, value === null ? "unknown" : write(value)];
  const tecu = (text, sigma) => `${text}${sigma === null ? "" : ` ± ${fixed(sigma, 2)}`} TECU`;
  return [
    fact("Measured at", result.time, timeOfDay),
    fact("This turn alone", result.tec_turn_tecu, (value) => tecu(fixed(value, 2), result.tec_turn_sigma_tecu)),
    fact("Since the turn before", result.dtec_tecu, (value) => tecu(signed(value, 2), result.dtec_sigma_tecu)),
    fact("Absolute error", result.tec_sigma_abs_tecu, (value) => `± ${fixed(value, 1)} TECU`),
    ...(result.tec_gps_tecu === null
      ? []
      : [["On the maps' level", tecu(fixed(result.tec_gps_tecu, 2), result.tec_gps_sigma_tecu)]]),
    fact("Rotation measure", result.rm_rad_m2, (value) => `${fixed(value, 3)} rad/m²`),
  ];
}

function lastKnownFacts(last) {
  if (last === null) return [];
  const doubts = last.flags.split(" ").filter(castsDoubt);
  return [
    ["Last known", `${fixed(last.tec_tecu, 1)} TECU`, doubts.length ? "warn" : ""],
    ...doubts.map((flag) => ["Flagged", describeFlag(flag), "warn"]),
    ["Measured at", dateAndTime(last.time_s)],
  ];
}
