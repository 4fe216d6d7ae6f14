// Asks for the price that a Solve button is to reach.

import { byId } from "../dom.js";
import { number } from "./notations.js";

/** Resolves to the price, or to null if the user thinks better of it. */
export function askForPrice(title, suggested) {
  const [dialog, input] = [byId("solve-dialog"), byId("target")];
  byId("solve-title").textContent =
    `Finds the value of “${title}” that gives this price, starting from the one in the form.`;
  input.value = suggested ?? "";
  input.oninput = () =>
    input.setCustomValidity(typeof number.read(input.value) === "number" ? "" : "Type a number such as 985.5.");
  input.oninput();
  dialog.returnValue = "";
  dialog.showModal();
  input.select();
  return new Promise(
    (resolve) => (dialog.onclose = () => resolve(dialog.returnValue ? number.read(input.value) : null)),
  );
}
