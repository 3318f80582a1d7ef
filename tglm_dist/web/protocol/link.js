// A link's token, and the two calls that turn it into a credential. docs/protocol.md has the formats.

import { fromBase64, fromHex, join, parseJson, random, toBase64Url, toHex, utf8 } from "./bytes.js";
import { call, forged, Refusal } from "./calls.js";
import { Credential } from "./credential.js";
import { openWith } from "./hpke.js";
import { outcomeOf } from "./replies.js";
import { context, sha256 } from "./sealing.js";

/** @import { Bytes } from "./bytes.js" */
/** @import { KeyPair } from "./hpke.js" */
/** @import { Opened } from "../types.js" */

const [PERSONAL, PANEL] = [1, 2];

/** @param {string} purpose @param {Bytes} named @param {Bytes} name */
const names = async (purpose, named, name) =>
  toHex(await sha256(join(context(purpose), named))).startsWith(toHex(name));

export class Link {
  #code;

  /** @param {string} token */
  constructor(token) {
    const bytes = fromBase64(/^[\w-]{64}$/.test(token) ? token : "");
    if (![PERSONAL, PANEL].includes(bytes[47])) throw new Refusal(token ? "not_whole" : "no_link");
    this.token = token;
    this.isPanel = bytes[47] === PANEL;
    this.agent = new DataView(bytes.buffer).getBigUint64(0);
    this.tag = bytes.slice(8, 15);
    this.fingerprint = bytes.slice(15, 31);
    this.#code = new Credential(this.agent, 0n, bytes.slice(31, 47));
  }

  /** What the link stands for, with its study and signing key checked against it. It spends nothing. */
  async open() {
    const { agent, tag } = this;
    const nonce = random(16);
    const mac = await this.#code.mac("link", 0, 0, join(tag, nonce));
    const sealed = (await this.#call("OpenLink", { agentId: agent, tag, nonce, mac })).sealed;
    /** @type {Opened} */
    const opened = parseJson(await this.#code.open(join(context("link", agent), nonce), fromBase64(sealed)));
    if (!(await names("study", utf8(opened.study), tag))) forged();
    if (!(await names("fingerprint", fromHex(opened.signing_key), this.fingerprint))) forged();
    return opened;
  }

  /**
   * Trades a panel's link for a personal one.
   * @param {string} id Empty for an open link. @param {KeyPair} key @param {boolean} returning
   */
  async join(id, key, returning = false) {
    const [{ tag }, { publicKey }] = [this, key];
    const participant = id || `open-${toHex(await sha256(join(context("open"), publicKey))).slice(0, 20)}`;
    const mac = await this.#code.mac("join", 0, 0, join(tag, publicKey, utf8(participant)));
    const { sealedLink } = await this.#call("JoinPanel", { tag, participant, publicKey, mac, returning });
    const token = await openWith(key, join(context("joined"), tag), fromBase64(sealedLink)).catch(forged);
    const link = new Link(toBase64Url(token));
    const same = toHex(join(link.tag, link.fingerprint)) === toHex(join(tag, this.fingerprint));
    return same && !link.isPanel ? link : forged();
  }

  /** @param {string} method @param {object} request */
  async #call(method, request) {
    const reply = await call(`WebService/${method}`, () => request);
    if (outcomeOf(reply) !== "ok") throw new Refusal(outcomeOf(reply));
    return reply;
  }
}
