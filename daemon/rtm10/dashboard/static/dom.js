// Text from MQTT reaches the page only through textContent, so it can never become markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

/** Text in which `backticks` mark commands and keys. */
export function withCode(tag, text, className = "") {
  const whole = element(tag, "", className);
  whole.append(...text.split("`").map((part, i) => (i % 2 ? element("code", part) : part)));
  return whole;
}

/**
 * Changes only what differs, so that focus, selection and screen readers are not disturbed.
 * The focus follows an element's `data-key` when the order changes.
 */
export function setChildren(id, children) {
  const parent = byId(id);
  const key = parent.contains(document.activeElement) && document.activeElement.dataset.key;
  update(parent, children);
  if (!key || document.activeElement.dataset.key === key) return;
  const moved = [...parent.querySelectorAll("[data-key]")].find((each) => each.dataset.key === key);
  moved?.focus({ preventScroll: true });
}

function update(parent, nodes) {
  nodes.forEach((node, i) => {
    const old = parent.childNodes[i];
    if (!old) parent.append(node);
    else if (old.isEqualNode(node)) return;
    else if (!node.tagName || old.tagName !== node.tagName) old.replaceWith(node);
    else {
      for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
      for (const { name, value } of node.attributes) old.setAttribute(name, value);
      update(old, [...node.childNodes]);
    }
  });
  while (parent.childNodes.length > nodes.length) parent.lastChild.remove();
}
