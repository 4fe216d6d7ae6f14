// Joins the parts of the page.

import { Activity } from "./activity.js";
import { askForKey, call, hasKey } from "./api.js";
import { BookView } from "./book/view.js";
import { byId, element, fill } from "./dom.js";
import { MarketView } from "./market/view.js";
import { Editor } from "./request/editor.js";
import { asCurl, asPython, offer } from "./request/snippets.js";
import { askForPrice } from "./request/solving.js";
import { Quote } from "./results/quote.js";

const VIEWS = { pricing: "", market: "#market", book: "#book", activity: "#jobs" };

let examples = [];
const quote = new Quote();
const editor = new Editor(noteEdit, solve);
const market = new MarketView(editor);
const book = new BookView();
const activity = new Activity((id) => {
  location.hash = "";
  showView();
  quote.watch(id);
  byId("quote").scrollIntoView({ block: "nearest" });
});

function showView() {
  const shown = Object.keys(VIEWS).find((view) => VIEWS[view] === location.hash) ?? "pricing";
  for (const view of Object.keys(VIEWS)) {
    byId(view).hidden = view !== shown;
    byId(`to-${view}`).ariaCurrent = view === shown;
  }
  if (shown === "market") market.show();
  if (shown === "book") book.resume();
  activity.refresh();
}

/** Without the service or its key there are no examples, and the masthead says why. */
async function offerExamples() {
  examples = await call("GET", "v1/examples").catch(() => []);
  const titles = [...examples.map(({ title }) => title), "A plain call on one asset"];
  const own = element("option", { value: "own", hidden: true, selected: true }, "Your own request");
  fill(
    byId("examples"),
    titles.map((title) => element("option", {}, title)),
    own,
  );
  activity.refresh();
}

function loadExample(index) {
  editor.setAside = {};
  editor.load(examples[index]?.request);
  byId("examples").selectedIndex = index;
}

function noteEdit() {
  byId("examples").value = "own";
  quote.noteEdit(editor.text);
}

async function solve(title, input) {
  if (editor.askAboutDoubts()) return;
  const [text, request] = [editor.text, editor.parsed()];
  const price = await askForPrice(
    title,
    request.contract.type === "autocallable" ? (request.contract.notional ?? 100) : null,
  );
  if (price === null) return;
  const goal = { for: input.dataset.key, price };
  const { value, refusals } = await quote.solve({ ...request, solve: goal }, title, input.notation.least ? 100 : 1);
  if (text !== editor.text) return quote.standFor(text);
  if (refusals) editor.showRefusals(refusals);
  if (value === undefined) return;
  input.value = input.notation.write(value) + (input.notation.least ? "%" : "");
  input.dispatchEvent(new Event("input"));
  quote.standFor(editor.text);
}

function copyAs(language) {
  const request = editor.parsed();
  if (request) offer(language(request));
}

byId("request").addEventListener("submit", async (event) => {
  event.preventDefault();
  if (editor.askAboutDoubts()) return;
  const text = editor.text;
  const refusals = await quote.price(text);
  if (refusals.length && text === editor.text) editor.showRefusals(refusals);
});
byId("request").addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
  event.preventDefault();
  byId("request").requestSubmit();
});
byId("examples").addEventListener("change", ({ target }) => loadExample(target.selectedIndex));
byId("copy-curl").addEventListener("click", () => copyAs(asCurl));
byId("copy-python").addEventListener("click", () => copyAs(asPython));
byId("change-key").addEventListener("click", async () => (await askForKey()) && offerExamples());
byId("change-key").hidden = !hasKey();
addEventListener("hashchange", showView);

const isRestored = editor.restore();
await offerExamples();
if (!isRestored) loadExample(0);
showView();
