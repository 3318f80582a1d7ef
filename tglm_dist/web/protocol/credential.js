// A respondent's secret, and all that is done with it.

import { EMPTY, float64s, fromBase64, fromFloat64s, fromHex, join, parseJson, random } from "./bytes.js";
import { call, forged, Refusal } from "./calls.js";
import { sealTo } from "./hpke.js";
import { covered, outcomeOf } from "./replies.js";
import { box, context, derive, isMac, mac, sha256, unbox } from "./sealing.js";

/** @import { Bytes } from "./bytes.js" */
/** @import { Kept, Receipt, Reply, Round, Standing } from "../types.js" */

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
    const purpose = round.terms.rounding_unit || round.terms.masks_tickets ? "discreet-report" : "report";
    const info = join(context(purpose, this.agent, round.id, sequence), fromHex(round.digest));
    return sealTo(fromHex(round.terms.public_key), info, float64s(row));
  }

  /** @param {number} round @param {string} sealed @returns {Promise<Receipt>} */
  async openReceipt(round, sealed) {
    const receipt = await this.open(context("receipt", this.agent, round), fromBase64(sealed));
    return { amount: new DataView(receipt.buffer).getBigInt64(0), group: receipt[8], rest: receipt.slice(9) };
  }

  /** @param {string} sealed @returns {Promise<Standing["attested"]>} */
  async openAttested(sealed) {
    return parseJson(await this.open(context("attested", this.agent), fromBase64(sealed)));
  }

  /** @param {string} sealed */
  openArmKey(sealed) {
    return this.open(context("arms", this.agent), fromBase64(sealed));
  }

  /** What the cluster sealed for this respondent. @param {Bytes} boundTo @param {Bytes} sealed */
  async open(boundTo, sealed) {
    return unbox(await derive(this.#secret, "agent"), boundTo, sealed).catch(forged);
  }

  /** For keeping on the device, where only the link opens it. @param {number} round @param {Kept} kept */
  async lock(round, { row, truthKey }) {
    const key = await derive(this.#secret, "device");
    return box(key, context("answers", this.agent, round), join(truthKey, float64s(row)));
  }

  /**
   * Null if an earlier credential locked it.
   * @param {number} round @param {Bytes} sealed @returns {Promise<Kept | null>}
   */
  async unlock(round, sealed) {
    const key = await derive(this.#secret, "device");
    const kept = await unbox(key, context("answers", this.agent, round), sealed).catch(() => null);
    return kept && { truthKey: kept.slice(0, 32), row: fromFloat64s(kept.slice(32)) };
  }

  /**
   * What opens the record that a spot check compared the report with, and a lottery's ticket.
   * @param {number} round @param {Bytes} report
   */
  truthKey(round, report) {
    return sha256(join(context("truth", this.agent, round), report));
  }
}
