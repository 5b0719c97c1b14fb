// What an edit to a registered query will do, shown before it is saved. Saving never overwrites somebody else's edit.
import { fill, h } from "../dom.js";
import { Problem, pathOf, send, submit } from "../state/api.js";
import { count, sentence } from "../words.js";

export class EditReview {
  element = h("div", { class: "banner review", role: "status", hidden: true });
  /** The name and the fields that are shown. */
  shown = "";
  /** @type {Map<string, string>} The ETag of each query, from when it was first looked at. */
  versions = new Map();

  /** @param {string} id */
  async noteVersion(id) {
    const reply = await send(pathOf("queries", id)).catch(() => null);
    const version = reply?.headers.get("etag");
    if (version && !this.versions.has(id)) this.versions.set(id, version);
  }

  /**
   * @param {string} id
   * @param {Partial<Query>} query
   */
  isOf(id, query) {
    return this.shown === JSON.stringify([id, query]);
  }

  /**
   * @param {string} id
   * @param {Partial<Query>} query
   */
  async show(id, query) {
    await this.noteVersion(id);
    /** @type {Impact} */
    const impact = await submit("PUT", `${pathOf("queries", id)}?dry_run=true`, query);
    const noun = query.user === "*" ? "group" : "community";
    const effects = [
      impact.would_join && `${count(impact.would_join, "customer")} would join`,
      impact.would_leave && `${count(impact.would_leave, "member")} would leave`,
      impact.would_form && `${count(impact.would_form, noun)} would form`,
      impact.would_end && `${count(impact.would_end, noun)} would end`,
    ].filter(Boolean);
    const effect = effects.length ? `${effects.join(", ")}.` : "Nobody would join or leave.";
    fill(
      this.element,
      h("p", {}, h("b", {}, `Not saved yet. Replacing ${id} now: `), effect),
      effects.length > 0 && h("p", { class: "muted" }, "Those changes are marked as an edit, not as customers' doing."),
      ...impact.warnings.map((warning) => h("p", { class: "warning" }, sentence(warning))),
    );
    this.shown = JSON.stringify([id, query]);
  }

  /**
   * Replaces the version that was looked at, or else registers a new query.
   * @param {string} id
   * @param {Partial<Query>} query
   */
  async save(id, query) {
    const version = this.isOf(id, query) ? (this.versions.get(id) ?? "*") : null;
    try {
      await submit("PUT", pathOf("queries", id), query, version ? { "if-match": version } : { "if-none-match": "*" });
    } catch (error) {
      if (!(error instanceof Problem) || error.status !== 412) throw error;
      this.shown = "";
      this.versions.delete(id);
      const detail = `somebody else has changed ${id} meanwhile, so nothing was saved; look at it before you try again`;
      throw new Problem(412, { detail });
    }
  }
}
