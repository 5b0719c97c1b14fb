// The view of an id that no query has: its history, if it ever had one.

import { csv } from "../components/exports.js";
import { Feed } from "../components/feed.js";
import { Heading } from "../components/heading.js";
import { h, write } from "../dom.js";
import { History } from "../state/history.js";

/** @implements {View} */
export class DeletedView {
  /** @param {string} id */
  constructor(id) {
    this.id = id;
    this.title = id;
    this.heading = new Heading(id, () => [csv("Changes", id, "v1/history", { query: id })]);
    this.feed = new Feed("Who joined and left", new History({ query: id, members_only: true }), id);
    this.element = h("article", { class: "community" }, this.heading.element, this.heading.error, this.feed.element);
  }

  close() {
    this.feed.close();
  }

  update() {
    const [hasPast, { isLoading, error }] = [this.feed.history.changes().length > 0, this.feed.history];
    const isUnknown = !hasPast && !isLoading && !error;
    write(this.heading.title, isUnknown ? "No such query" : this.id);
    if (hasPast) this.heading.say(["This query has been deleted. Its history remains."]);
    else
      this.heading.say(
        isUnknown ? [`No query has the id ${this.id}. `, h("a", { href: "#/new" }, "Build a query")] : [],
      );
    this.feed.element.hidden = this.heading.actions.hidden = isUnknown;
    this.feed.draw();
  }
}
