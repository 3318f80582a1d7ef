// A respondent's secret, and all that is done with it.

import { EMPTY, float64s, fromBase64, fromHex, join, parseJson, random } from "./bytes.js";
import { call, forged, Refusal } from "./calls.js";
import { sealTo } from "./hpke.js";
import { covered, outcomeOf } from "./replies.js";
import { box, context, derive, isMac, mac, unbox } from "./sealing.js";

/** @import { Bytes } from "./bytes.js" */
/** @import { Receipt, Reply, Round, Standing } from "../types.js" */

export class Credential {
  #secret;

  /** @param {bigint} agent @param {bigint} serial @param {Bytes} secret */
  constructor(agent, serial, secret) {
    this.agent = agent;
    this.serial = serial;
    this.#secret = secret;
  }

  /** @param {string} purpose */
  mac(purpose, round = 0, sequence = 0, body = EMPTY) {
    return mac(this.#secret, join(context(purpose, this.agent, round, sequence), body));
  }

  /** @param {string} purpose @param {Bytes} body @param {string} tag */
  async check(purpose, body, tag) {
    const message = join(context(purpose, this.agent), body);
    if (!(await isMac(this.#secret, message, fromBase64(tag)))) forged();
  }

  /**
   * The cluster's own reply to this very request.
   * @param {string} method @param {Bytes} tag The request's MAC. @param {object} fields @returns {Promise<Reply>}
   */
  async ask(method, tag, fields = {}) {
    let nonceMac = EMPTY;
    const unverified = await call(`AgentService/${method}`, async () => {
      const nonce = random(16);
      nonceMac = await this.mac("nonce", 0, 0, join(tag, nonce));
      return { ...fields, proof: { agentId: this.agent, serial: this.serial, mac: tag, nonce, nonceMac } };
    });
    const outcome = outcomeOf(unverified);
    // None of these says whether another copy of the request got through.
    if (["unknown_agent", "bad_mac", "revoked"].includes(outcome)) throw new Refusal("dead");
    if (outcome === "too_fast") throw new Refusal("offline");
    await this.check("reply", join(nonceMac, covered(method, unverified)), unverified.replyMac);
    return unverified;
  }

  /** @param {Round} round @param {number[]} row @param {number} sequence */
  sealReport(round, row, sequence) {
    const info = join(context("report", this.agent, round.id, sequence), fromHex(round.digest));
    return sealTo(fromHex(round.terms.public_key), info, float64s(row));
  }

  /** @param {number} round @param {string} sealed @returns {Promise<Receipt>} */
  async openReceipt(round, sealed) {
    const receipt = await this.open(context("receipt", this.agent, round), fromBase64(sealed));
    return { amount: new DataView(receipt.buffer).getBigInt64(0), group: receipt[8] };
  }

  /** @param {string} sealed @returns {Promise<Standing["attested"]>} */
  async openAttested(sealed) {
    return parseJson(await this.open(context("attested", this.agent), fromBase64(sealed)));
  }

  /** What the cluster sealed for this respondent. @param {Bytes} boundTo @param {Bytes} sealed */
  async open(boundTo, sealed) {
    return unbox(await derive(this.#secret, "agent"), boundTo, sealed).catch(forged);
  }

  /** Answers to keep on the device, where only the link opens them. @param {number} round @param {number[]} row */
  async sealAnswers(round, row) {
    return box(await derive(this.#secret, "device"), context("answers", this.agent, round), float64s(row));
  }

  /** Null if they were sealed under an earlier credential. @param {number} round @param {Bytes} sealed */
  async openAnswers(round, sealed) {
    const key = await derive(this.#secret, "device");
    const row = await unbox(key, context("answers", this.agent, round), sealed).catch(() => null);
    const view = row && new DataView(row.buffer);
    return view && Array.from({ length: view.byteLength / 8 }, (_, at) => view.getFloat64(8 * at, true));
  }
}
