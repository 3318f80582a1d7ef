// The respondent's own record of their rounds and their cap, kept as client/home.py keeps an agent's.

import { stateOf } from "../protocol/replies.js";
import { device } from "./storage.js";

/** @import { AccountEntry, Entry, Ledger, Round } from "../types.js" */

const FIRST_CAP = 10;

/** Whether the cluster has, or may have, the report. @param {Entry | undefined} entry */
export const counts = (entry) => entry !== undefined && !["withdrawn", "refused"].includes(entry.status);

/** @param {Ledger} ledger */
export const spent = (ledger) => Object.values(ledger.entries).filter(counts);

/** @param {unknown} one @param {unknown} other */
export const same = (one, other) => JSON.stringify(one) === JSON.stringify(other);

/** @param {string} name @returns {Ledger} */
export const readLedger = (name) => device.get(name) ?? { cap: FIRST_CAP, entries: {} };

/** @param {string} name @param {(ledger: Ledger) => void} edit */
export function editLedger(name, edit) {
  const ledger = readLedger(name);
  edit(ledger);
  if (!same(ledger, readLedger(name))) device.set(name, ledger);
}

/**
 * Moves a ledger to the respondent's new number. What was sealed under the old one is of no more use.
 * @param {string} from @param {string} to
 */
export function carryOver(from, to) {
  const old = readLedger(from);
  editLedger(to, (ledger) => {
    ledger.cap = old.cap;
    for (const [id, entry] of Object.entries(old.entries)) {
      if (!counts(entry)) continue;
      ledger.entries[Number(id)] ??= { ...entry, status: "accepted", sealed: undefined, answers: undefined };
    }
  });
  device.remove(from);
}

/**
 * Takes in what the cluster knows, but for entries that another tab has changed since `before`.
 * @param {Ledger} ledger @param {Ledger} before @param {AccountEntry[]} account @param {Round | null} latest
 */
export function reconcile({ entries }, before, account, latest) {
  for (const theirs of account) {
    const [id, { rho, closedFormEpsilon }] = [Number(theirs.roundId), theirs];
    const ours = entries[id];
    if (!same(ours, before.entries[id])) continue;
    if (!counts(ours)) {
      entries[id] = { status: "accepted", sequence: ours?.sequence ?? 0, rho: 0, closedFormEpsilon: 0 };
    }
    const unreleased =
      ["too_few_reports", "cancelled"].includes(stateOf(theirs)) && !rho && !closedFormEpsilon;
    // A restore can bring a cancelled round back, so its cost can rise again.
    entries[id].rho = unreleased ? 0 : Math.max(entries[id].rho, rho);
    entries[id].closedFormEpsilon = unreleased
      ? 0
      : Math.max(entries[id].closedFormEpsilon, closedFormEpsilon);
  }
  if (latest?.state !== "collecting" || account.some((theirs) => Number(theirs.roundId) === latest.id))
    return;
  // A round that is collecting has released nothing, so a report that it lacks was withdrawn on another
  // device.
  const ours = entries[latest.id];
  if (ours?.status === "accepted" && same(ours, before.entries[latest.id])) {
    entries[latest.id] = { ...ours, status: "withdrawn", answers: undefined };
  }
}
