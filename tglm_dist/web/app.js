// Which screen to show, and when to ask the cluster again. Each screen is an entry in the browser's history.

import { Draft } from "./client/draft.js";
import { counts, same } from "./client/ledger.js";
import { otherTabs, tab } from "./client/storage.js";
import { Refusal } from "./protocol/calls.js";
import { account, forgetting } from "./screens/account.js";
import { refusing } from "./screens/consent.js";
import { byId, show } from "./screens/dom.js";
import { frame } from "./screens/frame.js";
import { home, isOpen } from "./screens/home.js";
import { questionnaire } from "./screens/recap.js";
import { status, withdrawing } from "./screens/status.js";
import { offline, trouble } from "./screens/trouble.js";
import { languagesOf, pays, readStudy } from "./study/study.js";
import { locale, say, speak, unpaid } from "./words.js";

/** @import { Session } from "./client/session.js" */
/** @import { Child } from "./screens/dom.js" */
/** @import { Round, Standing } from "./types.js" */
/** @typedef {Pick<Session, keyof Session>} Client */
/**
 * @typedef {object} Route
 * @property {"home" | "no" | "answer" | "withdraw" | "account" | "round" | "check" | "forget"} screen
 * @property {number} [step] Which screen of questions, from 0. One past the last is the recap.
 * @property {number} [round] The id of an earlier round.
 * @property {boolean} [changing] Whether the recap comes next.
 * @property {boolean} [saved] Whether the cap has just been set.
 */

const [FIRST_PAUSE, LONGEST_PAUSE] = [3000, 60_000];

export class App {
  draft = new Draft("draft");
  /** Answers typed again to check a payment. */
  retyped = new Draft(null);
  /** Whether the round closed on answers in hand. */
  overtaken = false;
  /**
   * Null until the cluster has been asked, and after anything that changes what it would say.
   * @type {Standing | null}
   */
  #standing = null;
  #hash = location.hash;
  #busy = false;
  /** Whether asking again, unbidden, would be of no use. */
  #stopped = false;
  #shown = 0;
  #timer = 0;
  #pause = FIRST_PAUSE;
  #tell = otherTabs((owner) => owner === this.client.owner && this.#leave());

  /** @param {Client} client */
  constructor(client) {
    this.client = client;
  }

