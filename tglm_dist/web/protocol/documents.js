// The documents that the cluster signs: a round's terms, any amendment to their wording, its release and follow-ups.

import { readStudy } from "../study/study.js";
import { fromBase64, join, parseJson, toHex } from "./bytes.js";
import { forged, Refusal } from "./calls.js";
import { stateOf } from "./replies.js";
import { context, isSigned, sha256 } from "./sealing.js";

/** @import { Bytes } from "./bytes.js" */
/** @import { Release, Reply, Round, Signed, Terms } from "../types.js" */

const LATEST_FORMAT = 3;

/** @param {Bytes} key @param {string} kind @param {Signed | undefined} unverified */
async function verified(key, kind, unverified) {
  const payload = fromBase64(unverified?.payload);
  // Each key that the cluster has had signs, and the one that this page trusts has to be among them.
  const signatures = [unverified?.signature, ...(unverified?.laterSignatures ?? [])].map(fromBase64);
  const message = join(context(kind), payload);
  if (!(await Promise.all(signatures.map((each) => isSigned(key, message, each)))).includes(true)) forged();
  const document = parseJson(payload);
  if (document.format > LATEST_FORMAT) throw new Refusal("newer");
  return { document, digest: toHex(await sha256(payload)) };
}

/** @param {Bytes} key @param {Reply} unverified @returns {Promise<Release>} */
async function readRelease(key, { release, followUps = [] }) {
  const { document, digest } = await verified(key, "release", release);
  const later = await Promise.all(
    followUps.map(async (each) => (await verified(key, "follow-up", each)).document),
  );
  if (later.some((each, at) => each.number !== at + 1 || each.release_digest !== digest)) forged();
  return { ...document, followUps: later };
}

/** @param {Bytes} key @param {Reply} unverified GetRound's. @returns {Promise<Round>} */
export async function readRound(key, unverified) {
  const { document, digest } = await verified(key, "terms", unverified.terms);
  const [state, terms] = [stateOf(unverified), /** @type {Terms} */ (document)];
  const release = state === "settled" ? await readRelease(key, unverified) : null;
  if (release && (release.round_id !== terms.round_id || release.terms_digest !== digest)) forged();
  const mended = unverified.amendment && (await verified(key, "amendment", unverified.amendment)).document;
  if (mended && mended.terms_digest !== digest) forged();
  // Only the wording differs. A report is still made under the digest of the terms.
  if (mended) terms.study = mended.study;
  const [study, amendments] = [readStudy(terms.study), mended?.corrections ?? []];
  return { id: terms.round_id, state, terms, study, digest, release, amendments, arms: {}, seed: 0 };
}
