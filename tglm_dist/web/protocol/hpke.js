// RFC 9180's base mode for one message: DHKEM(X25519, HKDF-SHA256), HKDF-SHA256 and AES-128-GCM.

import { EMPTY, join, random, utf8 } from "./bytes.js";
import { agree } from "./curves.js";
import { gcm, mac } from "./sealing.js";

/** @import { Bytes } from "./bytes.js" */
/** @typedef {{ privateKey: Bytes, publicKey: Bytes }} KeyPair */

const VERSION = utf8("HPKE-v1");
const KEM = join(utf8("KEM"), [0, 0x20]);
const SUITE = join(utf8("HPKE"), [0, 0x20, 0, 1, 0, 1]);
const BASE_POINT = join([9], new Uint8Array(31));

/**
 * WebCrypto's HKDF does not offer its two steps apart, and each is one HMAC. HMAC pads its key with zeros,
 * so 32 of them stand for the empty salt, which WebCrypto refuses.
 * @param {Bytes} suite @param {Bytes | null} salt @param {string} label @param {Bytes} material
 */
const extract = (suite, salt, label, material) =>
  mac(salt ?? new Uint8Array(32), join(VERSION, suite, utf8(label), material));

/**
 * @param {Bytes} suite @param {Bytes} key @param {string} label @param {Bytes} info
 * @param {number} length At most 32.
 */
const expand = async (suite, key, label, info, length) =>
  (await mac(key, join([0, length], VERSION, suite, utf8(label), info, [1]))).slice(0, length);

/** @param {Bytes} secret @returns {Promise<KeyPair>} */
export const keyPair = async (secret = random(32)) => ({
  privateKey: secret,
  publicKey: await agree(secret, BASE_POINT),
});

/**
 * Sections 4.1 and 5.1, from the Diffie-Hellman result on.
 * @param {Bytes} agreed @param {Bytes} enc @param {Bytes} recipient @param {Bytes} info
 */
async function schedule(agreed, enc, recipient, info) {
  const extracted = await extract(KEM, null, "eae_prk", agreed);
  const shared = await expand(KEM, extracted, "shared_secret", join(enc, recipient), 32);
  const noPsk = await extract(SUITE, null, "psk_id_hash", EMPTY);
  const context = join([0], noPsk, await extract(SUITE, null, "info_hash", info));
  const secret = await extract(SUITE, shared, "secret", EMPTY);
  return {
    key: await expand(SUITE, secret, "key", context, 16),
    nonce: await expand(SUITE, secret, "base_nonce", context, 12),
  };
}

/**
 * The sender's key and nonce. They seal one message: never use an ephemeral pair twice.
 * @param {KeyPair} ephemeral @param {Bytes} recipient @param {Bytes} info
 */
export const setUp = async (ephemeral, recipient, info) =>
  schedule(await agree(ephemeral.privateKey, recipient), ephemeral.publicKey, recipient, info);

/** @param {Bytes} recipient @param {Bytes} info @param {Bytes} plaintext */
export async function sealTo(recipient, info, plaintext) {
  const ephemeral = await keyPair();
  const { key, nonce } = await setUp(ephemeral, recipient, info);
  return join(ephemeral.publicKey, await gcm("encrypt", key, nonce, EMPTY, plaintext));
}

/** @param {KeyPair} ours @param {Bytes} info @param {Bytes} sealed */
export async function openWith(ours, info, sealed, associated = EMPTY) {
  const enc = sealed.slice(0, 32);
  const { key, nonce } = await schedule(await agree(ours.privateKey, enc), enc, ours.publicKey, info);
  return gcm("decrypt", key, nonce, associated, sealed.slice(32));
}
