// The contract's part of the form.

import { note } from "../dom.js";
import { field, fields, section } from "./controls.js";
import { isObject, namesOf, setAt } from "./draft.js";
import { code, number, numbers, optionalTimes, plain, time, times } from "./notations.js";
import { NOTE_STARTER, noteTerms } from "./note.js";
import { comparePerformances, isRainbow, performanceNote } from "./performance.js";

const TYPES = { option: "Option", autocallable: "Note", formula: "Payoff formula", script: "Script" };
const RIGHTS = { call: "Call", put: "Put" };
const UNDERLYINGS = { basket: "Basket", geometric: "Geometric mean", max: "Best of", min: "Worst of" };
const STYLES = { european: "European", american: "American", bermudan: "Bermudan" };
const BARRIERS = {
  none: "None",
  down_out: "Down and out",
  up_out: "Up and out",
  down_in: "Down and in",
  up_in: "Up and in",
  double_out: "Double out",
  double_in: "Double in",
};

const at = (...steps) => ["contract", ...steps];
const choose = (controls, path, titles, options) => controls.select(path, Object.entries(titles), options);

export function contractSection(controls) {
  const { request } = controls;
  const type = choose(controls, at("type"), TYPES, {
    store: (chosen) => changeType(controls, chosen),
  });
  const terms = { option: optionTerms, autocallable: noteTerms, formula: formulaTerms, script: scriptTerms }[
    request.contract.type
  ];
  return section("Contract", at(), fields(field("Type", type), terms?.(controls)));
}

/** Terms as they were set aside, with each weight given back to its asset. A new asset's stays blank. */
function restored(request, { terms, names }) {
  if (!Array.isArray(terms.weights)) return terms;
  const now = namesOf(request);
  const isRenamed =
    now.length === names.length && now.every((name, index) => [-1, index].includes(names.indexOf(name)));
  return isRenamed ? terms : { ...terms, weights: now.map((name) => terms.weights[names.indexOf(name)] ?? null) };
}

function changeType({ request, editor: { setAside } }, type) {
  setAside[request.contract.type] = { terms: request.contract, names: namesOf(request) };
  request.contract = setAside[type] ? restored(request, setAside[type]) : starter(request, type);
}

/** A best-of or worst-of starts on performances. The basket's weights and strike wait for its return. */
function changeUnderlying({ request, editor: { setAside } }, on) {
  const { contract } = request;
  const wasRainbow = isRainbow(request);
  contract.on = on;
  if (isRainbow(request) === wasRainbow) return;
  if (!wasRainbow) {
    setAside.basket = { terms: { weights: contract.weights, strike: contract.strike }, names: namesOf(request) };
    comparePerformances(request);
  } else if (setAside.basket) {
    const { weights, strike } = restored(request, setAside.basket);
    setAt(contract, ["weights"], weights);
    setAt(contract, ["strike"], strike);
  }
}

/** A working contract of each type, to edit. */
function starter(request, type) {
  if (type === "autocallable") return structuredClone(NOTE_STARTER);
  const spots = request.market.assets.map((asset) => Number(asset.spot) || 0);
  const strike = Number((spots.reduce((sum, spot) => sum + spot, 0) / spots.length).toPrecision(3));
  const payoff = `max(mean(assets) - ${strike}, 0)`;
  const maturity = request.contract.maturity ?? 1;
  if (type === "option") return { type, right: "call", strike, maturity };
  return type === "formula" ? { type, payoff, maturity } : { type, source: `Theta 1;\nV = ${payoff};\n` };
}

function optionTerms(controls) {
  return [
    field("Call or put", choose(controls, at("right"), RIGHTS)),
    field("On", choose(controls, at("on"), UNDERLYINGS, { store: (on) => changeUnderlying(controls, on) })),
    performanceNote(controls),
    controls.solvable("Strike", controls.input(at("strike"), number)),
    timing(controls),
    field("Digital cash", controls.input(at("digital"), number, { placeholder: "None" })),
    barrierTerms(controls),
    field("Averaged over", controls.input(at("average"), optionalTimes, { placeholder: "None" })),
  ];
}

function formulaTerms(controls) {
  const payoff = controls.input(at("payoff"), code, { tag: "textarea", class: "code", rows: 3 });
  return [timing(controls), field("Payoff", payoff, "whole")];
}

function scriptTerms(controls) {
  const source = controls.input(at("source"), code, { tag: "textarea", class: "code", rows: 12, wrap: "off" });
  const help = note("Theta lets years pass. V is the value of all that follows.");
  help.classList.add("whole");
  return [field("Script", source, "whole"), help];
}

function timing(controls) {
  const { contract } = controls.request;
  const isBermudan = typeof contract.exercise === "object";
  const style = choose(controls, at("style"), STYLES, {
    value: isBermudan ? "bermudan" : (contract.exercise ?? "european"),
    store: (chosen) => (contract.exercise = chosen === "bermudan" ? [] : chosen),
  });
  const dates = isBermudan && controls.input(at("exercise"), times, { placeholder: "0.25, 0.5, 2027-06-18" });
  return [
    field("Maturity", controls.input(at("maturity"), time, { placeholder: "1.5, 6M or a date" })),
    field("Exercise", style),
    dates && field("Exercise times, besides maturity", dates, "whole"),
  ];
}

function barrierTerms(controls) {
  const { request } = controls;
  const barrier = isObject(request.contract.barrier) ? request.contract.barrier : null;
  const kind = choose(controls, at("barrier", "kind"), BARRIERS, {
    store: (kind) =>
      setAt(request, at("barrier"), kind === "none" ? undefined : { asset: namesOf(request)[0], ...barrier, kind }),
  });
  return [
    field("Barrier", kind),
    barrier && [
      field("Barrier asset", controls.input(at("barrier", "asset"), plain)),
      String(barrier.kind).startsWith("double")
        ? field("Lower; upper", controls.input(at("barrier", "level"), numbers))
        : controls.solvable("Barrier level", controls.input(at("barrier", "level"), { ...numbers, read: number.read })),
      field("Rebate", controls.input(at("barrier", "rebate"), number, { placeholder: "0" })),
    ],
  ];
}
