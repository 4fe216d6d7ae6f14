// The book view: a workbook is read by the service, priced as a job, and reported on.

import { call, cancelJob, followJob, isAbort, respond } from "../api.js";
import { byId, card, download, element, fault, fill, rowHeading, state, table } from "../dom.js";
import { capitalised, counted, fixed, withError } from "../format.js";
import { GREEKS } from "../request/form.js";
import { greekCards } from "../results/greeks.js";
import { keep, recall } from "../storage.js";
import { gridCard } from "./grid.js";
import { barriersCard, tradesCard } from "./tables.js";

const WORKBOOK = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet";
const USUAL_GREEKS = ["delta", "vega"];
// The bytes of a workbook that fits the tab's storage.
const MOST_KEPT = 2e6;

const notices = (texts) => texts.map((text) => element("p", { class: "notice" }, text));

export class BookView {
  #running = null;
  #unfinished = null;
  #file = null;

  constructor() {
    const view = byId("book");
    const box = (greek) => element("input", { type: "checkbox", value: greek, checked: USUAL_GREEKS.includes(greek) });
    fill(
      byId("book-greeks"),
      GREEKS.map((greek) => element("label", {}, box(greek), capitalised(greek))),
    );
    byId("book-file").onchange = async ({ target }) => {
      await this.#take(target.files[0]);
      target.value = "";
    };
    view.ondragover = (event) => event.preventDefault();
    view.ondrop = (event) => {
      event.preventDefault();
      this.#take(event.dataTransfer.files[0]);
    };
    byId("book-again").onclick = () => this.#price(this.#file);
    byId("book-cancel").onclick = () => this.#stop();
  }

  /** After a reload, goes back to the job of the book that was open. */
  resume() {
    const kept = recall("book");
    if (this.#file || !kept) return;
    this.#price(
      { name: kept.name, bytes: Uint8Array.from(atob(kept.bytes), (letter) => letter.charCodeAt(0)) },
      kept.job,
    );
  }

  async #take(file) {
    if (file) this.#price({ name: file.name, bytes: new Uint8Array(await file.arrayBuffer()) });
  }

  #stop() {
    this.#running?.abort();
    // A job that cannot be reached now stays in the list of jobs, to be cancelled there.
    if (this.#unfinished) cancelJob(this.#unfinished).catch(() => {});
    this.#unfinished = null;
  }

  async #price(file, job = null) {
    this.#stop();
    this.#file = file;
    const running = (this.#running = new AbortController());
    const upload = { body: file.bytes, type: WORKBOOK, signal: running.signal };
    byId("book-title").textContent = file.name;
    byId("book-report").hidden = true;
    byId("book-progress").removeAttribute("value");
    this.#setBusy(true);
    fill(byId("book-details"));
    fill(byId("book-state"), state("waiting", "Reading"));
    try {
      const book = await call("POST", "v1/books", upload);
      const greeks = [...byId("book-greeks").querySelectorAll(":checked")].map(({ value }) => value);
      const body = JSON.stringify({ ...book.portfolio, greeks, scenario_greeks: [] });
      job ??= (await call("POST", "v1/jobs", { body })).id;
      if (running.signal.aborted) await cancelJob(job);
      running.signal.throwIfAborted();
      this.#unfinished = job;
      const text = () => btoa(Array.from(file.bytes, (byte) => String.fromCharCode(byte)).join(""));
      keep("book", file.bytes.length > MOST_KEPT ? null : { name: file.name, bytes: text(), job });
      const onChange = ({ status, progress }) => {
        const stage = status === "queued" ? "Waiting in the queue" : `Pricing, ${Math.round(100 * progress)}% done`;
        byId("book-progress").value = progress;
        fill(byId("book-state"), state("waiting", stage), notices(book.warnings));
      };
      this.#show(book, await followJob(job, { signal: running.signal, onChange }), running.signal);
      byId("book-report").onclick = () =>
        respond("POST", `v1/books/report?job=${job}`, upload).then(
          async (response) => download("risk.xlsx", WORKBOOK, await response.blob()),
          (error) => byId("book-state").append(fault(error.message)),
        );
    } catch (error) {
      if (this.#running !== running) return;
      keep("book", null);
      const faults = (error.details ?? [{ msg: error.message }]).map(({ msg }) => fault(msg));
      fill(byId("book-state"), isAbort(error) ? state("", "Cancelled.") : faults);
    }
    this.#unfinished = null;
    this.#setBusy(false);
  }

  #setBusy(isBusy) {
    byId("book-cancel").hidden = byId("book-progress").hidden = !isBusy;
    byId("book-again").hidden = isBusy;
  }

  #show({ portfolio, books, warnings }, { trades, totals, scenarios }, signal) {
    const verdict = totals.failed
      ? state("bad", `Leaves out ${counted(totals.failed, "trade")} that failed`)
      : state(
          totals.converged ? "good" : "bad",
          `${counted(trades.length, "trade")}, ${totals.converged ? "all" : "not all"} within tolerance`,
        );
    const figure = element("p", { id: "book-value" }, withError(totals.value, totals.error));
    fill(byId("book-state"), figure, verdict, notices(warnings));
    const moves = scenarios.map(({ name, totals: { value, error, change, failed } }) => [
      rowHeading(failed ? `${name} (leaves out ${counted(failed, "trade")})` : name),
      withError(value, error),
      change !== null && fixed(change, Math.abs(change) < 100 ? 2 : 0),
    ]);
    const pair = (...cards) => element("div", { class: "pair" }, cards);
    const [byAsset, ...maps] = greekCards(totals, portfolio.market);
    fill(
      byId("book-details"),
      tradesCard(trades, books, portfolio.market),
      pair(byAsset, barriersCard(trades, portfolio)),
      pair(
        gridCard(portfolio, signal),
        moves.length > 0 && card("Scenarios", [], table("figures tight", ["Scenario", "Value", "Change"], moves)),
      ),
      maps,
    );
    byId("book-report").hidden = false;
  }
}
