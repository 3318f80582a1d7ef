// Stands in for a session under `tglm study preview`. Nothing is sealed, sent or left on the device.

import { assignedIn, draw } from "../protocol/arms.js";
import { random } from "../protocol/bytes.js";
import { Refusal } from "../protocol/calls.js";
import { costOf, readStudy } from "../study/study.js";
import { takeAddress } from "./address.js";
import { loadPictures } from "./pictures.js";

/** @import { Client } from "../app.js" */
/** @import { Ledger, Round, Standing } from "../types.js" */

/** @implements {Client} */
export class Preview {
  owner = "preview";
  address = "";
  /** @type {Ledger} */
  ledger = { cap: 10, entries: {} };
  #armKey = random(32);
  /** The study file's table, which a round's terms lack. @type {Record<string, string | undefined>} */
  #panel = {};

  /** @returns {Promise<Standing>} */
  async look() {
    const round = await this.roundOf();
    const { name } = round.study;
    const part = { id: 1, study: name, number: 1, state: round.state, sealedReceipt: "" };
    const parts = this.ledger.entries[1]?.status === "accepted" ? [part] : [];
    const endedEarly = this.ledger.entries[1]?.early;
    const { reward, open, screened_out } = this.#panel;
    const panel = { reward, open: Boolean(open), tells_panel: Boolean(screened_out) };
    const opened = { study: name, signing_key: "", round_full: false, next_round_at: null, ...panel };
    return { opened, round, parts, attested: {}, refused: "", overClusterCap: false, endedEarly };
  }

  /** @returns {Promise<Round>} */
  async roundOf() {
    const response = await fetch("preview.json").catch(() => null);
    if (!response?.ok) throw new Refusal(response ? "not_whole" : "offline");
    const terms = await response.json();
    if (terms.mistake) throw new Refusal("mistake", { cause: terms.mistake });
    this.#panel = terms.study.panel ?? {};
    const { arms, seed } = await draw(this.#armKey, 0n, { ...terms, round_id: 1 });
    // An address that ends in #preview&NAME=LEVEL shows that arm.
    const pinned = new URLSearchParams(takeAddress().query);
    for (const { name, levels } of assignedIn(terms)) {
      const level = levels?.indexOf(pinned.get(name) ?? "") ?? -1;
      if (level >= 0) arms[name] = level;
    }
    return {
      id: 1,
      state: "collecting",
      terms,
      study: readStudy(terms.study),
      digest: "preview",
      release: null,
      amendments: [],
      arms,
      seed,
    };
  }

  /** @param {Round} round */
  pictures({ terms }) {
    return loadPictures(terms.study.pictures ?? {});
  }

  /** @param {Round} round @param {number[]} _row @param {boolean} _keep */
  async report({ study, digest }, _row, _keep, early = false) {
    this.ledger.entries[1] = { status: "accepted", sequence: 1, digest, early, ...costOf(study) };
    return 1;
  }

  withdraw() {
    this.ledger.entries[1].status = "withdrawn";
  }

  /** @param {number} cap */
  setCap(cap) {
    this.ledger.cap = cap;
  }

  affords = () => true;
  hasMoved = async () => false;
  agree = async () => {};
  paid = () => Promise.reject(new Refusal("no_report"));
  forget() {}
}
