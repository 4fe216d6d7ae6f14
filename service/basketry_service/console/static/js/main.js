// Joins the parts of the page.

import { Activity } from "./activity.js";
import { askForKey, call, hasKey } from "./api.js";
import { byId, element, fill } from "./dom.js";
import { Editor } from "./request/editor.js";
import { asCurl, asPython, offer } from "./request/snippets.js";
import { Quote } from "./results/quote.js";

let examples = [];
const quote = new Quote();
const editor = new Editor(noteEdit);
const activity = new Activity((id) => {
  location.hash = "";
  showView();
  quote.watch(id);
  byId("quote").scrollIntoView({ block: "nearest" });
});

function showView() {
  const showsJobs = location.hash === "#jobs";
  byId("pricing").hidden = byId("to-activity").ariaCurrent = showsJobs;
  byId("activity").hidden = byId("to-pricing").ariaCurrent = !showsJobs;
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
  editor.load(examples[index]?.request);
  byId("examples").selectedIndex = index;
}

function noteEdit() {
  byId("examples").value = "own";
  quote.noteEdit(editor.text);
}

function copyAs(language) {
  const request = editor.parsed();
  if (request) offer(language(request));
}

byId("request").addEventListener("submit", async (event) => {
  event.preventDefault();
  const text = editor.text;
  editor.showRefusals([]);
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

showView();
await offerExamples();
loadExample(0);
