// X25519 and Ed25519: WebCrypto's where it has them, and otherwise those of noble-curves, fetched only then.
// Some browsers make a curve's keys and then fail to use them, so each is tried on its RFC's known answer.

import { fromHex, join, toHex } from "./bytes.js";

/** @import { Bytes } from "./bytes.js" */

const { subtle } = crypto;
// WebCrypto takes no raw private key. This is the PKCS #8 header of an X25519 one.
const PKCS8 = fromHex("302e020100300506032b656e04220420");

const native = {
  /** @param {Bytes} secret @param {Bytes} point */
  async agree(secret, point) {
    const ours = await subtle.importKey("pkcs8", join(PKCS8, secret), "X25519", false, ["deriveBits"]);
    const theirs = await subtle.importKey("raw", point, "X25519", false, []);
    return new Uint8Array(await subtle.deriveBits({ name: "X25519", public: theirs }, ours, 256));
  },
  /** @param {Bytes} signature @param {Bytes} message @param {Bytes} key */
  async verify(signature, message, key) {
    const verifier = await subtle.importKey("raw", key, "Ed25519", false, ["verify"]);
    return subtle.verify("Ed25519", verifier, signature, message);
  },
};

/** RFC 7748, section 6.1. */
async function agrees() {
  const secret = fromHex("77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a");
  const point = fromHex("de9edb7d7b7dc1b4d35b61c2ece435373f8343c85b78674dadfc7e146f882b4f");
  return toHex(await native.agree(secret, point)).startsWith("4a5d9d5ba4ce2de1728e3bf480350f25");
}

/** RFC 8032, section 7.1, test 2. */
function verifies() {
  const r = fromHex("92a009a9f0d4cab8720e820b5f642540a2b27b5416503f8fb3762223ebdb69da");
  const s = fromHex("085ac1e43e15996e458f3613d0f11d8c387b2eaeb4302aeeb00d291612bb0c00");
  const key = fromHex("3d4017c3e843895a92b70aa74d1b7ebc9c982ccf2ec4968cc0cd55f12af4660c");
  return native.verify(join(r, s), join([0x72]), key);
}

/** @type {Promise<boolean[]> | undefined} */
let sound;

/**
 * Reading the terms comes here first, so the library has arrived before anyone answers offline.
 * @param {0 | 1} curve
 */
async function provider(curve) {
  sound ??= Promise.all([agrees, verifies].map((works) => works().catch(() => false)));
  const found = await sound;
  const library = found.includes(false) ? await import("../vendor/noble.js") : native;
  return found[curve] ? native : library;
}

/** @param {Bytes} secret @param {Bytes} point */
export async function agree(secret, point) {
  const agreed = await (await provider(0)).agree(secret, point);
  // RFC 9180 asks for this check, and not every browser makes it.
  if (agreed.every((byte) => byte === 0)) throw new Error("the key is of low order");
  return agreed;
}

/** @param {Bytes} key @param {Bytes} message @param {Bytes} signature */
export const isSigned = async (key, message, signature) =>
  signature.length === 64 && (await provider(1)).verify(signature, message, key);
