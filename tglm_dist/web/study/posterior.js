// What one answer says about η, by the fixed rule of docs/payments.md, so that the digits are Python's.

/** @import { Model } from "../types.js" */
/** @typedef {{ y: number, centre: number, sd: number, dispersion: number }} Belief */

const DEPTH = 14;
const BEND = 2.37;

/** @param {number} value @param {number} low @param {number} high */
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** @param {number} eta */
const softplus = (eta) => Math.max(Math.log(1 + Math.exp(Math.min(eta, 40))), eta);

/**
 * @typedef {object} Family
 * @property {boolean} [conjugate] Whether a normal prior gives a normal posterior.
 * @property {(eta: number) => number} mean
 * @property {(mean: number) => number} variance
 * @property {(low: number, high: number) => number[]} linkBounds
 * @property {(y: number, centre: number, variance: number) => number} peak
 * @property {(eta: number, step: number) => number} gain A(η + step) − A(η).
 */

/** @type {Record<Model["family"], Family>} */
export const FAMILIES = {
  linear: {
    conjugate: true,
    mean: (eta) => eta,
    variance: () => 1,
    linkBounds: (low, high) => [low, high],
    peak: (y, centre, variance) => centre + (y - centre) * (variance / (1 + variance)),
    gain: (eta, step) => step * (eta + step / 2),
  },
  logistic: {
    mean: (eta) => 1 / (1 + Math.exp(-Math.max(eta, -700))),
    variance: (mean) => mean * (1 - mean),
    linkBounds: () => [-12, 12],
    peak: (y, centre, variance) => Math.min(Math.max(centre + variance * (y - 1), 0), centre + variance * y),
    gain: (eta, step) => softplus(eta + step) - softplus(eta),
  },
  poisson: {
    mean: (eta) => Math.exp(Math.min(eta, 100)),
    variance: (mean) => mean,
    linkBounds: (low, high) => [Math.log(Math.max(low, 1e-6)), Math.log(high)],
    peak(y, centre, variance) {
      const target = Math.log(variance) + variance * y + centre;
      let u = Math.min(target, Math.log(Math.max(target, 1)));
      for (let turn = 0; turn < 5; turn++) u -= (Math.exp(u) + u - target) / (Math.exp(u) + 1);
      return u - Math.log(variance);
    },
    gain(eta, step) {
      const lift = Math.max(-100 - eta, 0);
      return this.mean(eta + lift) * Math.expm1(Math.min(step - lift, 300));
    },
  },
};

/** Points and weights on [0, 1], by Newton's method on the Legendre polynomial. @param {number} count */
function gaussLegendre(count) {
  return Array.from({ length: count }, (_, at) => {
    let [x, slope] = [Math.cos((Math.PI * (at + 0.75)) / (count + 0.5)), 0];
    for (let turn = 0; turn < 8; turn++) {
      let [before, value] = [1, x];
      for (let k = 2; k <= count; k++)
        [before, value] = [value, ((2 * k - 1) * x * value - (k - 1) * before) / k];
      slope = (count * (x * value - before)) / (x * x - 1);
      x -= value / slope;
    }
    return { point: (1 - x) / 2, weight: 1 / ((1 - x * x) * slope * slope) };
  });
}

/** E[max(Z + z, 0)] for a standard normal Z, with Φ from its series. @param {number} z */
function excess(z) {
  if (Math.abs(z) > 9) return Math.max(z, 0);
  let sum = 0;
  for (let k = 3, term = z; sum + term !== sum; term *= (z * z) / k, k += 2) sum += term;
  const density = Math.exp((-z * z) / 2) / Math.sqrt(2 * Math.PI);
  return z * (0.5 + density * sum) + density;
}

/**
 * The mean at η, as a share of the way from `low` to `high`.
 * @param {Family} family @param {number} eta @param {number} low @param {number} high
 */
export const scaled = ({ mean }, eta, low, high) =>
  (mean(clamp(eta, low, high)) - mean(low)) / (mean(high) - mean(low));

/**
 * The expectation of `scaled`, given y.
 * @param {Family} family @param {Belief} belief @param {number} low @param {number} high
 */
export function scaledMean(family, { y, centre, sd, dispersion }, low, high) {
  const peak = family.peak(y, centre, sd ** 2 / dispersion);
  if (family.conjugate) {
    const spread = sd / Math.sqrt(1 + sd ** 2 / dispersion);
    return (spread * (excess((peak - low) / spread) - excess((peak - high) / spread))) / (high - low);
  }
  const curvature = 0.5 / sd ** 2;
  const slope = y / dispersion - 2 * curvature * (peak - centre);
  /** @param {number} step From the peak. */
  const logDensity = (step) => step * (slope - curvature * step) - family.gain(peak, step) / dispersion;
  const [first, last] = [-1, 1].map((side) => {
    let step = side * sd * Math.sqrt(2 * (DEPTH + 2));
    for (let halvings = 16; halvings >= 1 / 8; halvings /= 2) {
      if (logDensity(step * 2 ** -halvings) < -DEPTH) step *= 2 ** -halvings;
    }
    return step;
  });
  const nodes = gaussLegendre(12 * 2 ** Math.ceil(Math.log2(clamp(sd / BEND, 1, 16))));
  /** @param {number} begin @param {number} end @param {(eta: number) => number} of */
  const integral = (begin, end, of = () => 1) =>
    nodes.reduce((sum, { point, weight }) => {
      const step = begin + (end - begin) * point;
      return sum + (end - begin) * weight * Math.exp(logDensity(step)) * of(peak + step);
    }, 0);
  const [start, stop] = [clamp(low - peak, first, last), clamp(high - peak, first, last)];
  const [below, inside, above] = [integral(first, start), integral(start, stop), integral(stop, last)];
  const [bottom, top] = [family.mean(low), family.mean(high)];
  return (
    ((integral(start, stop, family.mean) - bottom * inside) / (top - bottom) + above) /
    (below + inside + above)
  );
}
