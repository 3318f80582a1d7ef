// All that a respondent does, with the checks that client/session.py makes for an agent.

import { draw } from "../protocol/arms.js";
import { fromBase64, fromHex, join, toBase64, utf8 } from "../protocol/bytes.js";
import { call, forged, now, Refusal, sleep } from "../protocol/calls.js";
import { Credential } from "../protocol/credential.js";
import { readRound } from "../protocol/documents.js";
import { Link } from "../protocol/link.js";
import { outcomeOf, stateOf } from "../protocol/replies.js";
import { within } from "../study/accounting.js";
import { costOf } from "../study/study.js";
import { addressOf } from "./address.js";
import { counts, editLedger, readLedger, reconcile, same, spent } from "./ledger.js";
import { comeBack, forget, hasAsked, joinPanel, knownParticipant, ownerOf, participant } from "./panel.js";
import { locked, tab } from "./storage.js";

/** @import { Entry, Kept, Opened, Part, Round, Standing } from "../types.js" */

// These can lapse, and then whoever kept a copy of the report could get it in.
const LAPSING = ["privacy_cap", "attested_mismatch"];
// The terms were signed, so an unknown round is one that a restore forgot. Its report may have been released.
const IN_DOUBT = ["unknown_round", "round_restored"];

/** @param {Entry | undefined} entry */
const sequenceAfter = (entry) => Math.max(now(), (entry?.sequence ?? 0) + 1);

export class Session {
  #link;
  #query;
  #participant;
  #study = "";
  #signingKey = new Uint8Array();
  /** None before a panel's member has joined. @type {Credential | null} */
  #credential = null;
  /** What was sent from this page, by sequence. Never stored or shown. @type {Map<number, Kept>} */
  #rows = new Map();
  /** Why the last report or withdrawal failed, until `look` has told of it. */
  #refused = "";
  /** Comes with the account. @type {import("../protocol/bytes.js").Bytes | null} */
  #armKey = null;
  /** Whether the panel has an address of its own for those who are not eligible. */
  #tellsPanel = false;
  /** Whether this device had joined, and the cluster says that they are not in the study. */
  #rejoining = false;
  /** A call that was under way must not write their records back. */
  #forgotten = false;

  /** @param {import("./address.js").Address} address */
  constructor({ token, query }) {
    this.#link = new Link(tab.get("joined") ?? token);
    this.#query = query;
    this.#participant = knownParticipant(this.#link, query);
  }

  get owner() {
    return ownerOf(this.#link, this.#participant);
  }

  get ledger() {
    return readLedger(this.owner);
  }

  /** The respondent's own link, if they have one yet. */
  get address() {
    return this.#link.isPanel ? "" : addressOf(this.#link.token);
  }

  get #own() {
    return this.#credential ?? forged();
  }

