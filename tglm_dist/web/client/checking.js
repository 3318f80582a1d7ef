// Whether a receipt is what the terms and the release give.

import { fromFloat64s, fromHex, int64, join, toBase64Url, toHex } from "../protocol/bytes.js";
import { context, mac, sha256, unbox } from "../protocol/sealing.js";
import { amountDue, earnings, isOff } from "../study/payments.js";

/** @import { Bytes } from "../protocol/bytes.js" */
/** @import { Receipt, Release, Round } from "../types.js" */
/** @typedef {{ agent: bigint, receipt: Receipt, digest?: string, truthKey?: Bytes }} Paid */
/** @typedef {"checked" | "unchecked" | "uncheckable" | "mismatch" | "wrongReceipt"} Verdict */

const TICKET_BYTES = 256;

/**
 * Whether the group is the one that the terms fixed.
 * @param {Round} round @param {Release} release @param {Paid} paid
 */
export async function isOwnGroup({ terms }, release, { agent, receipt }) {
  if (!terms.group_commitment) return true;
  const key = fromHex(release.group_key ?? "");
  if (toHex(await sha256(join(context("groups"), key))) !== terms.group_commitment) return false;
  return (await mac(key, int64(agent)))[7] % 2 === receipt.group;
}

/**
 * The lottery's draw, or NaN unless the ticket is the only one that the terms allow.
 * @param {Round} round @param {Paid} paid
 */
export async function drawOf({ id, terms }, { agent, receipt }) {
  const ticket = receipt.rest.slice(0, TICKET_BYTES);
  const scheme = { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256" };
  const jwk = { kty: "RSA", n: toBase64Url(fromHex(terms.lottery_key ?? "")), e: "AQAB" };
  const valid = await crypto.subtle
    .importKey("jwk", jwk, scheme, false, ["verify"])
    .then((key) => crypto.subtle.verify(scheme, key, ticket, context("draw", agent, id)))
    .catch(() => false);
  return valid ? Number(new DataView((await sha256(ticket)).buffer).getBigUint64(0) >> 11n) / 2 ** 53 : NaN;
}

/**
 * What the receipt says of the spot checks. `truth` is undefined without the key, and NaN if it does not open.
 * @param {Round} round @param {Paid} paid
 */
export async function spotCheck({ id, study }, { agent, receipt, truthKey }) {
  if (!study.checks) return null;
  const part = receipt.rest.slice(study.payment.lottery ? TICKET_BYTES : 0);
  const found = /** @type {const} */ (["notSampled", "foundRight", "foundOff"])[part[0]];
  const opened = part[0] && truthKey && unbox(truthKey, context("truth", agent, id), part.slice(1, 37));
  const truth = opened
    ? await opened.then(
        (bytes) => fromFloat64s(bytes)[0],
        () => NaN,
      )
    : undefined;
  const view = new DataView(part.buffer);
  return { found, truth, sampled: view.getUint32(37), checked: view.getUint32(41) };
}

/**
 * @param {Round} round @param {Release} release @param {Paid} paid @param {number[]} [row]
 * @returns {Promise<Verdict>}
 */
export async function verdict(round, release, paid, row) {
  const { study, terms, digest } = round;
  const draw = study.payment.lottery ? await drawOf(round, paid) : 0;
  const agreed = !paid.digest || paid.digest === digest;
  if (!agreed || Number.isNaN(draw) || !(await isOwnGroup(round, release, paid))) return "wrongReceipt";
  if (study.mechanism !== "newton") return "uncheckable";
  if (!row) return "unchecked";
  const spot = await spotCheck(round, paid);
  const [off, truth] = [spot?.found === "foundOff", spot?.truth];
  const answer = row[study.models[0].response.question.at];
  const judged = truth === undefined || (!Number.isNaN(truth) && isOff(study, answer, truth) === off);
  const peers = release.group_coefficients[1 - paid.receipt.group];
  const due = amountDue(study, earnings(study, terms.prior, peers, row, off), draw);
  // Two machines can round the last digit differently.
  return judged && Math.abs(Number(paid.receipt.amount) - due) <= 1 + Math.floor(due / 1e9)
    ? "checked"
    : "mismatch";
}
