// The right-hand side: a price on its way, and then the price with all that goes with it.

import { call, cancelJob, followJob, isAbort, runJob } from "../api.js";
import { byId, download, element, fault, fill, state } from "../dom.js";
import { counted, duration, methodTitle, rounded, significant, withError } from "../format.js";
import { BandChart } from "./chart.js";
import { comparisonCard } from "./comparison.js";
import { csvOf } from "./csv.js";
import { greekCards } from "./greeks.js";
import { ladderCard } from "./ladder.js";
import { scheduleCard } from "./schedule.js";

// A job shows its progress, but waits behind other jobs. Work this short has no progress worth showing.
const QUICK_SECONDS = 0.5;

// A warning states its figure in percent. Its advice to send a decimal would mislead in the form.
const JSON_ADVICE = / (Volatilities are decimals|If \S+ was meant, send).*/;

const notice = (text) => element("p", { class: "notice" }, text);
const figure = ({ price, error }, style) => element("p", { id: "price-figure", class: style }, withError(price, error));
const facts = (...items) =>
  element(
    "p",
    { class: "facts" },
    items.filter(Boolean).map((item) => element("span", {}, item)),
  );

export class Quote {
  #current = null;
  #pricedText = null;
  #chart = new BandChart(
    byId("convergence"),
    { label: "After", format: (seconds) => `${Number(seconds.toFixed(3))} s` },
    170,
  );

  /** Resolves to the refusals of the request, if it has any. */
  async price(text) {
    this.#begin("Price", text);
    const current = this.#current;
    const { signal } = current;
    byId("cancel").onclick = () => current.abort();
    try {
      const plan = await call("POST", "v1/plan", { body: text, signal });
      const request = JSON.parse(text);
      const isQuick = plan.seconds !== null && plan.seconds <= QUICK_SECONDS;
      byId("quote").scrollIntoView({ block: "nearest" });
      const result = await (isQuick
        ? call("POST", "v1/price", { body: text, signal })
        : runJob(text, { signal, onChange: (job) => this.#showProgress(job) }));
      this.#showResult(result, request.market);
      byId("details").append(ladderCard(request, isQuick, signal));
      if (plan.alternatives.length) byId("details").append(comparisonCard(request, plan, signal));
    } catch (error) {
      if (this.#current !== current) return [];
      this.#showFailure(error, error.status === 422 && "The request needs a change, which is marked beside it.");
      if (error.status === 422) return error.details;
    }
    return [];
  }

  /** Resolves to the `value` found, or to the `refusals` of the request. `scale` is 100 for a percentage. */
  async solve(request, title, scale) {
    this.#begin(title, null);
    const current = this.#current;
    const unit = scale === 1 ? "" : "%";
    const inUnits = (value) => `${significant(scale * Number(value), 3)}${unit}`;
    byId("cancel").onclick = () => current.abort();
    try {
      const body = JSON.stringify(request);
      const {
        value,
        error,
        other_values: others,
        warnings,
        result,
      } = await call("POST", "v1/solve", { body, signal: current.signal });
      const text = rounded(scale * value, error && scale * error, 7);
      this.#showResult(result, request.market);
      byId("price-figure").classList.add("second");
      byId("price-figure").prepend("Price ");
      const several = `More than one value fits: also about ${others.map(inUnits).join(", ")}. Type a guess near the one you want.`;
      byId("headline").prepend(
        element(
          "p",
          { id: "solution" },
          text.value + unit,
          text.error && element("span", { class: "margin" }, ` ± ${text.error}${unit}`),
        ),
      );
      byId("headline").append(
        ...warnings.map((warning) => notice(warning.startsWith("More than one") ? several : warning)),
      );
      return { value: Number(value.toPrecision(7)) };
    } catch (error) {
      if (this.#current !== current) return {};
      const [first] = error.details ?? [];
      if (first?.type === "out_of_reach") {
        const reach = first.msg.replace(/^No value of .* gives/, "No value gives").replace(/ Change the price.*/, "");
        this.#showFailure(
          error,
          reach.replace(/From (\S+) to (\S+),/, (_, ...ends) => `From ${inUnits(ends[0])} to ${inUnits(ends[1])},`),
        );
        return {};
      }
      const isInForm = error.status === 422 && first.loc[1] !== "solve";
      this.#showFailure(error, isInForm && "The request needs a change, which is marked beside it.");
      return isInForm ? { refusals: error.details } : {};
    }
  }

  /** The result on show now stands for this request. */
  standFor(text) {
    this.#pricedText = text;
    this.noteEdit(text);
  }

  /** Shows a stored job, finished or not. Its request is not known. */
  async watch(id) {
    this.#begin(`Job ${id.slice(0, 8)}`, null);
    const current = this.#current;
    byId("cancel").onclick = () => cancelJob(id).catch((error) => this.#showFailure(error));
    try {
      this.#showResult(await followJob(id, { signal: current.signal, onChange: (job) => this.#showProgress(job) }));
    } catch (error) {
      if (this.#current === current) this.#showFailure(error);
    }
  }

  noteEdit(text) {
    byId("stale").hidden = this.#pricedText === null || this.#pricedText === text;
  }

  #begin(title, text) {
    this.#current?.abort();
    this.#current = new AbortController();
    this.standFor(text);
    this.#chart.show([]);
    this.#setBusy(true);
    byId("quote-title").textContent = title;
    byId("download").hidden = true;
    byId("progress").removeAttribute("value");
    fill(byId("details"));
    fill(byId("headline"), facts(state("waiting", "Pricing")));
  }

  #setBusy(isBusy) {
    if (!isBusy && document.activeElement === byId("cancel")) byId("price").focus({ preventScroll: true });
    byId("cancel").hidden = byId("progress").hidden = !isBusy;
    byId("headline").ariaBusy = isBusy;
  }

  #showProgress(job) {
    const stage = job.status === "queued" ? "Waiting in the queue" : `Pricing, ${Math.round(100 * job.progress)}% done`;
    byId("progress").value = job.progress;
    fill(byId("headline"), job.price !== null && figure(job, "interim"), facts(state("waiting", stage)));
    this.#chart.show(job.estimates.map((estimate) => ({ x: estimate.seconds, ...estimate })));
  }

  #showResult(result, market) {
    const { work, bounds } = result;
    const tolerance = `the tolerance of ${significant(Number(result.tolerance.toPrecision(2)), 2)}`;
    const verdict = result.converged ? state("good", `Within ${tolerance}`) : state("bad", `Not within ${tolerance}`);
    this.#setBusy(false);
    fill(
      byId("headline"),
      figure(result),
      facts(
        result.error === null ? state("waiting", "No error bar") : verdict,
        methodTitle(result.method.name) + (result.pinned ? ", pinned" : ""),
        duration(work.seconds),
        work.tasks > 0 && `${counted(work.tasks, "task")} on ${counted(work.workers, "worker")}`,
        bounds && `Bounds ${significant(bounds.lower, 6)} to ${significant(bounds.upper, 6)}`,
      ),
      result.warnings.map((warning) => notice(warning.replace(JSON_ADVICE, ""))),
    );
    fill(byId("details"), scheduleCard(result), greekCards(result, market?.assets && market));
    byId("download").hidden = false;
    byId("download").onclick = () => download("basketry.csv", "text/csv", csvOf(result));
  }

  #showFailure(error, message) {
    const interim = byId("price-figure");
    this.#setBusy(false);
    if (isAbort(error)) {
      fill(
        byId("headline"),
        interim,
        facts(state("", interim ? "Cancelled. This was the last estimate." : "Cancelled.")),
      );
      return;
    }
    this.#pricedText = null;
    fill(byId("headline"), fault(message || error.message));
  }
}
