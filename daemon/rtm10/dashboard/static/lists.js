// The events and the station's log within the range shown, the latest first.

import { amendmentsInView } from "./amendments.js";
import { element, setChildren, setText } from "./dom.js";
import { addressWith } from "./settings.js";
import { dateAndTime, duration, eventName, eventSize, eventTone, stamp } from "./words.js";

const MAX_EVENTS = 200;
const FOLLOWED_S = 3600; // The station follows a sudden increase no longer.
const LOG_TONES = new Map([
  ["alarm_raised", "bad"],
  ["crash", "bad"],
  ["alarm_cleared", "good"],
  ["clock_step", "warn"],
  ["restore", "warn"],
  ["fresh_start", "warn"],
  ["amendment", "amended"],
]);

function line(time, ...parts) {
  const item = element("li", "");
  item.append(element("time", stamp(time).slice(0, -7)), ...parts);
  return item;
}

function lengthOf({ kind, start, end }) {
  if (end === null) return ", going on";
  if (kind === "sudden_increase" && end - start > FOLLOWED_S) return ", for over an hour";
  return end > start ? `, for ${duration(end - start)}` : "";
}

function eventLine(event) {
  const { kind, start, end } = event;
  const margin = Math.max(((end ?? start) - start) / 2, 7200);
  const at = (seconds) => `${stamp(seconds).slice(0, -7).replace(" ", "T")}Z`;
  const link = element("a", eventName(kind));
  link.href = addressWith({ from: at(start - margin), to: at((end ?? start + 2 * margin) + margin) });
  link.dataset.key = `${kind} ${start}`;
  link.style.setProperty("--tone", `var(--${eventTone(kind)})`);
  const text = element("span", "");
  text.append(link, ` ${eventSize(event)}${lengthOf(event)}`);
  return line(start, text);
}

export function showEvents(marks, [from, to]) {
  const events = (marks?.events ?? []).filter(({ start, end }) => start < to && (end ?? to) >= from);
  setChildren("event-list", events.slice(-MAX_EVENTS).reverse().map(eventLine));
  const total = events.length + (marks?.events_left_out ?? 0);
  const problem = marks?.problem ?? marks?.events_problem;
  let note = total > MAX_EVENTS ? `The latest ${MAX_EVENTS} of ${total}. Zoom in for the others.` : "";
  if (problem) note = `Events cannot be fetched: ${problem}.`;
  else if (!total) note = marks?.fresh && !marks.pending ? "No events." : "Fetching…";
  setText("events-note", note);
}

const outagesAt = (log, moment) => (log?.outages ?? []).filter(({ time, end }) => time < moment && (end ?? Infinity) > moment);

/** Why a range may have no results, by what the log says of the time before it. */
export function outageNotes(log, [from]) {
  return outagesAt(log, from).map(({ kind, time, end, message }) => {
    if (kind === "crash") return `The daemon ended without warning, and started again at ${dateAndTime(end)}.`;
    const when = `From ${dateAndTime(time)}${end === null ? " on" : ` to ${dateAndTime(end)}`}`;
    return kind === "exit" ? `${when}, the daemon did not run.` : `${when}: ${message.replace(/\.?$/, ".")}`;
  });
}

/** The amendments of the range come first, at their stretches' times: the log dates them when made. */
export function showLog(log, view) {
  const [from, to] = view.range;
  const amended = amendmentsInView(view).map(({ id, start, message }) => ({
    id,
    time: start,
    kind: "amendment",
    message: `Amendment ${id}. ${message}`,
  }));
  const leftOut = new Set([...amended.map(({ id }) => id), ...(view.marks.withdrawn_ids ?? [])]);
  const others = (log?.entries ?? []).filter(({ id, time }) => time >= from && time < to && !leftOut.has(id));
  const lasting = outagesAt(log, from)
    .filter(({ kind }) => kind !== "crash")
    .map((one) => ({ ...one, message: `${one.message} (Still so when this range begins.)` }));
  const entries = [...lasting, ...others, ...amended].reverse();
  const text = ({ kind, message }) => element("span", message, LOG_TONES.get(kind) ?? "");
  setChildren("log-list", entries.map((entry) => line(entry.time, text(entry))));
  let note = log?.cut ? "Only the latest entries. Zoom in for the others." : "";
  if (log?.problem) note = `The log cannot be fetched: ${log.problem}.${entries.length ? " Entries may be missing." : ""}`;
  else if (!entries.length && !note) note = log?.fresh && !log.pending ? "No entries." : "Fetching…";
  setText("log-note", note);
}
