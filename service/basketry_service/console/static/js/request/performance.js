// A best-of or worst-of compares weight x spot. Weights of 100 / spot make that a comparison of performances.

import { button, note } from "../dom.js";
import { tidy } from "./notations.js";

export const isRainbow = ({ market, contract }) =>
  ["max", "min"].includes(contract.on) && contract.type === "option" && market.assets.length > 1;

export const weightFor = (spot) => (spot > 0 ? tidy(100 / spot) : null);

export const isByPerformance = (request) =>
  isRainbow(request) &&
  request.market.assets.every(({ spot }, index) => request.contract.weights?.[index] === weightFor(spot));

export function comparePerformances({ market, contract }) {
  Object.assign(contract, { weights: market.assets.map(({ spot }) => weightFor(spot)), strike: 100 });
}

export function performanceNote(controls) {
  const { request } = controls;
  if (!isRainbow(request)) return null;
  const text = isByPerformance(request)
    ? note("Compares performances: each weight is 100 / spot, so the strike is in percent of today's spots.")
    : note(
        "Compares weight × spot. ",
        button("Compare performances", () => controls.reshape(() => comparePerformances(request)), { class: "plain" }),
      );
  text.classList.add("whole");
  text.id = "comparison";
  return text;
}
