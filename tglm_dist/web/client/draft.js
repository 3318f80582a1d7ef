// Answers in hand. They stay in the tab, so that a reload loses none, until the cluster has them.

import { tab } from "./storage.js";

/** @import { Typed } from "../types.js" */

export class Draft {
  /** The digest of the terms that were agreed to. */
  agreed = "";
  /** The sequence of the report that was made from it. */
  sent = 0;
  keep = false;
  /**
   * By what was asked, so that answers carry over to a round that asks the same.
   * @type {Record<string, Typed>}
   */
  typed = {};
  #name;

  /** @param {string | null} name Without one, nothing is stored. */
  constructor(name) {
    this.#name = name;
    if (name) Object.assign(this, tab.get(name));
  }

  get started() {
    return Object.values(this.typed).some((typed) => typed !== "");
  }

  /** @param {string} asked */
  get(asked) {
    const typed = this.typed[asked];
    return typed === undefined ? "" : typed;
  }

  /** @param {string} asked @param {Typed} typed */
  set(asked, typed) {
    this.typed[asked] = typed;
    this.save();
  }

  /** @param {Set<string>} asked */
  keepOnly(asked) {
    this.typed = Object.fromEntries(Object.entries(this.typed).filter(([key]) => asked.has(key)));
    this.save();
  }

  /** @param {Partial<Pick<Draft, "agreed" | "sent" | "keep">>} changes */
  save(changes = {}) {
    Object.assign(this, changes);
    if (this.#name) tab.set(this.#name, this);
  }

  clear() {
    Object.assign(this, new Draft(null));
    if (this.#name) tab.remove(this.#name);
  }
}
