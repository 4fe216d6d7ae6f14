// A card that does further pricing of the same request, when asked, and can be stopped.

import { isAbort } from "../api.js";
import { button, card, element, fault, fill, note } from "../dom.js";

export class Study {
  #running = null;

  /** `work(body, signal)` fills `body`. `outerSignal` ends the study when another price replaces it. */
  constructor({ title, action, about, controls = [], work }, outerSignal) {
    Object.assign(this, { action, work });
    this.body = element("div", {}, note(about));
    this.button = button(action, () => (this.#running ? this.#running.abort() : this.start()));
    this.node = card(title, [controls, this.button], this.body);
    outerSignal.addEventListener("abort", () => this.#running?.abort());
  }

  async start() {
    this.#running?.abort();
    const running = (this.#running = new AbortController());
    this.button.textContent = "Stop";
    try {
      await this.work(this.body, running.signal);
    } catch (error) {
      if (this.#running === running) fill(this.body, isAbort(error) ? note("Stopped.") : fault(error.message));
    }
    if (this.#running !== running) return;
    this.#running = null;
    this.button.textContent = this.action;
  }
}
