// The choice between the final series and the live one, and the words that say which is shown.

import { byId, element, setChildren } from "./dom.js";
import { overlaps, plotData, waitedMs } from "./plot-data.js";
import { setting, setSettings } from "./settings.js";
import { dateAndTime } from "./words.js";

const LOOK_EVERY_MS = 15000;
const PATIENCE_MS = 1500; // Then the live series is fetched: an access list sends no refusal.

const choice = () => setting("series") ?? "final";

export function watchSeriesChoice() {
  for (const button of byId("series").children) {
    button.addEventListener("click", () => setSettings({ series: button.dataset.series }));
  }
}

/** Where the station has a final series, as `span`; null if the live one is chosen. */
export function finalExtent(station) {
  for (const button of byId("series").children) {
    button.setAttribute("aria-pressed", button.dataset.series === choice());
  }
  if (choice() === "live") return null;
  const reply = plotData("final_extent", station, [0, 1], Math.floor(Date.now() / LOOK_EVERY_MS));
  return reply ?? { unanswered: true, awaited: waitedMs("final_extent") < PATIENCE_MS };
}

/** As `plotData`, from the final series if that reaches into the range. */
export function meansData(view, station, extent, range, version) {
  if (extent?.awaited) return null;
  if (!overlaps(extent?.span, range)) return plotData(view, station, range, version);
  return plotData(`final_${view}`, station, range, [version, extent.revision]);
}

/** The live turns, with the final ones in the place of those within their span. */
export function spliced(live, { series, final: { span } }) {
  const rows = (source, keep) => source.time.flatMap((time, i) => (keep(time) ? [[source, i]] : []));
  const all = [...rows(live, (time) => time < span[0]), ...rows(series, () => true), ...rows(live, (time) => time >= span[1])];
  const columns = Object.keys(series).map((name) => [name, all.map(([source, i]) => source[name][i])]);
  const follows = ([source, i], at) => source.joined[i] && all[at - 1]?.[0] === source && all[at - 1][1] === i - 1;
  return { ...Object.fromEntries(columns), joined: all.map(follows) };
}

function whyLive(extent, reply, range) {
  const problem = extent?.problem ?? reply?.final_problem ?? reply?.problem;
  if (extent === null) return "";
  if (extent.unanswered) return "Asking for the final one…";
  if (extent.span === null) return "The station has no final series yet.";
  if (extent.span?.[1] <= range[0]) return `The final one ends at ${dateAndTime(extent.span[1])}.`;
  if (extent.span?.[0] >= range[1]) return `The final one begins at ${dateAndTime(extent.span[0])}.`;
  if (problem) return `The final one cannot be fetched: ${problem}.`;
  return reply?.fresh ? "The final one has nothing here." : "Fetching the final one…";
}

function whenMade(made) {
  if (!made) return ".";
  const [first, last] = made.map(dateAndTime);
  return first === last ? `, made ${last}.` : `, made between ${first} and ${last}.`;
}

/**
 * Says which series is drawn. `final` comes with the drawn values, never from the choice, and is
 * null if all are live. `first` is the time of the first value.
 */
export function showSeriesNote(id, { extent, reply, final, range, first }, warning = "") {
  const [from, to] = final?.span ?? [];
  const words = final
    ? [
        whenMade(final.made),
        from > Math.max(range[0], first) && `Live before ${dateAndTime(from)}.`,
        to < range[1] && `Live from ${dateAndTime(to)} on.`,
      ]
    : [", as it was published.", whyLive(extent, reply, range)];
  setChildren(id, [
    element("b", final ? "Final series" : "Live series", final ? "final" : ""),
    element("span", words.filter(Boolean).join(" ")),
    element("span", warning && ` ${warning}`, "warn"),
  ]);
}
