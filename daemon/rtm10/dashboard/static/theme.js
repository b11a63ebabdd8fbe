// Light or dark: the system's choice, unless the address says otherwise.

import { byId } from "./dom.js";
import { nextChoice, setting, setSettings } from "./settings.js";

const systemDark = matchMedia("(prefers-color-scheme: dark)");

const choice = () => setting("theme") ?? "auto";

export function applyTheme() {
  const system = systemDark.matches ? "dark" : "light";
  document.documentElement.dataset.theme = choice() === "auto" ? system : choice();
  byId("theme").textContent = `Theme: ${choice()}`;
}

export function watchTheme(onChange) {
  systemDark.addEventListener("change", onChange);
  byId("theme").addEventListener("click", () => setSettings({ theme: nextChoice("theme") }));
}

export const colour = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
