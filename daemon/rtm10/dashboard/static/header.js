// The top of the page: which station, whether to believe it, and what needs attention.

import { byId, element, setChildren, setText, withCode } from "./dom.js";
import { addressWith, setting } from "./settings.js";
import { castsDoubt, describeState, duration, fixed, stamp } from "./words.js";

const CONDITIONS = {
  live: ["LIVE", "good"],
  stale: ["STALE", "warn"],
  offline: ["OFFLINE", "bad"],
  unknown: ["NO BROKER", "bad"],
  lost: ["DISCONNECTED", "bad"],
};

export function showHeader(state, station, lost) {
  const condition = lost ? "lost" : state.broker_problem ? "unknown" : station?.condition;
  const [label, tone] = CONDITIONS[condition] ?? ["", "idle"];
  document.body.dataset.condition = condition ?? "unknown";
  document.body.classList.toggle("simulated", Boolean(station?.simulated));
  document.title = station ? `${station.name}: ${chipState(station)} · RTM-10` : "RTM-10";
  setText("name", station?.name ?? "RTM-10");
  setText("condition", label);
  byId("condition").className = `badge ${tone}`;

  const speed = station?.status?.speed ?? 1;
  byId("simulated").hidden = !station?.simulated;
  setText("simulated", speed === 1 ? "SIMULATED DATA" : `SIMULATED DATA · ${speed}× speed`);
  const prefix = station?.condition === "live" ? "" : "as of ";
  setText("clock", station?.time == null ? "" : `${prefix}${stamp(station.time).slice(0, -4)} UTC`);

  byId("stations").hidden = state.stations.length <= (station ? 1 : 0);
  // Trouble comes first, since a long row runs off the screen.
  const rank = (each) => ["bad", "warn", "good"].indexOf(chipTone(each));
  const stations = [...state.stations].sort((a, b) => rank(a) - rank(b));
  setChildren("stations", stations.map((each) => chip(each, station)));
  const words = conditionBanner(state, station, lost);
  setChildren("banners", [words && element("p", ...words), alarmBanner(station)].filter(Boolean));
}

function chipTone({ condition, state, tec_tecu, flags, alarm_count }) {
  if (alarm_count) return "bad";
  if (condition !== "live") return CONDITIONS[condition][1];
  if (state !== "observing") return describeState(state)[1];
  return tec_tecu === null || flags.some(castsDoubt) ? "warn" : "good";
}

function chipState({ condition, state, tec_tecu, flags, alarm_count, simulated }) {
  const parts = [];
  if (condition !== "live") parts.push(CONDITIONS[condition][0].toLowerCase());
  else parts.push(tec_tecu === null ? "no TEC" : `${fixed(tec_tecu, 1)} TECU`);
  if (tec_tecu !== null && flags.some(castsDoubt)) parts.push("flagged");
  if (condition === "live" && state !== "observing") parts.push(state.replaceAll("_", " "));
  if (condition === "live" && alarm_count) parts.push("alarm");
  if (simulated) parts.push("simulated");
  return parts.join(", ");
}

function chip(summary, shown) {
  const link = element("a", "", `dot ${chipTone(summary)}`);
  link.dataset.key = summary.name;
  link.append(element("b", summary.name), ` ${chipState(summary)}`);
  link.href = addressWith({ station: summary.name });
  link.setAttribute("aria-current", summary.name === shown?.name);
  return link;
}

function conditionBanner(state, station, lost) {
  if (lost) return ["This page has lost the dashboard process. Nothing here is current. Retrying…", "bad"];
  if (state.broker_problem) {
    return [`No link to the MQTT broker (${state.broker_problem}). Nothing here is current. Retrying…`, "bad"];
  }
  if (!station) {
    const wanted = setting("station");
    return [`Connected to the broker. Waiting for ${wanted ? `station ${wanted}` : "a station"}…`, "idle"];
  }
  const heard =
    station.silent_s === null ? "It has sent no status" : `Last heard ${duration(station.silent_s)} ago`;
  const advice = "Check its power and network; there, run systemctl status rtm10.";
  if (station.condition === "offline") {
    return [`The station is offline. ${heard}; nothing here is current. ${advice}`, "bad"];
  }
  if (station.condition === "stale") {
    return [`The station has gone silent. ${heard}; nothing here is current. ${advice}`, "warn"];
  }
  return null;
}

function alarmBanner(station) {
  if (station?.condition !== "live" || !station.alarms.length) return null;
  const [mostUrgent, ...others] = station.alarms;
  const more = others.length ? ` (and ${others.length} more, under Health)` : "";
  const banner = withCode("p", `Alarm: ${mostUrgent.message}`, "bad");
  banner.append(more, withCode("span", mostUrgent.advice, "advice"));
  return banner;
}
