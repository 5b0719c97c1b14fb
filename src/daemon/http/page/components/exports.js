// A menu of files to download. They are fetched and not linked to, since a link cannot carry a token.

import { button, h, write } from "../dom.js";
import { messageOf, send, withParams } from "../state/api.js";
import { sentence } from "../words.js";

/** @typedef {{label: string, file: string, path: string, params?: import("../state/api.js").Params}} Export */

/**
 * @param {string} label
 * @param {string} stem What the file is of.
 * @param {string} path
 * @param {import("../state/api.js").Params} params
 * @returns {Export}
 */
export function csv(label, stem, path, params = {}) {
  const file = `${stem}-${label.toLowerCase().replaceAll(" ", "-")}.csv`;
  return { label: `${label} (CSV)`, file, path, params: { ...params, format: "csv" } };
}

export class Exports {
  summary = h("summary", { class: "button" }, "Export");
  items = h("div");
  element = h("details", { class: "menu" }, this.summary, this.items);

  /**
   * @param {() => Export[]} offers Asked each time that the menu opens.
   * @param {HTMLElement} error Where a failure is told.
   */
  constructor(offers, error) {
    this.error = error;
    this.summary.addEventListener("click", () => {
      this.items.replaceChildren(...offers().map((offer) => button(offer.label, () => this.download(offer))));
    });
    this.element.addEventListener("focusout", ({ relatedTarget }) => {
      if (!(relatedTarget instanceof Node && this.element.contains(relatedTarget))) this.element.open = false;
    });
    // Safari gives a clicked button no focus, and the menu would close before the click.
    this.items.addEventListener("mousedown", (event) => event.preventDefault());
    this.element.addEventListener("keydown", (event) => event.key === "Escape" && this.shut());
  }

  shut() {
    this.summary.focus();
    this.element.open = false;
  }

  /** @param {Export} offer */
  async download({ file, path, params }) {
    this.shut();
    write(this.error, "");
    write(this.summary, "Exporting…");
    try {
      // A long history takes as long as it takes.
      const response = await send(withParams(path, params), { signal: null });
      const href = URL.createObjectURL(await response.blob());
      h("a", { href, download: file }).click();
      URL.revokeObjectURL(href);
    } catch (error) {
      write(this.error, `The export failed: ${sentence(messageOf(error))}`);
    } finally {
      write(this.summary, "Export");
    }
  }
}
