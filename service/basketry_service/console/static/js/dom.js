// Builds the page from nodes, never from markup, so that users' text stays text.

export const byId = (id) => document.getElementById(id);

/** `options` holds attributes, `on...` listeners and `--custom` style properties. False and null are left out. */
export function element(tag, options = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(options)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (name.startsWith("--")) node.style.setProperty(name, value);
    else if (isShown(value)) node.setAttribute(name, value);
  }
  return fill(node, children);
}

export function fill(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter(isShown));
  return node;
}

const isShown = (value) => value !== false && value !== null && value !== undefined;

/** Fills a node again, and gives the focus back to the control that has the same `data-key`. */
export function refill(node, ...children) {
  const key = node.contains(document.activeElement) && document.activeElement.dataset.key;
  fill(node, children);
  if (key) node.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus();
}

export const button = (label, onclick, options = {}) =>
  element("button", { type: "button", onclick, ...options }, label);
export const note = (...text) => element("p", { class: "note" }, text);
export const state = (mood, text) => element("span", { class: `state ${mood}` }, text);
export const fault = (text) => element("p", { class: "fault", role: "alert" }, text);

export function card(title, controls, ...content) {
  const head = element("div", { class: "card-head" }, element("h2", {}, title), controls);
  return element("section", { class: "card", "aria-label": title }, head, content);
}

/** Each row is a list of cells; anything that is not yet a cell is put into one. */
export function table(style, headings, rows) {
  const cell = (content) => (content instanceof HTMLTableCellElement ? content : element("td", {}, content));
  const head = element(
    "tr",
    {},
    headings.map((text) => (text ? element("th", { scope: "col" }, text) : cell(""))),
  );
  const body = rows.map((cells) => element("tr", {}, cells.map(cell)));
  const whole = element("table", { class: style }, element("thead", {}, head), element("tbody", {}, body));
  return element("div", { class: "scroller" }, whole);
}

export const rowHeading = (text) => element("th", { scope: "row", title: text }, text);

export function download(name, type, text) {
  const address = URL.createObjectURL(new Blob([text], { type }));
  element("a", { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}
