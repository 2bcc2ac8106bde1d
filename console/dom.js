// Text only ever reaches the page as text nodes. The Content-Security-Policy forbids the rest.

export const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export function element(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function svgElement(tag, attributes = {}, ...children) {
  return filled(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
}

/** Skips an unchanged text, so that a selection survives and a screen reader doesn't repeat it. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** A list that reuses its DOM nodes across updates, so that they keep focus and state. */
export class KeyedList {
  #rows = new Map();

  /**
   * `create(item)` returns `{ node, update(item) }`. `focusFallback` gets the focus if the focused
   * row is removed.
   */
  constructor(parent, create, focusFallback) {
    Object.assign(this, { parent, create, focusFallback });
  }

  /** Each item has a unique `key`. */
  show(items) {
    const focused = this.parent.contains(document.activeElement) && document.activeElement;
    const keys = new Set(items.map(({ key }) => key));
    for (const [key, { node }] of this.#rows) {
      if (keys.has(key)) continue;
      node.remove();
      this.#rows.delete(key);
    }
    items.forEach((item, index) => {
      if (!this.#rows.has(item.key)) this.#rows.set(item.key, this.create(item));
      const { node, update } = this.#rows.get(item.key);
      update(item);
      const present = this.parent.children[index] ?? null;
      if (present !== node) this.parent.insertBefore(node, present);
    });
    if (focused && focused !== document.activeElement) {
      (focused.isConnected ? focused : this.focusFallback).focus({ preventScroll: true });
    }
  }
}
