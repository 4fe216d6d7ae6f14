// Controls bound to a place in the request. That place, in `data-key`, is also how a refusal finds its control.

import { button, element } from "../dom.js";
import { isObject, keyOf, setAt, valueAt } from "./draft.js";
import { doubtKey } from "./doubts.js";
import { isBlock, PasteError } from "./paste.js";

export const field = (label, control, style = "") =>
  element("label", { class: `field ${style}` }, element("span", {}, label), control);

export const fields = (...members) => element("div", { class: "fields" }, members);

export const section = (title, path, ...content) =>
  element("fieldset", { class: "fault-home", "data-key": keyOf(path) }, element("legend", {}, title), content);

export class Controls {
  /** `editor` is the `Editor` that holds the request. */
  constructor(request, editor) {
    Object.assign(this, { request, editor });
  }

  /** `store` replaces the plain assignment, where an edit changes more than one value. */
  input(path, notation, { value = valueAt(this.request, path), store, tag = "input", ...options } = {}) {
    if (isObject(value)) return this.inJson(path, String(value.type ?? "JSON"));
    const node = element(tag, { "data-key": keyOf(path), spellcheck: "false", ...options });
    node.value = value === undefined || value === null ? "" : notation.write(value);
    Object.assign(node, { notation });
    node.addEventListener("change", () => {
      const typed = notation.read(node.value);
      if (notation.isEchoed && typed !== undefined) node.value = notation.write(typed);
    });
    node.addEventListener("input", () => {
      if (notation.least && node.value.includes("%"))
        this.editor.meant.add(doubtKey(notation, notation.read(node.value)));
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

  solveButton(title, input) {
    const options = {
      class: "plain solve",
      title: "Find the value that gives a price",
      "data-solves": input.dataset.key,
    };
    return input.notation && button("Solve", () => this.editor.solve(title, input), options);
  }

  /** A field with a Solve button, which stands outside the label so as to be no part of the field's name. */
  solvable(label, input) {
    return element("div", { class: "solvable" }, field(label, input), this.solveButton(label.replace(" %", ""), input));
  }

  /** Hands a block of pasted cells to `place`, whose `PasteError` is shown in the section at `path`. */
  paste(event, path, place) {
    const text = event.clipboardData.getData("text/plain");
    if (!isBlock(text)) return;
    event.preventDefault();
    try {
      this.reshape(() => place(text));
    } catch (error) {
      if (!(error instanceof PasteError)) throw error;
      this.editor.showRefusals([{ loc: ["body", ...path], msg: error.message }]);
    }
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
