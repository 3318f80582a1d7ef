// Whether a receipt is what the terms and the release give.

import { fromHex, int64, join, toHex } from "../protocol/bytes.js";
import { context, mac, sha256 } from "../protocol/sealing.js";
import { amountDue, earnings } from "../study/payments.js";

/** @import { Receipt, Release, Round } from "../types.js" */
/** @typedef {{ agent: bigint, receipt: Receipt, digest?: string }} Paid */
/** @typedef {"checked" | "unchecked" | "uncheckable" | "mismatch" | "wrongReceipt"} Verdict */

/** Whether the group is the one that the terms fixed. @param {Round} round @param {Release} release @param {Paid} paid */
export async function isOwnGroup({ terms }, release, { agent, receipt }) {
  if (!terms.group_commitment) return true;
  const key = fromHex(release.group_key ?? "");
  if (toHex(await sha256(join(context("groups"), key))) !== terms.group_commitment) return false;
  return (await mac(key, int64(agent)))[7] % 2 === receipt.group;
}

/** @param {Round} round @param {Release} release @param {Paid} paid @param {number[]} [row] @returns {Promise<Verdict>} */
export async function verdict(round, release, paid, row) {
  const agreed = !paid.digest || paid.digest === round.digest;
  if (!agreed || !(await isOwnGroup(round, release, paid))) return "wrongReceipt";
  if (round.study.mechanism !== "newton") return "uncheckable";
  if (!row) return "unchecked";
  const { study, terms } = round;
  const earned = earnings(study, terms.prior, release.group_coefficients[1 - paid.receipt.group], row, false);
  const due = amountDue(study, earned, 0);
  // Two machines can round the last digit differently.
  return Math.abs(Number(paid.receipt.amount) - due) <= 1 + Math.floor(due / 1e9) ? "checked" : "mismatch";
}
