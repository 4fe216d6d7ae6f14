// Controls bound to a place in the request. That place, in `data-key`, is also how a refusal finds its control.

import { button, element } from "../dom.js";
import { isObject, setAt, valueAt } from "./draft.js";

export const keyOf = (path) => path.join(".");

export const field = (label, control, style = "") =>
  element("label", { class: `field ${style}` }, element("span", {}, label), control);

export const fields = (...members) => element("div", { class: "fields" }, members);

export const section = (title, path, ...content) =>
  element("fieldset", { class: "fault-home", "data-key": keyOf(path) }, element("legend", {}, title), content);

export class Controls {
  /** `editor` has `changed()`, `redraw()` and `showInJson(path)`. */
  constructor(request, editor) {
    Object.assign(this, { request, editor });
  }

  /** `store` replaces the plain assignment, where an edit changes more than one value. */
  input(path, notation, { value = valueAt(this.request, path), store, tag = "input", ...options } = {}) {
    if (isObject(value)) return this.inJson(path, String(value.type ?? "JSON"));
    const node = element(tag, { "data-key": keyOf(path), spellcheck: "false", ...options });
    node.value = value === undefined || value === null ? "" : notation.write(value);
    node.addEventListener("input", () => {
      this.#store(path, notation.read(node.value), store);
      this.editor.changed();
    });
    return node;
  }

  /** `choices` are pairs of a value and its title; the first is the default. */
  select(path, choices, { value = valueAt(this.request, path) ?? choices[0][0], store } = {}) {
    const known = choices.some(([choice]) => choice === value) ? choices : [...choices, [value, String(value)]];
    const options = known.map(([choice, title]) => element("option", { value: choice }, title));
    const node = element("select", { "data-key": keyOf(path) }, options);
    node.value = value;
    node.addEventListener("change", () => this.reshape(() => this.#store(path, node.value, store)));
    return node;
  }

  /** Makes a change after which the form needs other controls. */
  reshape(change) {
    change();
    this.editor.changed();
    this.editor.redraw();
  }

  inJson(path, label) {
    const options = { class: "in-json", title: "Edit in the JSON", "data-key": keyOf(path) };
    return button(`${label}…`, () => this.editor.showInJson(path), options);
  }

  #store(path, value, store) {
    if (store) store(value);
    else setAt(this.request, path, value);
  }
}
