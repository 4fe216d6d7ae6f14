// The market view: pasted surfaces, dividends and fixings go into the request that the pricing view edits.

import { call, isAbort } from "../api.js";
import { button, byId, element, fault, fill, note } from "../dom.js";
import { field } from "../request/controls.js";
import { namesOf } from "../request/draft.js";
import { PasteError } from "../request/paste.js";
import { fitCards } from "./fit.js";
import { SHEETS } from "./sheets.js";

const TIMES = ["1M", "3M", "6M", "1Y", "2Y", "3Y", "5Y"];

export class MarketView {
  #editor;
  #running = null;

  constructor(editor) {
    this.#editor = editor;
    byId("market-asset").onchange = () => this.show();
  }

  show() {
    const request = this.#editor.draft();
    if (!request) {
      fill(byId("sheets"));
      fill(byId("fit"), fault("The request's JSON has no market with a list of assets. Correct it under Pricing."));
      return;
    }
    const [select, names] = [byId("market-asset"), namesOf(request)];
    const index = Math.max(names.indexOf(select.value), 0);
    fill(
      select,
      names.map((name) => element("option", { value: name }, name)),
    ).selectedIndex = index;
    fill(
      byId("sheets"),
      SHEETS.map((sheet) => this.#sheet(sheet, request, index)),
    );
    this.#fit(request, index);
  }

  #sheet({ title, field: name, example, read, write }, request, index) {
    const options = { class: "code", rows: 6, wrap: "off", spellcheck: "false", placeholder: example };
    const area = element("textarea", options, write(request.market.assets[index]));
    const said = element("div", { id: `about-${name}` });
    const apply = () => {
      const assets = structuredClone(request.market.assets);
      try {
        read(area.value, assets[index], assets);
      } catch (error) {
        if (!(error instanceof PasteError)) throw error;
        fill(said, fault(`${error.message} Nothing was changed.`));
        return;
      }
      request.market.assets = assets;
      this.#editor.load(request);
      area.value = write(assets[index]);
      fill(said);
      this.#fit(request, index);
    };
    area.addEventListener("change", apply);
    area.addEventListener("input", ({ inputType }) => inputType === "insertFromPaste" && apply());
    area.addEventListener(
      "paste",
      ({ clipboardData }) => clipboardData.getData("text/plain").trim().includes("\n") && area.select(),
    );
    return element("div", {}, field(title, area), said);
  }

  async #fit({ market }, index) {
    this.#running?.abort();
    const { signal } = (this.#running = new AbortController());
    // Alone, so that another asset's fault does not hide this one's fit.
    const { rate, date, day_count, dividend_model, factors } = market;
    const asset = market.assets[index];
    const body = JSON.stringify({
      market: { rate, date, day_count, dividend_model, factors, assets: [asset] },
      times: TIMES,
    });
    fill(byId("fit"), note("Fitting…"));
    try {
      fill(byId("fit"), fitCards(await call("POST", "v1/market", { body, signal }), asset, TIMES));
    } catch (error) {
      if (isAbort(error)) return;
      const [{ loc, msg }] = error.details;
      const place = loc.slice(loc[2] === "assets" ? 4 : 1).join(".");
      const text = place === "market.date" ? "Dates need a valuation date." : `${place}: ${msg}`;
      const useToday = () => {
        const request = this.#editor.draft();
        request.market.date = new Date().toLocaleDateString("sv");
        this.#editor.load(request);
        this.show();
      };
      fill(
        byId("fit"),
        element("div", { class: "card" }, fault(text), place === "market.date" && button("Use today", useToday)),
      );
    }
  }
}
