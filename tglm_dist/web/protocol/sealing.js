// The building blocks of docs/protocol.md. Every primitive is WebCrypto's.

import { int64, join, random, utf8 } from "./bytes.js";

/** @import { Bytes } from "./bytes.js" */

const { subtle } = crypto;
const NONCE_BYTES = 12;

/** What every MAC, key, signature and ciphertext is bound to. @param {string} purpose */
export const context = (purpose, agent = 0n, round = 0, sequence = 0) =>
  join(utf8(`tglm/v1/${purpose}\0`), int64(agent), int64(round), int64(sequence));

/** @param {Bytes} key */
const hmacKey = (key) =>
  subtle.importKey("raw", key, { name: "HMAC", hash: "SHA-256" }, false, ["sign", "verify"]);

/** @param {Bytes} key @param {Bytes} message */
export const mac = async (key, message) =>
  new Uint8Array(await subtle.sign("HMAC", await hmacKey(key), message));

/** @param {Bytes} key @param {Bytes} message @param {Bytes} tag */
export const isMac = async (key, message, tag) => subtle.verify("HMAC", await hmacKey(key), tag, message);

/** @param {Bytes} key @param {string} purpose */
export const derive = (key, purpose) => mac(key, context(`key/${purpose}`));

/** @param {Bytes} message */
export const sha256 = async (message) => new Uint8Array(await subtle.digest("SHA-256", message));

export { isSigned } from "./curves.js";

/**
 * AES-GCM. Decryption rejects unless the key, the nonce and the associated data are those that sealed it.
 * @param {"encrypt" | "decrypt"} way @param {Bytes} key @param {Bytes} iv
 * @param {Bytes} additionalData @param {Bytes} text
 */
export async function gcm(way, key, iv, additionalData, text) {
  const cipher = await subtle.importKey("raw", key, "AES-GCM", false, [way]);
  return new Uint8Array(await subtle[way]({ name: "AES-GCM", iv, additionalData }, cipher, text));
}

/** @param {Bytes} key @param {Bytes} boundTo @param {Bytes} plaintext */
export async function box(key, boundTo, plaintext) {
  const nonce = random(NONCE_BYTES);
  return join(nonce, await gcm("encrypt", key, nonce, boundTo, plaintext));
}

/** @param {Bytes} key @param {Bytes} boundTo @param {Bytes} sealed */
export const unbox = (key, boundTo, sealed) =>
  gcm("decrypt", key, sealed.slice(0, NONCE_BYTES), boundTo, sealed.slice(NONCE_BYTES));
