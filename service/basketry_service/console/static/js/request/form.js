// The form: the common part of a request. The rest stays in the JSON.

import { button, element, note } from "../dom.js";
import { capitalised, counted, METHODS } from "../format.js";
import { addRow, assetTable } from "./assets.js";
import { field, fields, section } from "./controls.js";
import { contractSection } from "./contract.js";
import { correlationSection } from "./correlation.js";
import { date, number, rate } from "./notations.js";

export const GREEKS = ["delta", "gamma", "vega", "rho", "theta", "correlation", "dividend", "vega_buckets"];
const SHOWN = {
  request: ["market", "contract", "tolerance", "greeks", "method"],
  market: ["rate", "assets", "correlation", "date"],
  method: ["name"],
};

export function formOf(controls) {
  // The grid is labelled with the assets' names. It is redrawn alone, so that typing a name keeps its place.
  let correlation = correlationSection(controls);
  const relabel = () => correlation?.replaceWith((correlation = correlationSection(controls)));
  return [marketSection(controls, relabel), contractSection(controls), correlation, outputSection(controls)];
}

function marketSection(controls, onRename) {
  const { request } = controls;
  const add = button("Add an asset", () => controls.reshape(() => addRow(request)), { "data-key": "add-asset" });
  const extras = request.market.assets.flatMap(({ name, dividends, fixings, quanto }) => {
    const [paid, fixed] = [dividends?.length, Object.keys(fixings ?? {}).length];
    const parts = [paid && counted(paid, "dividend"), fixed && counted(fixed, "fixing"), quanto && "a quanto"].filter(
      Boolean,
    );
    return parts.length ? [`${name} has ${parts.join(", ")}.`] : [];
  });
  return section(
    "Market",
    ["market"],
    assetTable(controls, onRename),
    fields(
      field("Interest rate %", controls.input(["market", "rate"], rate)),
      field("Valuation date", controls.input(["market", "date"], date, { placeholder: "YYYY-MM-DD" })),
      add,
    ),
    extras.length > 0 && note(extras.join(" ")),
  );
}

function outputSection(controls) {
  const { request } = controls;
  const method = controls.select(["method", "name"], [["auto", "Automatic"], ...Object.entries(METHODS)], {
    store: (name) => (request.method = { name }),
  });
  const tolerance = controls.input(["tolerance"], number, { placeholder: "1 bp of notional" });
  const unshown = Object.entries({ request, market: request.market, method: request.method ?? {} }).flatMap(
    ([part, members]) => Object.keys(members).filter((name) => !SHOWN[part].includes(name)),
  );
  return section(
    "Accuracy",
    [],
    fields(field("Tolerance", tolerance), field("Method", method)),
    unshown.length > 0 && note(`Also set, in the JSON: ${unshown.join(", ")}.`),
  );
}

export const greekBoxes = (controls) => GREEKS.map((greek) => greekBox(controls, greek));

function greekBox({ request, editor }, greek) {
  function toggle(event) {
    const others = (request.greeks ?? []).filter((other) => other !== greek);
    request.greeks = event.target.checked ? [...others, greek] : others;
    editor.changed();
  }
  const box = element("input", { type: "checkbox", checked: request.greeks?.includes(greek), onchange: toggle });
  return element("label", {}, box, capitalised(greek));
}
