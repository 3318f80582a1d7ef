// A study's pictures. All are fetched, in one order, so that the requests show no arm, path or language.

import { toBase64, toHex } from "../protocol/bytes.js";
import { forged, Refusal } from "../protocol/calls.js";
import { sha256 } from "../protocol/sealing.js";

const TIMEOUT = 60_000;

/** By digest. @type {Map<string, string>} */
const held = new Map();

/** @param {string} digest */
async function load(digest) {
  const blob = await fetch(`pictures/${digest}`, { signal: AbortSignal.timeout(TIMEOUT) })
    .then((response) => (response.ok ? response.blob() : null))
    .catch(() => null);
  if (!blob) throw new Refusal("offline");
  const content = new Uint8Array(await blob.arrayBuffer());
  if (toHex(await sha256(content)) !== digest) forged();
  return `data:${blob.type};base64,${toBase64(content)}`;
}

/**
 * From digests to addresses that an image can show with no further request.
 * @param {Record<string, string>} digests By the file's name, from the signed terms.
 * @returns {Promise<Record<string, string>>}
 */
export async function loadPictures(digests) {
  for (const digest of Object.values(digests).sort()) {
    if (!held.has(digest)) held.set(digest, await load(digest));
  }
  return Object.fromEntries(Object.entries(digests).map(([name, digest]) => [name, held.get(digest) ?? ""]));
}
