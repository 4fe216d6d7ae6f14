// One request, edited as a form or as JSON.

import { byId, refill } from "../dom.js";
import { Controls } from "./controls.js";
import { byPosition, fitsForm, prettyJson } from "./draft.js";
import { formOf } from "./form.js";
import { clearRefusals, refuseInForm, refuseInJson, selectPath } from "./refusals.js";

const BLANK = {
  market: { rate: 0.03, assets: [{ name: "Asset1", spot: 100, volatility: 0.2 }] },
  contract: { type: "option", right: "call", strike: 100, maturity: 1 },
};

export class Editor {
  #request;
  #inJson = false;
  #onChange;

  constructor(onChange) {
    this.#onChange = onChange;
    byId("as-json").addEventListener("click", () => this.showInJson());
    byId("as-form").addEventListener("click", () => this.#showInForm());
    byId("json").addEventListener("input", () => this.changed());
  }

  load(request = BLANK) {
    this.#request = structuredClone(request);
    byPosition(this.#request);
    this.redraw();
    this.changed();
  }

  /** JSON goes to the service as typed, so that it is the service that judges it. */
  get text() {
    return this.#inJson ? byId("json").value : prettyJson(this.#request);
  }

  /** The request, or null after saying why the JSON cannot be read. */
  parsed() {
    try {
      return JSON.parse(this.text);
    } catch (error) {
      this.showRefusals([{ loc: [], msg: `This is not JSON: ${error.message}`, type: "json_invalid" }]);
      return null;
    }
  }

  changed() {
    clearRefusals(byId("request"));
    this.#onChange();
  }

  redraw() {
    byId("form").hidden = this.#inJson;
    byId("json-pane").hidden = !this.#inJson;
    byId("as-form").ariaPressed = !this.#inJson;
    byId("as-json").ariaPressed = this.#inJson;
    if (this.#inJson) byId("json").value = prettyJson(this.#request);
    else refill(byId("form"), formOf(new Controls(this.#request, this)));
  }

  showRefusals(details) {
    clearRefusals(byId("request"));
    if (details.length === 0) return;
    if (this.#inJson) refuseInJson(byId("json"), details);
    else refuseInForm(byId("form"), details);
  }

  showInJson(path) {
    if (this.#inJson) return;
    this.#inJson = true;
    this.showRefusals([]);
    this.redraw();
    if (path) selectPath(byId("json"), path);
  }

  #showInForm() {
    const request = this.#inJson && this.parsed();
    if (!request) return;
    if (!fitsForm(request)) {
      this.showRefusals([{ loc: [], msg: "The form needs a market with a list of assets, and a contract." }]);
      return;
    }
    this.#inJson = false;
    this.load(request);
  }
}
