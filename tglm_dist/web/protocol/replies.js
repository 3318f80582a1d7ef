// What a reply's MAC covers.

import { fromBase64, int64, join, utf8 } from "./bytes.js";

/** @import { Bytes } from "./bytes.js" */
/** @import { Reply, State } from "../types.js" */

// agent.proto's enums, in the order of their numbers. JSON has their names, and the MAC their numbers.
export const OUTCOMES = `unspecified ok unknown_agent bad_mac revoked used_invitation bad_key unknown_round
  wrong_round round_closed oversized undecryptable wrong_width not_finite unknown_level fractional_count
  attested_mismatch second_report withdrawn privacy_cap too_fast not_settled no_report no_release
  round_restored not_joined wrong_arm withdrawn_for_good erased off_path`.split(/\s+/);
export const STATES = "unspecified collecting closing settled too_few_reports cancelled held".split(" ");

/** @param {{ outcome: string }} reply */
export const outcomeOf = (reply) => reply.outcome.replace(/^.*OUTCOME_/, "").toLowerCase();

/** @param {{ state: string }} reply */
export const stateOf = (reply) =>
  /** @type {State} */ (reply.state.replace("ROUND_STATE_", "").toLowerCase());

/** @param {number} number */
const int32 = (number) => int64(number).slice(4);

/** @param {Bytes} bytes */
const sized = (bytes) => join(int32(bytes.length), bytes);

/** @param {number} number */
function real(number) {
  const bytes = new Uint8Array(8);
  new DataView(bytes.buffer).setFloat64(0, number);
  return bytes;
}

/** @param {string} method @param {Reply} reply */
export function covered(method, reply) {
  const outcome = int32(OUTCOMES.indexOf(outcomeOf(reply)));
  if (method === "GetRound") {
    return join(outcome, int32(STATES.indexOf(stateOf(reply))), sized(fromBase64(reply.terms?.payload)));
  }
  if (method !== "GetAccount") return outcome;
  const entries = reply.entries.flatMap((entry) => [
    int64(BigInt(entry.roundId)),
    int32(entry.number),
    int32(STATES.indexOf(stateOf(entry))),
    real(entry.rho),
    real(entry.closedFormEpsilon),
    sized(utf8(entry.study)),
    sized(fromBase64(entry.sealedReceipt)),
  ]);
  const cap = [real(reply.lifetimeEpsilon), real(reply.lifetimeDelta)];
  return join(outcome, ...cap, sized(fromBase64(reply.sealedAttested)), ...entries);
}
