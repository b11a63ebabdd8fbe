// Asks the dashboard process for what is known of a range of time.

const TIMEOUT_MS = 90000;
const RETRY_MS = 10000;
const MORE_MS = 300;
const asked = new Map();
let changed = () => {};
let replies = 0;

export const overlaps = (span, [from, to]) => Boolean(span) && span[0] < to && span[1] > from;

export function watchPlotData(onChange) {
  changed = onChange;
}

/**
 * The latest reply of this view for this station's archive, or null before the first.
 * It asks again, one request at a time, when the range or `version` changes, and while more is
 * to come. Until then the reply may be of an earlier range, and `fresh` is false.
 * A request that fails adds its `problem` to what was fetched before of that range.
 */
export function plotData(view, station, [from, to], version = null) {
  const owner = `${station.name} ${station.archive}`;
  if (asked.get(view)?.owner !== owner) asked.set(view, { owner, reply: null, sinceMs: performance.now() });
  const state = asked.get(view);
  const query = `${new URLSearchParams({ station: station.name, from, to })}`;
  const key = JSON.stringify([query, version, station.condition]);
  if (!state.busy && (state.key !== key || performance.now() >= state.againAt)) ask(view, query, [from, to], key, state);
  return state.reply && { ...state.reply, fresh: state.query === query };
}

/** How long ago this view was first asked for, of the station now shown. */
export const waitedMs = (view) => performance.now() - asked.get(view).sinceMs;

async function ask(view, query, range, key, state) {
  state.busy = true;
  let reply;
  try {
    const response = await fetch(`past/${view}?${query}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (!response.ok) throw new Error(response.statusText);
    reply = await response.json();
  } catch {
    reply = { problem: "the dashboard process does not answer" };
  }
  const failedWholly = reply.problem && Object.keys(reply).length === 1;
  if (failedWholly && overlaps(state.range, range)) reply = { ...state.reply, ...reply };
  else state.range = range;
  const failed = reply.problem || reply.final_problem || reply.events_problem || reply.maps_problem || reply.amendments_problem;
  const wait = reply.pending && !reply.problem ? MORE_MS : failed ? RETRY_MS : Infinity;
  Object.assign(state, { busy: false, key, query, againAt: performance.now() + wait });
  state.reply = { ...reply, number: ++replies };
  changed();
}

/** A line that says what is still to come or cannot be had; empty if all is there. */
export function progressOf(reply, what) {
  if (reply?.problem) return `${what} cannot be fetched: ${reply.problem}.`;
  if (reply?.pending) return `Fetching from the station: ${reply.pending} days to go…`;
  return "";
}
