// Elements are built from text alone, so that no name or note can become markup.

export const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else element.setAttribute(name, value);
  }
  element.append(...children.filter((child) => child || child === 0));
  return element;
}

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const hint = (text) => html("p", { class: "hint" }, text);

export const stroke = (colour, style = "") => html("i", { class: `stroke ${style}`, style: `color: ${colour}` });

export function showProblem(message) {
  byId("problem").textContent = message ? message[0].toUpperCase() + message.slice(1) : "";
  byId("problem").hidden = !message;
}
