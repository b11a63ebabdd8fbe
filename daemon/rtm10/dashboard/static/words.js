// Numbers, times and the daemon's codes in plain words. An unknown code is shown as it is.

const STATES = new Map([
  ["connecting", ["Connecting to the instruments", "warn"]],
  ["spinning_up", ["Starting the feed", "warn"]],
  ["settling", ["Waiting for the signal to settle", "warn"]],
  ["observing", ["Observing", "good"]],
  ["calibrating", ["Calibrating on Cassiopeia A", "warn"]],
  ["stopped", ["Stopped", "warn"]],
  ["held", ["Held: stopped until a start", "warn"]],
  ["fault", ["Stopped by a fault", "bad"]],
]);

const FLAGS = new Map([
  ["warming_up", "Warming up: the spurious signal is not yet known"],
  ["provisional", "Provisional: the tracker is still learning"],
  ["ambiguous", "Ambiguous: may be off by whole 180° wraps"],
  ["uncalibrated", "Kelvin scale from the pole, not from Cas A"],
  ["no_scale", "No kelvin scale yet"],
  ["no_previous", "No previous turn to compare with"],
  ["incomplete", "Readings are missing from this turn"],
  ["interference", "Interference during this turn"],
  ["overload", "The voltmeter overloaded"],
  ["flat_signal", "The signal is flat: check the receiver"],
  ["bad_turn", "This turn could not be used"],
  ["outlier", "This turn lies far from the sky's circle"],
  ["spurious_jump", "The spurious signal has jumped"],
  ["clock_doubtful", "The station's clock is in doubt"],
  ["disturbed", "Disturbed: the signal is too unsteady to trust this TEC"],
  ["implausible", "Implausible: this TEC failed an independent check"],
  ["excluded", "Excluded: an amendment keeps this turn from the fit"],
]);

// These say nothing against the TEC. Any other flag does, even one that is unknown here.
// A test keeps the list equal to HARMLESS_FLAGS in science/records.py.
const HARMLESS = new Set(["uncalibrated", "no_previous"]);

const EVENTS = new Map([
  ["wave", "Wave"],
  ["sudden_increase", "Sudden increase"],
  ["storm", "Storm"],
]);

export const eventName = (kind) => EVENTS.get(kind) ?? kind;
export const eventTone = (kind) => (EVENTS.has(kind) ? kind : "muted");

export function eventSize({ kind, amplitude_tecu: amplitude, period_min: period }) {
  const size = `${kind === "wave" ? fixed(amplitude, 2) : signed(amplitude, 1)} TECU`;
  return period === null ? size : `${size}, period ${Math.round(period)} min`;
}

export const describeState = (state) => STATES.get(state) ?? [state, "idle"];
export const describeFlag = (flag) => FLAGS.get(flag) ?? flag;
export const castsDoubt = (flag) => flag !== "" && !HARMLESS.has(flag);

/** Like 2009-11-11 15:00:00.000, in UTC. Plotly takes such text as it is, in any time zone. */
export const stamp = (seconds) => new Date(seconds * 1000).toISOString().replace("T", " ").slice(0, -1);
export const dateAndTime = (seconds) => `${stamp(seconds).slice(0, -7)} UTC`;
export const timeOfDay = (seconds) => `${stamp(seconds).slice(-12, -4)} UTC`;

/** A time of day alone would pass for today's. */
export const whenMeasured = ({ time, current }) => (current ? timeOfDay(time) : dateAndTime(time));

export function duration(seconds) {
  if (seconds < 90) return `${Math.round(seconds)} s`;
  if (seconds < 90 * 60) return `${Math.round(seconds / 60)} min`;
  if (seconds < 48 * 3600) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86400)} days`;
}

export function fixed(value, digits) {
  const text = Math.abs(value).toFixed(digits);
  return value < 0 && Number(text) !== 0 ? `−${text}` : text;
}

export function signed(value, digits) {
  const text = fixed(value, digits);
  return value > 0 && Number(text) !== 0 ? `+${text}` : text;
}
