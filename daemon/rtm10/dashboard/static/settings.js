// The view's settings live in the address, so that a wall screen's bookmark restores them.

const current = () => new URLSearchParams(location.hash.slice(1));

export const setting = (name) => current().get(name);

export function addressWith(name, value) {
  const settings = current();
  settings.set(name, value);
  return `#${settings}`;
}

export function setSetting(name, value) {
  location.hash = addressWith(name, value);
}
