// The term sheet of an autocallable note.

import { field } from "./controls.js";
import { isObject, setAt } from "./draft.js";
import { calendars, level, number, oneOrEach, optionalTimes, plain, rate, time, times } from "./notations.js";

const PERFORMANCES = [
  ["min", "Worst of"],
  ["max", "Best of"],
  ["basket", "Basket"],
];
const WATCHES = [
  ["maturity", "At maturity"],
  ["continuous", "Continuously"],
];
const ANSWERS = [
  ["false", "No"],
  ["true", "Yes"],
];

const at = (...steps) => ["contract", ...steps];

export const NOTE_STARTER = {
  type: "autocallable",
  notional: 100,
  observations: { end: "2Y", every: "3M" },
  autocall: 1,
  coupon: 0.02,
  coupon_barrier: 0.7,
  memory: true,
  knock_in: { level: 0.6 },
};

export function noteTerms(controls) {
  const { contract } = controls.request;
  const solvable = (label, name, notation, placeholder) =>
    controls.solvable(label, controls.input(at(name), notation, { placeholder }));
  const memory = controls.select(at("memory"), ANSWERS, {
    value: String(contract.memory ?? false),
    store: (chosen) => (contract.memory = chosen === "true"),
  });
  return [
    field("Notional", controls.input(at("notional"), number, { placeholder: "100" })),
    field("On", controls.select(at("on"), PERFORMANCES)),
    scheduleTerms(controls),
    field("Payment lag, days", controls.input(at("payment_lag"), number, { placeholder: "0" })),
    solvable("Autocall %", "autocall", oneOrEach(level), "None"),
    solvable("Coupon %", "coupon", oneOrEach(rate), "0"),
    solvable("Coupon level %", "coupon_barrier", oneOrEach(level), "Always"),
    field("Memory", memory),
    knockInTerms(controls),
    solvable("Put strike %", "put_strike", level, "100"),
    field("Issuer may call on", controls.input(at("issuer_call"), optionalTimes, { placeholder: "Never" })),
    field("Funding spread %", controls.input(at("funding_spread"), rate, { placeholder: "0" })),
  ];
}

function scheduleTerms(controls) {
  const { request } = controls;
  const rule = isObject(request.contract.observations) ? request.contract.observations : null;
  const input = (name, notation, placeholder) => controls.input(at("observations", name), notation, { placeholder });
  const start = rule && input("start", time, "Today");
  const initial = controls.input(at("initial"), time, {
    placeholder: "Today",
    store(value) {
      setAt(request, at("initial"), value);
      if (!rule) return;
      setAt(rule, ["start"], value);
      start.value = value ?? "";
    },
  });
  const struck = field("Initial fixing", initial);
  if (!rule) return [struck, field("Observations", controls.input(at("observations"), times), "whole")];
  return [
    struck,
    field("Periods count from", start),
    field("Last observation", input("end", time)),
    "count" in rule ? field("Observations", input("count", number)) : field("Every", input("every", plain, "3M")),
    field("Calendar", input("calendar", calendars, "weekends")),
  ];
}

function knockInTerms(controls) {
  const { request } = controls;
  const given = request.contract.knock_in?.times;
  const path = at("knock_in", "times");
  const watch = typeof given === "object" ? controls.input(path, times) : controls.select(path, WATCHES);
  const rest = { ...request.contract.knock_in };
  const input = controls.input(at("knock_in", "level"), level, {
    placeholder: "None",
    store(value) {
      Object.assign(rest, request.contract.knock_in, { level: value });
      setAt(request, at("knock_in"), value === undefined ? undefined : { ...rest });
    },
  });
  return [controls.solvable("Knock-in %", input), field("Knock-in is watched", watch)];
}
