// Puts each of the service's refusals beside the field at fault.

import { fault } from "../dom.js";
import { keyOf } from "./draft.js";

const JSON_TOKEN = /"(?:[^"\\]|\\.)*"\s*:?|[{}[\],]|[^\s{}[\],"]+/g;

const pathOf = (detail) => detail.loc.slice(1);

export function clearRefusals(root) {
  for (const message of root.querySelectorAll(".fault")) message.remove();
  for (const control of root.querySelectorAll("[aria-invalid]")) {
    control.removeAttribute("aria-invalid");
    control.removeAttribute("aria-describedby");
  }
}

export function refuseInForm(form, details) {
  const places = details.map((detail) => nearest(form, pathOf(detail)));
  const said = new Map();
  details.forEach((detail, index) => {
    const place = places[index];
    const isControl = place.matches("input, select, textarea");
    const isExact = place.dataset.key === keyOf(pathOf(detail));
    const text =
      isControl && place.value === "" ? "Fill this in." : isExact ? inFormWords(detail, place) : located(detail);
    // One message serves all the cells of a table that have the same fault.
    const anchor = anchorOf(place);
    if (said.get(anchor)?.textContent !== text) {
      said.set(anchor, Object.assign(fault(text), { id: `fault-${index}` }));
      endOfLine(anchor).after(said.get(anchor));
    }
    if (isControl) mark(place, said.get(anchor));
  });
  form.querySelector(".fault").scrollIntoView({ block: "nearest" });
  places[0].focus();
  if (details[0].line) selectAt(places[0], details[0].line, details[0].column);
}

const anchorOf = (place) =>
  place.closest(".solvable") ?? place.closest(".field, .scroller") ?? place.closest(".fault-home").lastElementChild;

export function placeBeside(control, message) {
  endOfLine(anchorOf(control)).after(message);
  mark(control, message);
}

/** The service speaks of JSON and decimals, and the form of typing and percent. */
function inFormWords({ type, msg }, { notation }) {
  if (type === "float_type") return "Type a number such as 1000.5 or 1000,5. In 1,000 the comma could be either mark.";
  if (type === "date")
    return "Type a date such as 2027-06-18 or 18.06.2027. A time may also be years, or a tenor such as 6M.";
  if (!notation?.least) return msg;
  const [, limit] = msg.match(/(?:limit of|that is [a-z ]+) (-?[\d.]*\d)/) ?? [];
  if (type === "percentage") return `This is beyond the limit of ${notation.write(Number(limit))}%.`;
  return limit ? msg.replace("Send", "Type").replace(limit, `${notation.write(Number(limit))}%`) : msg;
}

export function refuseInJson(textarea, details) {
  const messages = details.map((detail, index) => Object.assign(fault(located(detail)), { id: `fault-${index}` }));
  textarea.after(...messages);
  mark(textarea, messages[0]);
  const [, line, column] =
    details[0].type === "json_invalid" ? (details[0].msg.match(/line (\d+) column (\d+)/) ?? []) : [];
  if (line) selectAt(textarea, Number(line), Number(column));
  else selectPath(textarea, pathOf(details[0]));
  messages[0].scrollIntoView({ block: "nearest" });
}

/** Selects the JSON token that comes nearest to `path`. */
export function selectPath(textarea, path) {
  const here = [];
  let best = { depth: 0, start: 0, end: 0 };
  for (const { 0: token, index } of textarea.value.matchAll(JSON_TOKEN)) {
    if (token === "}" || token === "]") here.pop();
    else if (token === ",") here.push(typeof here.at(-1) === "number" ? here.pop() + 1 : here.pop() && null);
    else {
      if (token.endsWith(":")) here[here.length - 1] = token.slice(1, token.lastIndexOf('"'));
      if (here.length > best.depth && here.every((step, depth) => step === path[depth])) {
        best = { depth: here.length, start: index, end: index + token.length };
      }
      if (token === "{" || token === "[") here.push(token === "[" ? 0 : null);
    }
  }
  select(textarea, best.start, best.end);
}

const located = (detail) => (pathOf(detail).length ? `${keyOf(pathOf(detail))}: ${detail.msg}` : detail.msg);

/** The control for `path`; else the first one inside it; else the same for the path's parent. */
function nearest(form, path) {
  const key = CSS.escape(keyOf(path));
  const found = form.querySelector(`[data-key="${key}"]`) ?? form.querySelector(`[data-key^="${key}."]`);
  return found ?? nearest(form, path.slice(0, -1));
}

/** A message spans the form, so it goes after the last field on its line. */
function endOfLine(node) {
  const bottom = (each) => each.getBoundingClientRect().bottom;
  const next = node.nextElementSibling;
  return next && Math.abs(bottom(next) - bottom(node)) < 1 ? endOfLine(next) : node;
}

function mark(control, message) {
  control.setAttribute("aria-invalid", "true");
  control.setAttribute("aria-describedby", message.id);
}

function selectAt(textarea, line, column) {
  if (!textarea.setSelectionRange) return;
  const above = textarea.value.split("\n").slice(0, line - 1);
  const start = above.reduce((length, text) => length + text.length + 1, 0) + Math.max(column - 1, 0);
  select(textarea, start, start + (textarea.value.slice(start).match(/^\w+/)?.[0].length ?? 1));
}

function select(textarea, start, end) {
  const line = textarea.value.slice(0, start).split("\n").length;
  textarea.focus();
  textarea.setSelectionRange(start, end);
  textarea.scrollTop = line * parseFloat(getComputedStyle(textarea).lineHeight) - textarea.clientHeight / 2;
}
