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

/** Leaves the same text alone, so that a selection in it lasts and nothing is read out again. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Children that stay the same nodes from one update to the next, and so keep focus and state. */
export class KeyedList {
  #rows = new Map();

  /** `create(item)` returns `{ node, update(item) }`. `refuge` gets the focus of a row that goes. */
  constructor(parent, create, refuge) {
    Object.assign(this, { parent, create, refuge });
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
      (focused.isConnected ? focused : this.refuge).focus({ preventScroll: true });
    }
  }
}
