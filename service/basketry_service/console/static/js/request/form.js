// The form: the common part of a request. The rest stays in the JSON.

import { button, element, note, table } from "../dom.js";
import { capitalised, METHODS } from "../format.js";
import { field, fields, keyOf, section } from "./controls.js";
import { contractSection } from "./contract.js";
import { correlationSection } from "./correlation.js";
import { addAsset, namesOf, removeAsset } from "./draft.js";
import { number, percent, plain } from "./notations.js";

const GREEKS = ["delta", "gamma", "vega", "rho", "theta", "correlation"];
const SHOWN = {
  request: ["market", "contract", "tolerance", "greeks", "method"],
  market: ["rate", "assets", "correlation", "date"],
  method: ["name"],
};

export function formOf(controls) {
  // The grid is labelled with the assets' names. It is redrawn alone, so that typing a name keeps its place.
  let correlation = correlationSection(controls);
  const relabel = () => correlation?.replaceWith((correlation = correlationSection(controls)));
  return [marketSection(controls, relabel), correlation, contractSection(controls), outputSection(controls)];
}

function marketSection(controls, onRename) {
  const { request } = controls;
  const hasWeights = request.contract.type === "option";
  const headings = ["Asset", "Spot", "Volatility %", "Yield %", ...(hasWeights ? ["Weight"] : []), ""];
  const rows = request.market.assets.map((_, index) => assetRow(controls, index, hasWeights, onRename));
  const add = button("Add an asset", () => controls.reshape(() => addAsset(request)), { "data-key": "add-asset" });
  return section(
    "Market",
    ["market"],
    table("entry", headings, rows),
    fields(
      field("Interest rate %", controls.input(["market", "rate"], percent)),
      field("Valuation date", controls.input(["market", "date"], plain, { placeholder: "YYYY-MM-DD" })),
      add,
    ),
  );
}

function assetRow(controls, index, hasWeights, onRename) {
  const { request } = controls;
  const labelled = (title) => ({ "aria-label": `${title} of asset ${index + 1}` });
  const input = (name, notation, title, options) =>
    controls.input(["market", "assets", index, name], notation, { ...labelled(title), ...options });
  const remove = button("×", () => controls.reshape(() => removeAsset(request, index)), {
    class: "plain remove",
    "aria-label": `Remove asset ${index + 1}`,
    "data-key": `remove-${index}`,
    disabled: request.market.assets.length < 2,
  });
  function rename(name = "") {
    request.market.assets[index].name = name;
    onRename();
  }
  return [
    input("name", plain, "Name", { store: rename }),
    input("spot", number, "Spot"),
    input("volatility", percent, "Volatility %"),
    input("dividend_yield", percent, "Yield %", { placeholder: "0" }),
    ...(hasWeights ? [weightInput(controls, index, labelled("Weight"))] : []),
    remove,
  ];
}

function weightInput(controls, index, options) {
  const { contract } = controls.request;
  const names = namesOf(controls.request);
  if (contract.weights && !Array.isArray(contract.weights)) return controls.inJson(["contract", "weights"], "JSON");
  return controls.input(["contract", "weights", index], number, {
    ...options,
    placeholder: contract.weights ? "" : ["max", "min"].includes(contract.on) ? "1" : `1/${names.length}`,
    store(weight = null) {
      contract.weights = names.map((_, other) => (other === index ? weight : (contract.weights?.[other] ?? null)));
      if (contract.weights.every((each) => each === null)) delete contract.weights;
    },
  });
}

function outputSection(controls) {
  const { request } = controls;
  const method = controls.select(["method", "name"], [["auto", "Automatic"], ...Object.entries(METHODS)], {
    store: (name) => (request.method = { name }),
  });
  const tolerance = controls.input(["tolerance"], number, { placeholder: "1 bp of notional" });
  const greeks = GREEKS.map((greek) => greekBox(controls, greek));
  const unshown = Object.entries({ request, market: request.market, method: request.method ?? {} }).flatMap(
    ([part, members]) => Object.keys(members).filter((name) => !SHOWN[part].includes(name)),
  );
  return section(
    "Accuracy and risk",
    [],
    fields(field("Tolerance", tolerance), field("Method", method)),
    element("div", { class: "checks", role: "group", "aria-label": "Greeks", "data-key": keyOf(["greeks"]) }, greeks),
    unshown.length > 0 && note(`Also set, in the JSON: ${unshown.join(", ")}.`),
  );
}

function greekBox({ request, editor }, greek) {
  function toggle(event) {
    const others = (request.greeks ?? []).filter((other) => other !== greek);
    request.greeks = event.target.checked ? [...others, greek] : others;
    editor.changed();
  }
  const box = element("input", { type: "checkbox", checked: request.greeks?.includes(greek), onchange: toggle });
  return element("label", {}, box, capitalised(greek));
}
