// The feed's angle as last measured. It is not animated between marks: a jam must show.

import { byId, setText } from "./dom.js";
import { fixed, whenMeasured } from "./words.js";

export function showFeed({ sample, status }) {
  byId("feed").classList.toggle("old", !sample?.current || status.state !== "observing");
  byId("needle").toggleAttribute("hidden", !sample);
  // Position angles rise anticlockwise as one faces the pole; SVG turns the other way.
  byId("needle").setAttribute("transform", `rotate(${-(sample?.angle_deg ?? 0)})`);
  setText("angle", sample ? `${fixed((Math.round(sample.angle_deg * 10) / 10) % 360, 1)}°` : "—");
  setText("angle-note", sample ? `at ${whenMeasured(sample)}` : "No reading yet");
}
