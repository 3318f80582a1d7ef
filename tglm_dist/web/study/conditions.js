// The compiled conditions of the terms. As in R and SQL, one that reads a missing answer is unknown.

/** @import { Condition } from "../kinds/types.js" */

/** @type {Record<string, (one: number, other: number) => boolean>} */
const COMPARE = {
  "==": (one, other) => one === other,
  "!=": (one, other) => one !== other,
  "<": (one, other) => one < other,
  "<=": (one, other) => one <= other,
  ">": (one, other) => one > other,
  ">=": (one, other) => one >= other,
};

/**
 * Null is unknown. Having no condition is true.
 * @param {Condition | undefined} condition @param {number[]} row
 * @param {boolean[]} pending Places that are yet to be answered. @returns {boolean | null}
 */
export function truth(condition, row, pending = []) {
  if (!condition) return true;
  if ("all" in condition || "any" in condition) {
    const decisive = "any" in condition;
    const found = ("any" in condition ? condition.any : condition.all).map((each) =>
      truth(each, row, pending),
    );
    return found.includes(decisive) ? decisive : found.includes(null) ? null : !decisive;
  }
  if ("not" in condition) {
    const found = truth(condition.not, row, pending);
    return found === null ? null : !found;
  }
  if ("answered" in condition)
    return pending[condition.answered] ? null : !Number.isNaN(row[condition.answered]);
  if (reads(condition).some((at) => Number.isNaN(row[at]))) return null;
  if ("in" in condition) return condition.in.includes(row[condition.at]);
  return COMPARE[condition.op](row[condition.at], condition.value ?? row[condition.other ?? -1]);
}

/** The places that it reads. @param {Condition | undefined} condition @returns {number[]} */
export function reads(condition) {
  if (!condition) return [];
  if ("all" in condition) return condition.all.flatMap(reads);
  if ("any" in condition) return condition.any.flatMap(reads);
  if ("not" in condition) return reads(condition.not);
  if ("answered" in condition) return [condition.answered];
  return "other" in condition && condition.other !== undefined
    ? [condition.at, condition.other]
    : [condition.at];
}
