// The state of the cluster, in the masthead, and the view of its jobs and workers.

import { call, cancelJob } from "./api.js";
import { button, byId, download, element, fault, fill, note, refill, state, table } from "./dom.js";
import { capitalised, counted, duration, withError } from "./format.js";

const PAGE_SIZE = 20;
const REFRESH_MILLISECONDS = { shown: 1000, hidden: 5000 };
const MOODS = {
  done: "good",
  ready: "good",
  running: "waiting",
  warming: "waiting",
  failed: "bad",
  wrong_version: "bad",
};

const marked = (status) => state(MOODS[status] ?? "", capitalised(status));
const gigabytes = (bytes) => (bytes / 1e9).toFixed(1);

export class Activity {
  /** The cursors that lead to the page on show. */
  #cursors = [];
  #timer = null;
  #drawn = null;
  #openJob;

  constructor(openJob) {
    this.#openJob = openJob;
    byId("newer-jobs").onclick = () => this.#turnTo(this.#cursors.slice(0, -1));
  }

  async refresh() {
    const isShown = !byId("activity").hidden;
    try {
      if (!document.hidden) await Promise.all([this.#refreshCluster(), isShown && this.#refreshJobs()]);
    } catch (error) {
      showState("bad", error.status === 401 ? "Needs an API key" : error.message);
    }
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.refresh(), REFRESH_MILLISECONDS[isShown ? "shown" : "hidden"]);
  }

  async #refreshCluster() {
    const { ready, message, dashboard, workers } = await call("GET", "v1/cluster", { quiet: true });
    const count = workers.filter((worker) => worker.state === "ready").length;
    showState(ready ? "good" : "waiting", ready ? `${counted(count, "worker")} ready` : message);
    byId("dashboard").hidden = !/^https?:\/\//.test(dashboard);
    byId("dashboard").href = dashboard;
    const rows = workers.map((worker) => [
      worker.address,
      marked(worker.state),
      worker.tasks_running,
      worker.slots * worker.threads,
      `${gigabytes(worker.memory)}${worker.memory_limit ? ` of ${gigabytes(worker.memory_limit)}` : ""} GB`,
    ]);
    const headings = ["Address", "State", "Tasks running", "Threads", "Memory"];
    fill(byId("workers"), rows.length ? table("figures listing", headings, rows) : note(message));
  }

  async #refreshJobs() {
    const cursors = this.#cursors;
    const query = new URLSearchParams({ limit: PAGE_SIZE, ...(cursors.length && { cursor: cursors.at(-1) }) });
    const { jobs, next } = await call("GET", `v1/jobs?${query}`, { quiet: true });
    if (cursors !== this.#cursors) return;
    byId("newer-jobs").disabled = cursors.length === 0;
    byId("older-jobs").disabled = next === null;
    byId("older-jobs").onclick = () => this.#turnTo([...cursors, next]);
    if (this.#drawn === (this.#drawn = JSON.stringify(jobs))) return;
    const headings = ["Job", "Submitted", "Status", "Price", "Time", ""];
    const rows = jobs.map((job) => this.#rowOf(job));
    const none = note("No jobs yet. A price that takes more than a moment runs as one, and is listed here.");
    refill(byId("jobs"), rows.length ? table("figures listing", headings, rows) : none);
  }

  #turnTo(cursors) {
    this.#cursors = cursors;
    this.refresh();
  }

  #rowOf(job) {
    const action = (label, act) => {
      const run = () =>
        act().then(
          () => this.refresh(),
          (error) => byId("jobs").append(fault(error.message)),
        );
      return button(label, run, { class: "plain", "data-key": `${label}-${job.id}` });
    };
    const save = async () =>
      download(`job-${job.id}.json`, "application/json", JSON.stringify(await call("GET", `v1/jobs/${job.id}`)));
    return [
      element("span", { title: job.id }, job.id.slice(0, 8)),
      new Date(job.created).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" }),
      [marked(job.status), job.status === "running" && `, ${Math.round(100 * job.progress)}%`],
      { portfolio: "Portfolio", solve: "Solve" }[job.kind] ?? (job.price !== null && withError(job.price, job.error)),
      job.started && job.finished && duration((new Date(job.finished) - new Date(job.started)) / 1000),
      [
        job.kind === "price" && action("Open", async () => this.#openJob(job.id)),
        job.finished ? action("Save JSON", save) : action("Cancel", () => cancelJob(job.id)),
      ],
    ];
  }
}

function showState(mood, text) {
  const node = byId("cluster-state");
  node.className = `state ${mood}`;
  // A screen reader would announce even the same text again.
  if (node.textContent !== text) node.textContent = text;
}
