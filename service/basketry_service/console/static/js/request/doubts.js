// Asks about a percentage that looks like a decimal, at its field, before anything is priced.

import { button, element } from "../dom.js";
import { tidy } from "./notations.js";
import { placeBeside } from "./refusals.js";

export const doubtKey = (notation, value) => `${notation.least} ${value}`;

/** Returns whether there was anything to ask. `meant` holds the `doubtKey` of each value that the user stands by. */
export function askAboutDoubts(form, meant) {
  const isSmall = (value, least) => typeof value === "number" && value !== 0 && Math.abs(value) < least;
  const doubtful = [...form.querySelectorAll("input")].filter(({ notation, value: text }) => {
    const value = notation?.least && notation.read(text);
    return [value].flat().some((each) => isSmall(each, notation?.least)) && !meant.has(doubtKey(notation, value));
  });
  doubtful.toReversed().forEach((input, index) => {
    const typed = input.value.trim().replace(/\s*%$/, "");
    const values = [input.notation.read(typed)].flat();
    const scaled = values.map((value) => (isSmall(value, input.notation.least) ? tidy(100 * value) : value));
    const larger = scaled.map(input.notation.write).join("; ");
    function answer(text) {
      input.value = `${text}%`;
      input.dispatchEvent(new Event("input"));
      if (!askAboutDoubts(form, meant)) input.focus();
    }
    const question = element(
      "p",
      { class: "fault question", role: "alert", id: `doubt-${index}` },
      `This field is in percent. Which is meant by ${typed}? `,
      button(`${larger}%`, () => answer(larger)),
      " or ",
      button(`${typed}%`, () => answer(typed)),
    );
    placeBeside(input, question);
  });
  form.querySelector(".question")?.scrollIntoView({ block: "nearest" });
  doubtful[0]?.focus();
  return doubtful.length > 0;
}
