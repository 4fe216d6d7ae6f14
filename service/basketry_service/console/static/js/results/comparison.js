// Every method's answer to the same request, side by side.

import { ApiError, call } from "../api.js";
import { element, fill, rowHeading, state, table } from "../dom.js";
import { duration, methodTitle, withError } from "../format.js";
import { Study } from "./study.js";

const SECONDS_EACH = 10;
const ROUNDING = 1e-12;

export function comparisonCard(request, plan, outerSignal) {
  async function work(body, signal) {
    const entries = plan.alternatives.map(({ name, objection }) => ({
      name,
      objection,
      remark: objection ?? "Waiting",
    }));
    // One at a time, so that each has the cluster to itself and the times can be compared.
    for (const entry of entries.filter(({ objection }) => !objection)) {
      entry.remark = "Pricing…";
      fill(body, comparison(entries));
      Object.assign(entry, await attempt(request, entry.name, signal));
    }
    fill(body, comparison(entries), verdict(withBars(entries)));
  }

  const about = `The same request by every method that can price it, for up to ${SECONDS_EACH} s each.`;
  return new Study({ title: "Methods side by side", action: "Compare", about, work }, outerSignal).node;
}

async function attempt(request, name, signal) {
  const method = request.method?.name === name ? request.method : { name };
  const body = JSON.stringify({ ...request, method, greeks: [], time_limit: SECONDS_EACH });
  try {
    return { result: await call("POST", "v1/price", { body, signal }) };
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    return { remark: error.status === 504 ? `No estimate within ${SECONDS_EACH} s.` : error.message };
  }
}

const withBars = (entries) => entries.map(({ result }) => result).filter((result) => result && result.error !== null);
const lows = (results) => results.map(({ price, error }) => price - error);
const highs = (results) => results.map(({ price, error }) => price + error);

function comparison(entries) {
  // A wide bar that missed the tolerance is clipped, or it would shrink the others to points.
  const converged = withBars(entries).filter((result) => result.converged);
  const framed = converged.length ? converged : withBars(entries);
  const [low, high] = [Math.min(...lows(framed)), Math.max(...highs(framed))];
  const place = (price) => `${Math.min(Math.max(5 + 90 * (high > low ? (price - low) / (high - low) : 0.5), 0), 100)}%`;
  const rows = entries.map(({ name, result, remark }) => {
    if (!result) return [rowHeading(methodTitle(name)), element("td", { class: "remark", colspan: 3 }, remark)];
    const { price, error } = result;
    const ends = { "--low": place(price - error), "--middle": place(price), "--high": place(price + error) };
    const bar = element(
      "div",
      { class: "error-bar", ...ends },
      element("i", { class: "span" }),
      element("i", { class: "dot" }),
    );
    return [
      rowHeading(methodTitle(name) + (result.converged ? "" : " (not converged)")),
      withError(price, error),
      element("td", { class: "bar-cell" }, error !== null && bar),
      duration(result.work.seconds),
    ];
  });
  return table("figures listing", ["Method", "Price", "Error bar", "Time"], rows);
}

function verdict(results) {
  const say = (mood, text) => element("p", { class: "verdict", role: "status" }, state(mood, text));
  if (results.length < 2) return say("", "Fewer than two methods gave an error bar, so there is nothing to compare.");
  const gap = Math.max(...lows(results)) - Math.min(...highs(results));
  return gap <= ROUNDING * Math.abs(results[0].price)
    ? say("good", `The ${results.length} methods agree: their error bars overlap.`)
    : say("bad", "The methods disagree: at least one error bar does not hold.");
}
