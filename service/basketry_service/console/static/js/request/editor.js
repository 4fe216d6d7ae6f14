// One request, edited as a form or as JSON.

import { byId, fill, refill } from "../dom.js";
import { keep, recall } from "../storage.js";
import { Controls } from "./controls.js";
import { askAboutDoubts } from "./doubts.js";
import { byPosition, fitsForm, prettyJson } from "./draft.js";
import { formOf, greekBoxes } from "./form.js";
import { clearRefusals, refuseInForm, refuseInJson, selectPath } from "./refusals.js";

const BLANK = {
  market: { rate: 0.03, assets: [{ name: "Asset1", spot: 100, volatility: 0.2 }] },
  contract: { type: "option", right: "call", strike: 100, maturity: 1 },
};

export class Editor {
  #request;
  #inJson = false;
  #onChange;

  /** The small percentages that the user has confirmed. */
  meant = new Set();
  /** Terms that a change of contract has displaced. */
  setAside = {};

  /** `solve(title, input)` answers a Solve button. */
  constructor(onChange, solve) {
    this.solve = solve;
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

  /** Brings back the work from before a reload. Returns whether there was any. */
  restore() {
    const kept = recall("request");
    if (!kept) return false;
    Object.assign(this, { meant: new Set(kept.meant), setAside: kept.setAside });
    this.#inJson = kept.json !== null;
    this.#request = kept.request;
    this.redraw();
    if (this.#inJson) byId("json").value = kept.json;
    return true;
  }

  /** A copy of the request, for another view to change and `load`. Null if the form could not show it. */
  draft() {
    try {
      const request = JSON.parse(this.text);
      return fitsForm(request) && request.market.assets.length > 0 ? request : null;
    } catch {
      return null;
    }
  }

  /** Returns whether the user now has a question to answer. */
  askAboutDoubts() {
    this.showRefusals([]);
    return !this.#inJson && askAboutDoubts(byId("form"), this.meant);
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
    const json = this.#inJson ? byId("json").value : null;
    keep("request", { request: this.#request, json, meant: [...this.meant], setAside: this.setAside });
    this.#onChange();
  }

  redraw() {
    byId("form").hidden = byId("greeks").hidden = this.#inJson;
    byId("json-pane").hidden = !this.#inJson;
    byId("as-form").ariaPressed = !this.#inJson;
    byId("as-json").ariaPressed = this.#inJson;
    if (this.#inJson) byId("json").value = prettyJson(this.#request);
    else {
      const controls = new Controls(this.#request, this);
      refill(byId("form"), formOf(controls));
      fill(byId("greeks"), greekBoxes(controls));
    }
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
