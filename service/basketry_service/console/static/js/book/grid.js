// The change in a book's value as all spots and volatilities move.

import { runJob } from "../api.js";
import { element, fill, note } from "../dom.js";
import { counted, signed } from "../format.js";
import { heatMap } from "../results/greeks.js";
import { Study } from "../results/study.js";

const SPOT_PERCENTS = [-20, -10, 0, 10, 20];
const VOLATILITY_POINTS = [5, 0, -5];

export function gridCard(portfolio, outerSignal) {
  const scenarios = VOLATILITY_POINTS.flatMap((points) =>
    SPOT_PERCENTS.map((percent) => ({
      name: `${percent} ${points}`,
      spot_shift: percent / 100,
      volatility_shift: points / 100,
    })),
  );

  async function work(body, signal) {
    const progress = element("progress", { "aria-label": "Progress of the grid" });
    fill(body, progress);
    const text = JSON.stringify({ ...portfolio, scenarios, greeks: [] });
    const book = await runJob(text, { signal, onChange: (job) => (progress.value = job.progress) });
    const totals = book.scenarios.map((scenario) => scenario.totals);
    const read = (row, column) => {
      const { change, error } = totals[row * SPOT_PERCENTS.length + column];
      return [change, error];
    };
    const failed = Math.max(...totals.map((each) => each.failed));
    const rows = VOLATILITY_POINTS.map((points) => `Vol ${signed(points)}`);
    fill(
      body,
      heatMap(
        rows,
        SPOT_PERCENTS.map((percent) => `Spots ${signed(percent)}%`),
        read,
      ),
      note("The change in value. Volatilities move in points."),
      failed > 0 &&
        element("p", { class: "notice" }, `Some cells leave out up to ${counted(failed, "trade")} that failed.`),
      failed === 0 &&
        totals.some((each) => !each.converged) &&
        element("p", { class: "notice" }, "Some prices did not converge."),
    );
  }

  const about = "The change in value with spots moved by up to 20%, and volatilities by 5 points.";
  return new Study({ title: "Spot and volatility grid", action: "Draw", about, work }, outerSignal).node;
}
