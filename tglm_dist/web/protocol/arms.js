// What is drawn for a respondent in a round. docs/protocol.md has the rule, and protocol/arms.py repeats it.

import { join, utf8 } from "./bytes.js";
import { context, mac } from "./sealing.js";

/** @import { Bytes } from "./bytes.js" */
/** @import { Round, Terms } from "../types.js" */

/** @param {Terms} terms */
export const assignedIn = ({ study }) =>
  "questions" in study ? study.questions.filter((question) => question.assigned) : [];

/**
 * @param {Bytes} armKey @param {bigint} agent @param {Terms} terms
 * @returns {Promise<Pick<Round, "arms" | "seed">>}
 */
export async function draw(armKey, agent, terms) {
  /** @param {string} purpose */
  const drawn = async (purpose, name = "") =>
    new DataView((await mac(armKey, join(context(purpose, agent, terms.round_id), utf8(name)))).buffer);
  const arms = [];
  for (const { name, assigned = [] } of assignedIn(terms)) {
    const uniform = Number((await drawn("arm", name)).getBigUint64(0) >> 11n) / 2 ** 53;
    let total = 0;
    const running = assigned.map((odds) => {
      total += odds;
      return total;
    });
    arms.push([name, running.findIndex((sum) => sum > uniform * total)]);
  }
  return { arms: Object.fromEntries(arms), seed: (await drawn("shuffle")).getUint32(0) };
}
