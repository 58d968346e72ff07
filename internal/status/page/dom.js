// Elements are built here, and data enters them only as text nodes and attribute values.

export const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(typeof attributes === "string" ? { class: attributes } : attributes)) {
    if (value) element.setAttribute(name, value);
  }
  element.append(...children.flat().filter(Boolean));
  return element;
}

// h makes an element. attributes is an object, or the class alone. Children that are falsy are left out.
export const h = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

const svg = (tag, attributes, ...children) => fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const state = (tone, text) => h("span", `state ${tone}`, text);

// update gives parent these children, and keeps the nodes that it can, so that focus and selected text outlast a refresh.
export function update(parent, ...children) {
  children.forEach((next, i) => {
    const old = parent.childNodes[i];
    if (!old) parent.append(next);
    else if (old.nodeType !== Node.ELEMENT_NODE || old.nodeName !== next.nodeName) old.isEqualNode(next) || old.replaceWith(next);
    else {
      for (const name of old.getAttributeNames()) next.hasAttribute(name) || old.removeAttribute(name);
      for (const { name, value } of next.attributes) old.getAttribute(name) === value || old.setAttribute(name, value);
      update(old, ...next.childNodes);
    }
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}

// showFault shows an error with its hint, or hides the box if there is none.
export function showFault(box, error) {
  box.hidden = !error;
  update(box, ...(error ? [h("p", "", error.message), h("p", "code", error.hint)] : []));
}

// plot draws a bar for each value, the last at the right edge, in a row that has room for so many slots.
export function plot(values, slots, label) {
  const peak = Math.max(...values) || 1;
  const bars = values.map((v, i) => (v ? `M${slots - values.length + i} 100v-${Math.max(2, (100 * v) / peak).toFixed(1)}h.75V100z` : ""));
  return svg("svg", { class: "plot", viewBox: `0 0 ${slots} 100`, preserveAspectRatio: "none", role: "img", "aria-label": label },
    svg("path", { d: bars.join("") }));
}
