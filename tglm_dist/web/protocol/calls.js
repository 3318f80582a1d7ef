// Calls to the cluster: Connect's unary JSON form, at an address relative to the page.

import { toBase64 } from "./bytes.js";

const PAUSES = [400, 1500];
const TIMEOUT = 20_000;

/** Why the page cannot go on: an outcome's name, or "offline", "forged" or a fault of the link. */
export class Refusal extends Error {}

/** For what fails to open or to verify. @returns {never} */
export function forged() {
  throw new Refusal("forged");
}

let skew = 0;

/**
 * The cluster's time. Reports and withdrawals are ordered by it, across devices whose clocks may be wrong.
 */
export const now = () => Date.now() + skew;

/** @param {number} milliseconds */
export const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** @param {string} _key @param {unknown} value */
function onTheWire(_key, value) {
  if (value instanceof Uint8Array) return toBase64(Uint8Array.from(value));
  return typeof value === "bigint" ? String(value) : value;
}

/** Null if it is worth trying again. @param {string} method @param {object} request */
async function attempt(method, request) {
  try {
    const response = await fetch(`tglm.v1.${method}`, {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(request, onTheWire),
      signal: AbortSignal.timeout(TIMEOUT),
    });
    if (!response.ok) return null;
    // The header has whole seconds, so a clock that is nearly right is better than it.
    const off = Date.parse(response.headers.get("Date") ?? "") - Date.now();
    skew = Math.abs(off) > 3000 ? off : 0;
    return await response.json();
  } catch {
    return null;
  }
}

/**
 * Every call is safe to repeat.
 * @param {string} method @param {() => object | Promise<object>} request Made anew for each attempt.
 */
export async function call(method, request) {
  for (const pause of [0, ...PAUSES]) {
    if (pause) await sleep(pause * (0.5 + Math.random()));
    const unverified = await attempt(method, await request());
    if (unverified?.outcome) return unverified;
  }
  throw new Refusal("offline");
}
