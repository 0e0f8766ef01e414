// Every element is made here, and strings become text nodes, so no text of a run is ever read as markup.

const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat().filter((child) => child || child === 0));
  return element;
}

const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS(byId("lanes").namespaceURI, tag), attributes, children);

// classes("a", { b: true, c: false }) is "a b".
const classes = (always, flags) => [always, ...Object.keys(flags).filter((name) => flags[name])].join(" ");

const clamp = (value, least, most) => Math.max(least, Math.min(value, most));

// reveal scrolls a box, and no other, just far enough to show an element within it.
function reveal(box, element, leftInset = 0) {
  if (!element) return;
  const outer = box.getBoundingClientRect();
  const inner = element.getBoundingClientRect();
  const shift = (before, after) => (before < 0 ? before : clamp(after, 0, before));
  box.scrollTop += shift(inner.top - outer.top - 16, inner.bottom - outer.bottom + 24);
  box.scrollLeft += shift(inner.left - outer.left - leftInset, inner.right - outer.right + 40);
}
