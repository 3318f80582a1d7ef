// One respondent's way through a round's questions: its screens, their answers, and the row that these give.

import { walk } from "../study/path.js";
import { attestedAnswers, readStudy } from "../study/study.js";

/** @import { Element, Reached, Slip } from "../kinds/types.js" */
/** @import { Question, Round, Standing, Typed } from "../types.js" */
/** @import { Draft } from "./draft.js" */

const SEEN = "seen";

export class Answering {
  /**
   * The elements of each screen, on any path.
   * @type {Element[][]}
   */
  screens = [];
  #round;
  #draft;
  /** The study in its first language, so that a change of language loses no answer. */
  #plain;

  /**
   * @param {Round} round @param {Standing["attested"]} attested @param {Draft} draft
   * @param {Set<number>} [only] The places to ask about, if not all.
   */
  constructor(round, attested, draft, only) {
    this.#round = round;
    this.#draft = draft;
    this.#plain = readStudy(round.terms.study);
    this.attested = new Map(
      [...attestedAnswers(this.#plain, attested)].map(([{ at }, value]) => [at, value]),
    );
    /** @type {string | undefined} */
    let shared;
    for (const element of round.study.elements) {
      const { kind, places, screen } = element;
      if (kind.ends) shared = undefined;
      const wanted = !only || places.some(({ at }) => only.has(at));
      if (!kind.field || !wanted || this.attested.has(places[0]?.at)) continue;
      if (!screen || screen !== shared) this.screens.push([]);
      this.screens.at(-1)?.push(element);
      shared = screen;
    }
  }

  /** A question with no usable answer gives NaN. @param {number} [from] As `walk` has it. */
  walk(from) {
    const { study, arms } = this.#round;
    /** @param {Reached} reached */
    const answer = (reached) => {
      const { kind, name, places } = reached.element;
      if (kind.drawn) return [arms[name]];
      const attested = this.attested.get(places[0]?.at);
      if (attested !== undefined) return [attested];
      return this.#read(reached).map((found) => (typeof found === "number" ? found : NaN));
    };
    return walk(study, answer, from);
  }

  /** The screens on the path, with what each shows. @param {number} [from] As `walk` has it. */
  path(from) {
    const shown = new Map(this.walk(from).shown.map((reached) => [reached.element, reached]));
    return this.screens
      .map((elements, step) => ({ step, shown: elements.flatMap((element) => shown.get(element) ?? []) }))
      .filter((screen) => screen.shown.length);
  }

  /** The first screen on the path that has not been answered, or read. */
  firstOpen() {
    /** @param {Reached} reached */
    const isOpen = (reached) =>
      reached.element.kind.read ? this.slips(reached).length : this.#draft.get(this.#key(reached)) !== SEEN;
    return this.path().find(({ shown }) => shown.some(isOpen))?.step ?? this.screens.length;
  }

  /** @param {Reached} reached @param {Question} place */
  get(reached, place) {
    return this.#draft.get(this.#key(reached, place));
  }

  /** @param {Reached} reached @param {Question} place @param {Typed} typed */
  set(reached, place, typed) {
    this.#draft.set(this.#key(reached, place), typed);
  }

  /** @param {Reached} reached @returns {Slip[]} */
  slips(reached) {
    return this.#read(reached).filter((found) => typeof found !== "number");
  }

  /** The respondent goes on from it as it stands. @param {Reached} reached */
  pass(reached) {
    const { element } = reached;
    if (!element.kind.read) this.#draft.set(this.#key(reached), SEEN);
    for (const place of element.kind.untouched ? element.places : []) {
      if (this.get(reached, place) === "") this.set(reached, place, element.kind.untouched?.(element) ?? "");
    }
  }

  /** Erases the answers that are off the path, or were given to other wording. */
  prune() {
    const keys = this.walk().shown.flatMap((reached) =>
      [undefined, ...reached.element.places].map((place) => this.#key(reached, place)),
    );
    this.#draft.keepOnly(new Set(keys));
  }

  /** @param {Reached} reached */
  #read(reached) {
    const { element } = reached;
    const typed = element.places.map((place) => this.get(reached, place));
    return element.kind.read?.(element, typed) ?? [];
  }

  /**
   * What was asked, so that an answer carries over to a round that asks the same.
   * @param {Reached} reached @param {Question} [place]
   */
  #key({ element, version }, place) {
    const { id, amendments, arms } = this.#round;
    const own = this.#plain.elements[element.index];
    const { name, unit, labels } = place ? this.#plain.questions[place.at] : own;
    // Mending a typing mistake does not make it another question.
    const changes = amendments.flatMap((amendment) => amendment.changes);
    /** @param {string | undefined} words */
    const first = (words) =>
      changes.reduceRight((now, { before, after }) => (now === after ? before : now), words);
    const item = own.items?.find((each) => each.name === name);
    const asked = [name, first(own.text ?? own.name), first(unit ?? item?.text), labels?.map(first)];
    // Each round draws its arms anew.
    const setting = Object.keys(arms).length ? [version, id] : version < 0 ? [] : [version];
    return JSON.stringify([...asked, ...setting]);
  }
}
