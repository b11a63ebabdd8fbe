// The view's settings live in the address, so that a wall screen's bookmark restores them.

const current = () => new URLSearchParams(location.hash.slice(1));

const CHOICES = {
  hours: ["6", "24", "168", "720", "8760"],
  picture: ["month", "year"],
  series: ["final", "live"],
  theme: ["auto", "light", "dark"],
};

const allowed = (name, value) => !Object.hasOwn(CHOICES, name) || CHOICES[name].includes(value);

/** Null if it is not given, or has a value that it cannot have. */
export const setting = (name) => (allowed(name, current().get(name)) ? current().get(name) : null);

export const mistakesInAddress = () =>
  [...current()]
    .filter(([name, value]) => !allowed(name, value))
    .map(([name, value]) => `The link's “${name}=${value}” is ignored: it may be ${CHOICES[name].join(", ")}.`);

export function nextChoice(name) {
  const choices = CHOICES[name];
  return choices[(choices.indexOf(setting(name) ?? choices[0]) + 1) % choices.length];
}

/** A null removes its setting. */
export function addressWith(changes) {
  const settings = current();
  for (const [name, value] of Object.entries(changes)) {
    if (value === null) settings.delete(name);
    else settings.set(name, value);
  }
  return `#${settings}`.replaceAll("%3A", ":");
}

export function setSettings(changes) {
  location.hash = addressWith(changes);
}

/** Names the station shown, so that a copied link cannot open another's data. Back ignores this. */
export function pinStation(name) {
  if (!setting("station")) history.replaceState(null, "", addressWith({ station: name }));
}
