// What was concluded of a dated trade, and its schedule, with the chance of a call at each observation.

import { card, element, note, rowHeading, table } from "../dom.js";
import { capitalised, fixed, inPercent, significant } from "../format.js";

export const when = (date, years) => date ?? `${fixed(years, 2)} years`;

export function scheduleCard({ state, schedule, statistics }) {
  if (!state) return null;
  const next = state.next_observation;
  const facts = [
    capitalised(state.status),
    "knocked_in" in state && (state.knocked_in ? "Knocked in" : "Not knocked in"),
    state.coupons_owed > 0 && `Coupons owed ${fixed(state.coupons_owed, 2)}`,
    state.unpaid !== 0 && `To be paid ${fixed(state.unpaid, 2)}`,
    "average_so_far" in state && `Average so far ${significant(state.average_so_far, 6)}`,
    next && `Next observation ${when(next.date, next.time)}`,
    statistics && `Chance of a loss ${inPercent(statistics.loss_probability)}`,
    statistics && `Expected life ${fixed(statistics.expected_life, 2)} years`,
  ];
  const summary = facts.filter(Boolean).map((fact) => element("span", {}, fact));
  return card(
    "Schedule",
    [],
    element("p", { class: "facts" }, summary),
    statistics && element("div", { class: "long" }, noteTable(schedule, statistics)),
    statistics && note(`Chances are under the pricing measure, to within ${inPercent(statistics.error)}.`),
  );
}

function noteTable(schedule, { call_probability: calls, coupon_probability: coupons }) {
  const largest = Math.max(...calls) || 1;
  const rows = schedule.map((each, index) => [
    rowHeading(when(each.date, each.time)),
    when(each.payment_date, each.payment_time ?? each.time),
    "performance" in each && inPercent(each.performance),
    "amount" in each && fixed(each.amount, 2),
    inPercent(coupons[index]),
    inPercent(calls[index]),
    element(
      "td",
      { class: "bar-cell" },
      element("div", { class: "bar", "--share": `${(100 * calls[index]) / largest}%` }),
    ),
  ]);
  return table(
    "figures tight",
    ["Observation", "Paid on", "Performance", "Amount", "Coupon chance", "Call chance", ""],
    rows,
  );
}
