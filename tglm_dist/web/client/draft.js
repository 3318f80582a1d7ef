// Answers in hand. They stay in the tab, so that a reload loses none, until the cluster has them.

import { tab } from "./storage.js";

/** @import { Question, Typed } from "../types.js" */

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

  /** @param {Question} question */
  get(question) {
    const typed = this.typed[asked(question)];
    return typed === undefined ? "" : typed;
  }

  /** @param {Question} question @param {Typed} typed */
  set(question, typed) {
    this.typed[asked(question)] = typed;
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

/** @param {Question} question */
const asked = ({ name, text, unit, labels }) => JSON.stringify([name, text, unit, labels]);