  start() {
    addEventListener("popstate", () => location.hash === this.#hash && this.#render());
    addEventListener("online", () => this.#poll(true));
    document.addEventListener("visibilitychange", () => this.#poll(true));
    this.#ignoreDoubleTaps();
    this.#render();
  }

  /** @returns {Route} */
  get route() {
    return history.state ?? { screen: "home" };
  }

  /** @param {Route} route */
  go(route) {
    if (this.#busy) return;
    history.pushState(route, "");
    this.#render();
  }

  /**
   * Does one thing that the cluster must hear of, then shows how matters stand.
   * @param {() => unknown} act @param {Route} next
   */
  async change(act, next = { screen: "home" }) {
    if (this.#busy) return;
    this.#setBusy(true);
    try {
      await act();
    } catch (error) {
      this.#fail(error);
      return;
    }
    this.#standing = null;
    if (!same(next, this.route)) history.pushState(next, "");
    this.#render();
  }

  /** @param {string} language */
  choose(language) {
    tab.set("chosen", language);
    if (!this.#busy) this.#render();
  }

  retry() {
    this.change(() => {}, this.route);
  }

  forget() {
    this.#tell(this.client.owner);
    this.#leave();
  }

  #leave() {
    this.client.forget();
    tab.clear();
    history.replaceState("forgotten", "", location.pathname);
    location.reload();
  }

  async #render() {
    const turn = ++this.#shown;
    this.#setBusy(true);
    try {
      if (this.#standing) await this.#spoken(this.#standing);
      const screen = this.route.screen === "forget" ? forgetting(this) : await this.#screen();
      if (turn === this.#shown) this.#show(screen);
    } catch (error) {
      if (turn === this.#shown) this.#fail(error);
    }
  }

  /** @returns {Promise<Child[]>} */
  async #screen() {
    const standing = this.#standing ?? (await this.#spoken(this.#take(await this.client.look())));
    const { screen, round: id = standing.round?.id } = this.route;
    const { round, parts } = standing;
    const part = parts.find((each) => each.id === id);
    if (screen === "account") return account(this, standing);
    if (screen === "withdraw" && part?.state === "collecting") return withdrawing(this, part, round);
    if (screen === "answer" && round && isOpen(this, standing) && this.draft.agreed === round.digest) {
      return questionnaire(this, standing, round);
    }
    if (screen === "no" && !part) return refusing(this, standing);
    if (!part) return home(this, standing);
    const current = round?.id === part.id && round.state === part.state;
    return status(this, standing, part, current ? round : translated(await this.client.roundOf(part)));
  }

  /** In the language that they chose, or else the one that their browser asks for. @param {Standing} standing */
  async #spoken(standing) {
    if (!standing.round) return standing;
    const offered = languagesOf(standing.round.study);
    const base = (/** @type {string} */ tag) => tag.split("-")[0];
    const wanted = [tab.get("chosen") ?? "", ...navigator.languages];
    const matches = wanted.map(
      (tag) => offered.find((each) => each === tag) ?? offered.find((each) => base(each) === base(tag)),
    );
    const language = matches.find(Boolean) ?? offered[0];
    await speak(language).catch(() => Promise.reject(new Refusal("offline")));
    tab.set("language", language);
    unpaid(!pays(standing.round.study));
    return Object.assign(standing, { round: translated(standing.round, language) });
  }

  /** Lets go of answers that have arrived, or that no round can take. @param {Standing} standing */
  #take(standing) {
    const { draft, client } = this;
    const { round } = standing;
    const entries = Object.values(client.ledger.entries);
    if (entries.some((entry) => entry.sequence === draft.sent && entry.digest && counts(entry)))
      draft.clear();
    const superseded = round?.state !== "collecting" || ![round.digest, ""].includes(draft.agreed);
    this.overtaken ||= draft.started && superseded;
    if (round?.state !== "collecting") draft.clear();
    this.#standing = standing;
    this.#stopped = false;
    this.#pause = FIRST_PAUSE;
    this.#stopWaiting();
    return standing;
  }

  /** @param {unknown} error */
  #fail(error) {
    this.#standing = null;
    this.#stopped = !isOffline(error);
    this.#stopWaiting();
    this.#show(this.#stopped ? trouble(error) : offline(this));
  }

  /** @param {Child[]} screen */
  #show(screen) {
    frame(this, this.#standing);
    show(screen);
    this.#setBusy(false);
    this.#wait();
  }

  /** @param {boolean} busy */
  #setBusy(busy) {
    this.#busy = busy;
    byId("main").ariaBusy = String(busy);
  }

  /** A change of screen leaves the timer running, or the times of the calls would tell of the path. */
  #wait() {
    this.#timer ||= setTimeout(
      () => {
        this.#stopWaiting();
        this.#poll(false);
      },
      this.#pause * (1 + Math.random() / 4),
    );
  }

  #stopWaiting() {
    clearTimeout(this.#timer);
    this.#timer = 0;
  }

  /**
   * Shows a change that came from elsewhere, and otherwise leaves the screen alone.
   * @param {boolean} fully
   */
  async #poll(fully) {
    if (document.hidden || this.#busy || this.#stopped) return;
    const [known, turn] = [this.#standing, this.#shown];
    this.#pause = Math.min(this.#pause * 1.2, LONGEST_PAUSE);
    try {
      const lagging = known?.parts.some(
        ({ id, state }) => id === known.round?.id && state !== known.round.state,
      );
      const asked = fully || !known || lagging || (await this.client.hasMoved(known.round));
      const found = asked && (await this.client.look());
      if (turn !== this.#shown || this.#busy) return;
      if (found && !(known && same(outline(found), outline(known)))) {
        this.#take(found);
        this.#render();
      }
    } catch (error) {
      // Someone who is answering has no need of the connection yet.
      if (turn === this.#shown && !isOffline(error)) this.#fail(error);
    }
    this.#wait();
  }

  /** The second tap of two was aimed at the screen before, and must not choose an answer on this one. */
  #ignoreDoubleTaps() {
    let tapped = 0;
    /** @param {MouseEvent} event */
    const sift = (event) => {
      const stray = event.detail > 1 && tapped !== this.#shown;
      tapped = this.#shown;
      if (!stray) return;
      event.preventDefault();
      event.stopPropagation();
    };
    addEventListener("click", sift, true);
  }
}

/** @param {unknown} error */
const isOffline = (error) => error instanceof Refusal && error.message === "offline";

/** @param {Round} round @returns {Round} */
const translated = (round, language = locale) => ({
  ...round,
  study: readStudy(round.terms.study, language, [say("no"), say("yes")]),
});

/** What decides the screen. @param {Standing} standing */
const outline = ({ round, parts }) => [
  round?.id,
  round?.state,
  round?.amendments.length,
  round?.release?.followUps?.length,
  parts.map(({ id, state }) => [id, state]),
];