  /** Finishes what was cut short, then finds where the respondent stands. @returns {Promise<Standing>} */
  async look() {
    let opened = await this.#open();
    if (this.#link.isPanel) {
      this.#participant = participant(this.#query, opened.parameter ?? "");
      if (!this.#rejoining && hasAsked(this.#link, this.#participant)) {
        const own = await comeBack(this.#link, this.#participant);
        if (own) return this.#become(own).look();
        this.#rejoining = true;
      }
      if (opened.panel_full) throw new Refusal("panel_full");
      const [round, rejoining] = [await this.#round({ study: this.#study }), this.#rejoining];
      return { opened, round, parts: [], attested: {}, refused: "", overClusterCap: false, rejoining };
    }
    const pending = Object.entries(this.ledger.entries).filter(([, { status }]) => status.endsWith("ing"));
    for (const [id, entry] of pending) await this.#send(Number(id), entry);
    const before = this.ledger;
    const account = await this.#own.ask("GetAccount", await this.#own.mac("account"), { withErased: true });
    this.#armKey = await this.#own.openArmKey(account.sealedArmKey);
    const round = await this.#round({ study: this.#study });
    this.#edit((ledger) => reconcile(ledger, before, account.entries, round));
    // A report brings a panel's completion address, and a closed round may be a full one.
    if (pending.length) opened = await this.#open();
    const parts = account.entries.map((entry) => ({
      ...entry,
      id: Number(entry.roundId),
      state: stateOf(entry),
    }));
    const attested = await this.#own.openAttested(account.sealedAttested);
    // The ledger also has the rounds from before the cluster forgot them, which it can no longer count.
    const costs = round ? [...spent(this.ledger), costOf(round.study)] : [];
    const overClusterCap = !within(costs, account.lifetimeEpsilon, account.lifetimeDelta);
    const refused = this.#refused;
    this.#refused = "";
    const entry = round && this.ledger.entries[round.id];
    const endedEarly = Boolean(entry?.digest && (entry.early || tab.get("early") === entry.sequence));
    // Only the device that sent the report knows which way back is the right one.
    if (opened.tells_panel && (endedEarly || !entry?.digest))
      opened.completion = endedEarly ? opened.screened_out : null;
    return { opened, round, parts, attested, refused, overClusterCap, endedEarly };
  }

  /**
   * Whether it is worth looking again. This is the cheapest call, and only a hint.
   * @param {Round | null} round
   */
  async hasMoved(round) {
    const reply = await call("AgentService/GetRound", () => ({ study: this.#study }));
    if (!round || outcomeOf(reply) !== "ok") return Boolean(round) !== (outcomeOf(reply) === "ok");
    const latest = await readRound(this.#signingKey, reply);
    const isMended = latest.amendments.length !== round.amendments.length;
    return latest.id !== round.id || latest.state !== round.state || isMended;
  }

  /** Consent is what takes one of a panel's places. */
  async agree() {
    if (this.#link.isPanel) this.#become(await joinPanel(this.#link, this.#participant));
  }

  /** By the file's name, for an image's `src`. @param {Round} round */
  async pictures({ terms: { study } }) {
    return study.pictures ? (await import("./pictures.js")).loadPictures(study.pictures) : {};
  }

  /** @param {Round} round */
  affords(round) {
    return within([...spent(this.ledger), costOf(round.study)], this.ledger.cap);
  }

  /** @param {number} cap */
  setCap(cap) {
    this.#edit((ledger) => Object.assign(ledger, { cap }));
  }

  /**
   * Seals a report and records it, for `look` to send. Gives its sequence, or 0 if the round has one already
   * or the respondent's cap forbids it.
   * @param {Round} round @param {number[]} row @param {boolean} keep
   * @param {boolean} early Whether the study ended because they are not eligible.
   */
  report(round, row, keep, early = false) {
    return locked(async () => {
      const earlier = this.ledger.entries[round.id];
      if (counts(earlier) || !this.affords(round)) return 0;
      const sequence = sequenceAfter(earlier);
      const report = await this.#own.sealReport(round, row, sequence);
      const [sealed, truthKey] = [toBase64(report), await this.#own.truthKey(round.id, report)];
      const answers = keep ? toBase64(await this.#own.lock(round.id, { row, truthKey })) : undefined;
      const { digest, study } = round;
      // That tells of an answer, so it outlasts the tab only where the panel is told of it anyway.
      if (early) tab.set("early", sequence);
      const ending = early && this.#tellsPanel ? { early } : {};
      this.#put(round.id, {
        status: "sending",
        ...costOf(study),
        sequence,
        digest,
        sealed,
        answers,
        ...ending,
      });
      this.#rows.set(sequence, { row, truthKey });
      return sequence;
    });
  }

  /** Records a withdrawal, for `look` to send. @param {number} id */
  withdraw(id) {
    const entry = this.ledger.entries[id];
    if (counts(entry)) this.#put(id, { ...entry, status: "withdrawing", sequence: sequenceAfter(entry) });
  }

  /** @param {Part} part */
  async roundOf(part) {
    const ask = async () => (await this.#round({ roundId: part.id })) ?? forged();
    const round = await ask();
    // A gateway remembers for a moment that a round is collecting.
    return part.state === "settled" && !round.release ? sleep(1000).then(ask) : round;
  }

  /** The receipt, and what there is to check it with. @param {Part} part */
  async paid({ id, sealedReceipt }) {
    const { digest, answers, sequence } = this.ledger.entries[id] ?? {};
    const stored = answers ? await this.#own.unlock(id, fromBase64(answers)) : null;
    const kept = stored ?? (digest ? this.#rows.get(sequence) : undefined);
    const receipt = await this.#own.openReceipt(id, sealedReceipt);
    return {
      agent: this.#own.agent,
      receipt,
      digest,
      row: kept?.row,
      truthKey: kept?.truthKey,
      isKept: Boolean(stored),
    };
  }

  forget() {
    this.#forgotten = true;
    forget(this.#link, this.#participant);
  }

  /** @param {Link} own */
  #become(own) {
    this.#link = own;
    tab.set("joined", own.token);
    return this;
  }

  /** @param {(ledger: import("../types.js").Ledger) => void} edit */
  #edit(edit) {
    if (!this.#forgotten) editLedger(this.owner, edit);
  }

  /** @returns {Promise<Opened>} */
  async #open() {
    const { secret, serial, ...opened } = await this.#link.open();
    this.#study = opened.study;
    this.#tellsPanel = Boolean(opened.tells_panel);
    this.#signingKey = fromHex(opened.later_signing_key ?? opened.signing_key);
    if (secret && serial)
      this.#credential = new Credential(this.#link.agent, BigInt(serial), fromHex(secret));
    return opened;
  }

  /** @param {{ study?: string, roundId?: number }} which */
  async #round(which) {
    const own = this.#credential;
    const fields = { ...which, withFollowUps: true };
    const reply = await (own
      ? own.ask("GetRound", await own.mac("round", which.roundId, 0, utf8(which.study ?? "")), fields)
      : call("AgentService/GetRound", () => fields));
    if (outcomeOf(reply) === "unknown_round") return null;
    const round = await readRound(this.#signingKey, reply);
    if (round.study.name !== which.study && round.id !== which.roundId) forged();
    return own && this.#armKey ? { ...round, ...(await draw(this.#armKey, own.agent, round.terms)) } : round;
  }

  /** @param {number} id @param {Entry} entry */
  #put(id, entry) {
    this.#edit(({ entries }) => Object.assign(entries, { [id]: entry }));
  }

  /**
   * Sends the entry's report or withdrawal, and records how it ended.
   * @param {number} id @param {Entry} entry
   */
  async #send(id, entry) {
    const withdrawing = entry.status === "withdrawing";
    const outcome = await (withdrawing ? this.#withdraw(id, entry.sequence) : this.#submit(id, entry));
    /** @type {Entry["status"]} */
    let status = outcome === "ok" ? "accepted" : "refused";
    if (withdrawing) status = outcome === "ok" ? "withdrawn" : "accepted";
    if (IN_DOUBT.includes(outcome)) status = "in doubt";
    if (outcome !== "ok") this.#refused = withdrawing ? "too_late" : outcome;
    // Unless another tab has moved on meanwhile.
    if (!same(this.ledger.entries[id], entry)) return;
    const ended = { ...entry, status, sealed: undefined };
    this.#put(id, counts(ended) ? ended : { ...ended, answers: undefined });
  }

  /** @param {number} roundId @param {Entry} entry @returns {Promise<string>} */
  async #submit(roundId, entry, again = true) {
    const [termsDigest, sealed, { sequence }] = [
      fromHex(entry.digest ?? ""),
      fromBase64(entry.sealed),
      entry,
    ];
    const tag = await this.#own.mac("report", roundId, sequence, join(termsDigest, sealed));
    const reply = await this.#own.ask("Submit", tag, { roundId, termsDigest, sequence, sealed });
    const outcome = outcomeOf(reply);
    if (outcome === "ok") await this.#own.check("accepted", tag, reply.mac);
    if (!LAPSING.includes(outcome) || (await this.#withdraw(roundId, sequence)) === "ok") return outcome;
    // The round has closed, so sending it once more tells for good whether it is in.
    return again ? this.#submit(roundId, entry, false) : "round_restored";
  }

  /** @param {number} roundId @param {number} sequence */
  async #withdraw(roundId, sequence) {
    const tag = await this.#own.mac("withdraw", roundId, sequence);
    return outcomeOf(await this.#own.ask("Withdraw", tag, { roundId, sequence }));
  }
}
