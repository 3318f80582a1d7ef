// What a round costs in privacy, and how costs add up, as in mechanism/accounting.py.

/** @import { Cost } from "../types.js" */

/**
 * The last number up to `high` at which `holds` is true.
 * @param {(x: number) => boolean} holds @param {number} high
 */
function largest(holds, high) {
  let low = 0;
  for (let middle = high / 2; low < middle && middle < high; middle = (low + high) / 2) {
    if (holds(middle)) low = middle;
    else high = middle;
  }
  return low;
}

/** The ε at which ρ-zCDP gives (ε, δ)-DP, rounded up. @param {number} rho @param {number} delta */
export function epsilonFor(rho, delta) {
  if (rho === 0) return 0;
  const log = Math.log(delta);
  const t = largest((t) => rho * t * t + Math.log1p(t) + log <= 0, Math.sqrt(-log / rho));
  return Math.max(((1 + t) * rho - (log + Math.log1p(t)) / t - Math.log1p(1 / t)) * (1 + 1e-12), 0);
}

/** @param {number} epsilon @param {number} delta */
export const rhoFor = (epsilon, delta) => largest((rho) => epsilonFor(rho, delta) <= epsilon, epsilon + 1);

// The δ at which a respondent's rounds are added up.
const LIFETIME_DELTA = 1e-6;

/** The ε of all these rounds together. @param {Cost[]} costs */
export function composed(costs, delta = LIFETIME_DELTA) {
  const rho = costs.reduce((sum, cost) => sum + cost.rho, 0);
  return costs.reduce((sum, cost) => sum + cost.closedFormEpsilon, epsilonFor(rho, delta));
}

/** The same for an answer that was marked whenever it was asked for. @param {Cost[]} costs */
export const composedMarked = (costs) =>
  composed(costs.map((cost) => ({ ...cost, rho: Math.min(cost.rho, cost.sensitiveRho ?? cost.rho) })));

/** @param {Cost[]} costs @param {number} cap */
export const within = (costs, cap, delta = LIFETIME_DELTA) => composed(costs, delta) <= cap * (1 + 1e-9);

/**
 * How many times in 100, rounded up, the best test tells which of two equally likely reports was sent.
 * (ε, δ)-DP bounds the chance by (e^ε + δ) / (1 + e^ε).
 * @param {number} epsilon @param {number} delta
 */
export const bestGuess = (epsilon, delta) => Math.ceil(100 - (100 * (1 - delta)) / (1 + Math.exp(epsilon)));
