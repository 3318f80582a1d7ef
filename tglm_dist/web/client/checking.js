// Whether a receipt is what the terms and the release give.

import { fromFloat64s, fromHex, int64, join, toBase64Url, toHex } from "../protocol/bytes.js";
import { context, derive, mac, sha256, unbox } from "../protocol/sealing.js";
import { amountDue, earnings, isOff, roundedAmount } from "../study/payments.js";
import { isConditional, millionths } from "../study/study.js";

/** @import { Bytes } from "../protocol/bytes.js" */
/** @import { Receipt, Release, Round } from "../types.js" */
/** @typedef {{ agent: bigint, receipt: Receipt, digest?: string, truthKey?: Bytes }} Paid */
/** @typedef {"checked" | "unchecked" | "uncheckable" | "drawHidden" | "mismatch" | "wrongReceipt"} Verdict */

const TICKET_BYTES = 256;

/** On [0, 1). @param {Bytes} digest */
const uniform = (digest) => Number(new DataView(digest.buffer).getBigUint64(0) >> 11n) / 2 ** 53;

/**
 * AES-CTR, under a key that is derived for the purpose.
 * @param {Bytes} secret @param {string} purpose @param {bigint} from The first counter. @param {Bytes} text
 */
async function ctr(secret, purpose, from, text) {
  const key = await crypto.subtle.importKey("raw", await derive(secret, purpose), "AES-CTR", false, [
    "encrypt",
  ]);
  const scheme = { name: "AES-CTR", counter: join(int64(0), int64(from)), length: 64 };
  return new Uint8Array(await crypto.subtle.encrypt(scheme, key, text));
}

/** @param {Bytes} groupKey @param {bigint} agent */
export const roundingDraw = async (groupKey, agent) =>
  uniform(await ctr(groupKey, "rounding", agent, new Uint8Array(16)));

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
export async function drawOf({ id, terms }, { agent, receipt, truthKey }) {
  const given = receipt.rest.slice(0, TICKET_BYTES);
  const ticket = terms.masks_tickets && truthKey ? await ctr(truthKey, "ticket", 0n, given) : given;
  const scheme = { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256" };
  const jwk = { kty: "RSA", n: toBase64Url(fromHex(terms.lottery_key ?? "")), e: "AQAB" };
  const valid = await crypto.subtle
    .importKey("jwk", jwk, scheme, false, ["verify"])
    .then((key) => crypto.subtle.verify(scheme, key, ticket, context("draw", agent, id)))
    .catch(() => false);
  return valid ? uniform(await sha256(ticket)) : NaN;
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
  if (!agreed || !(await isOwnGroup(round, release, paid))) return "wrongReceipt";
  const [amount, { least, most }] = [Number(paid.receipt.amount), millionths(study)];
  const isAnEnd = amount === least || amount === most;
  const isHidden = Number.isNaN(draw);
  if (isHidden && !(terms.masks_tickets && !paid.truthKey && isAnEnd)) return "wrongReceipt";
  if (least === most && study.payment.min) return isAnEnd ? "checked" : "wrongReceipt";
  if (isConditional(study)) return "uncheckable";
  if (isHidden) return "drawHidden";
  if (!row) return "unchecked";
  const spot = await spotCheck(round, paid);
  const [off, truth] = [spot?.found === "foundOff", spot?.truth];
  const answer = row[study.models[0].response.question.at];
  const judged = truth === undefined || (!Number.isNaN(truth) && isOff(study, answer, truth) === off);
  const peers = release.group_coefficients[1 - paid.receipt.group];
  const earned = earnings(study, terms.prior, peers, row, off);
  // Two machines can round the last digit differently.
  const slack = 1 + Math.floor(earned / 1e9);
  const unit = terms.rounding_unit ?? 1;
  const tie = await roundingDraw(fromHex(release.group_key ?? "00"), paid.agent);
  const [low, high] = [Math.max(earned - slack, least), Math.min(earned + slack, most)].map((end) =>
    roundedAmount(study, amountDue(study, end, draw), tie, unit),
  );
  const isPossible = isAnEnd || (!study.payment.lottery && amount % unit === 0);
  return judged && isPossible && low <= amount && amount <= high ? "checked" : "mismatch";
}
