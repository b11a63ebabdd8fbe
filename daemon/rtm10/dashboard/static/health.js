// The daemon's state, its devices and its alarms.

import { byId, element, setChildren, setText, withCode } from "./dom.js";
import { dateAndTime, describeState, duration } from "./words.js";

const HEALTH = { ok: ["working", "good"], failed: ["failed", "bad"], unknown: ["not yet tried", "idle"] };
const MAX_SKEW_S = 60; // A quarter of a degree of sky, or a broken clock at one end.
const MAX_QUIET_BACKLOG = 2; // A result or two is always on its way.

export function showHealth(station) {
  const { status } = station;
  const live = station.condition === "live";
  const [words, tone] = status ? describeState(station.state) : ["Unknown", "idle"];
  setText("state", live || !status ? words : `Last reported: ${words.toLowerCase()}`);
  byId("state").className = live ? tone : "idle";
  setChildren("devices", Object.entries(status?.devices ?? {}).map(deviceLine));

  const alarms = station.alarms.map(({ message, since, advice }) => {
    const line = withCode("li", `${message} `, "bad");
    line.append(element("small", `Since ${dateAndTime(since)}`), withCode("span", advice, "advice"));
    return line;
  });
  if (live && !alarms.length) alarms.push(element("li", "No alarms", "good"));
  const notices = live ? noticesFor(station).map((text) => element("li", text, "warn")) : [];
  setChildren("alarms", [...alarms, ...notices]);
}

function deviceLine([name, { health, detail }]) {
  const [words, tone] = HEALTH[health];
  const line = element("li", `${name.charAt(0).toUpperCase()}${name.slice(1)} `, `dot ${tone}`);
  line.append(element("small", detail ? `${words}: ${detail}` : words));
  return line;
}

function noticesFor({ status, clock_skew_s, history_problem }) {
  const skew = Math.abs(clock_skew_s ?? 0);
  return [
    status.backlog > MAX_QUIET_BACKLOG && `${status.backlog} results are still to be sent.`,
    skew > MAX_SKEW_S && `The station's clock and the dashboard's differ by ${duration(skew)}.`,
    history_problem && `Earlier results are missing here: ${history_problem}.`,
  ].filter(Boolean);
}
