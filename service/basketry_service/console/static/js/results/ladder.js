// The price as the spots move: a portfolio of one trade, with a scenario for each rung.

import { call, runJob } from "../api.js";
import { element, fill, rowHeading, table } from "../dom.js";
import { signed, withError } from "../format.js";
import { namesOf } from "../request/draft.js";
import { BandChart } from "./chart.js";
import { Study } from "./study.js";

const PERCENTS = [-20, -15, -10, -5, 0, 5, 10, 15, 20];

const move = (percent) => `${signed(percent)}%`;

/** A ladder that `isQuick` is drawn at once. */
export function ladderCard(request, isQuick, outerSignal) {
  const choices = ["All spots", ...namesOf(request)].map((title) => element("option", {}, title));
  const moved = element("select", { "aria-label": "Spots to move", onchange: () => study.start() }, choices);

  async function work(body, signal) {
    const progress = element("progress", { "aria-label": "Progress of the ladder" });
    fill(body, progress);
    const text = JSON.stringify(portfolioOf(request, namesOf(request)[moved.selectedIndex - 1]));
    const book = await (isQuick
      ? call("POST", "v1/portfolio", { body: text, signal })
      : runJob(text, { signal, onChange: (job) => (progress.value = job.progress) }));
    draw(
      body,
      book.scenarios.map(({ trades: [cell] }, index) => ({ x: PERCENTS[index], cell })),
    );
  }

  const about = "The price with spots moved by up to 20% either way.";
  const study = new Study({ title: "Spot ladder", action: "Draw", about, controls: moved, work }, outerSignal);
  if (isQuick) study.start();
  return study.node;
}

function portfolioOf({ market, contract, tolerance, method }, asset) {
  const scenarios = PERCENTS.map((percent) => ({
    name: move(percent),
    spot_shift: asset === undefined ? percent / 100 : { [asset]: percent / 100 },
  }));
  return { market, tolerance, method, trades: [{ id: "ladder", contract }], scenarios };
}

function draw(body, rungs) {
  const rows = rungs.map(({ x, cell: { result, error } }) => [
    rowHeading(move(x)),
    result ? withError(result.price, result.error, 6) : element("td", { class: "remark" }, error.msg),
  ]);
  const chart = element("div", { class: "chart" });
  fill(body, element("div", { class: "ladder" }, chart, table("figures measured", ["Move", "Price"], rows)));
  const points = rungs.filter(({ cell }) => cell.result).map(({ x, cell }) => ({ x, ...cell.result }));
  new BandChart(chart, { label: "Move", format: move }, 220).show(points);
}
