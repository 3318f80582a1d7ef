// The payment that a report is due, step by step as in docs/payments.md.

import { isIn, isWithheldFrom } from "./path.js";
import { clamp, FAMILIES, scaled, scaledMean } from "./posterior.js";
import { isScored, millionths } from "./study.js";

/** @import { Factor, Model, Prior, Study } from "../types.js" */

const LEAST_WINDOW_SD = 0.1;

/** @param {number[]} one @param {number[]} other */
const dot = (one, other) => one.reduce((sum, value, at) => sum + value * other[at], 0);

/** @param {Factor} factor @param {number} answer */
function applied({ level, function: name, power }, answer) {
  if (level !== null) return Number(answer === level);
  return (name ? Math[name](answer) : answer) ** power;
}

/** @param {Factor} factor @returns {number[]} */
function boundsOf(factor) {
  if (factor.level !== null) return [0, 1];
  const [low, high] = [factor.question.min, factor.question.max].map((end) =>
    applied({ ...factor, power: 1 }, end),
  );
  const ends = [low ** factor.power, high ** factor.power, ...(low < 0 && 0 < high ? [0] : [])];
  return [Math.min(...ends), Math.max(...ends)];
}

/** How each column of x is moved into [−1, 1]. @param {Model} model */
function scaling({ intercept, regressors }) {
  const columns = regressors.map(({ factors }) => {
    const [low, high] = factors.map(boundsOf).reduce((one, other) => {
      const corners = one.flatMap((end) => other.map((far) => end * far));
      return [Math.min(...corners), Math.max(...corners)];
    });
    const shift = intercept && factors.some(({ level }) => level === null) ? (low + high) / 2 : 0;
    return { shift, scale: Math.max(high - shift, shift - low) };
  });
  return intercept ? [{ shift: 0, scale: 1 }, ...columns] : columns;
}

/**
 * p and q.
 * @param {Model} model @param {Prior} prior @param {Record<string, number>} peers @param {number[]} row
 */
export function predictions(model, prior, peers, row) {
  const value = (/** @type {Factor} */ factor) => applied(factor, row[factor.question.at]);
  const columns = [...(model.intercept ? [{ name: "intercept", factors: [] }] : []), ...model.regressors];
  const x = columns.map(({ factors }) => factors.reduce((product, factor) => product * value(factor), 1));
  const z = scaling(model).map(({ shift, scale }, at) => (x[at] - shift) / scale);
  /** @param {Record<string, number>} theta */
  const eta = (theta) =>
    dot(
      x,
      columns.map(({ name }) => theta[name]),
    ) + (model.offset ? value(model.offset) : 0);

  const [family, { dispersion, window = 2, overdispersion = 1, tail = 0 }] = [FAMILIES[model.family], prior];
  const [centre, unit] = [eta(prior.coefficients), Math.sqrt(dispersion)];
  const sd = Math.sqrt(
    Math.max(
      dot(
        z,
        prior.scaled_covariance.map((line) => dot(line, z)),
      ),
      (1e-9 * unit) ** 2,
    ),
  );
  const [lowest, highest] = boundsOf(model.response);
  const [least, most] = family.linkBounds(lowest, highest);
  const [middle, half] = [clamp(centre, least, most), window * Math.max(sd, LEAST_WINDOW_SD * unit)];
  const [low, high] = [Math.max(middle - half, least), Math.min(middle + half, most)];
  const [y, usual, v] = [
    value(model.response),
    dispersion * overdispersion,
    family.variance(family.mean(middle)),
  ];
  const surprise = (y - family.mean(middle)) ** 2 / (usual * v + (v * sd) ** 2);
  const q = scaledMean(
    family,
    { y, centre, sd, dispersion: usual * Math.sqrt(1 + tail * surprise) },
    low,
    high,
  );
  return [scaled(family, eta(peers), low, high), q].map((each) => (Number.isNaN(each) ? 0.5 : each));
}

/**
 * In millionths, before any lottery.
 * @param {Study} study @param {Prior} prior @param {Record<string, number>} peers The other group's fit.
 * @param {number[]} row @param {boolean} off Whether a spot check found the answer off.
 */
export function earnings(study, prior, peers, row, off) {
  const { least, most, stake } = millionths(study);
  if (!isScored(study)) return least;
  const [model] = study.models;
  const counts = isIn(model, row);
  if (!counts && isWithheldFrom(study, model, row)) return least;
  // Being left out by a path or a subset earns about what an ordinary answer does.
  const [p, q] = counts ? predictions(model, prior, peers, row) : [0.5, 0.5];
  const earned = Math.round(clamp(most - (most - least - stake) * (p - 2 * p * q + q * q), least, most));
  return Math.max(earned - (off ? stake : 0), least);
}

/** @param {Study} study @param {number} earned @param {number} draw From [0, 1). Only a lottery uses it. */
export function amountDue(study, earned, draw) {
  if (!study.payment.lottery) return earned;
  const { least, most } = millionths(study);
  const floor = 1 / (1 + Math.exp(study.payment.lottery));
  return draw < floor + (1 - 2 * floor) * ((earned - least) / (most - least)) ? most : least;
}

/**
 * To a whole `unit`, up or down by a draw from [0, 1), so that the mean is what was earned.
 * @param {Study} study @param {number} earned @param {number} draw @param {number} unit
 */
export function roundedAmount(study, earned, draw, unit) {
  const { least, most } = millionths(study);
  const whole = earned - (earned % unit);
  const [below, above] = [Math.max(whole, least), Math.min(whole + unit, most)];
  return draw * (above - below) < earned - below ? above : below;
}

/**
 * Whether a spot check fails an answer, as it does a decline.
 * @param {Study} study @param {number} answer @param {number} truth
 */
export function isOff({ models, checks }, answer, truth) {
  const { min, max } = models[0].response.question;
  const record = clamp(truth, min, max);
  const tolerance = checks?.tolerance ?? Math.min(0.05 * Math.abs(record), 0.02 * (max - min));
  return Number.isNaN(answer) || Math.abs(answer - record) > tolerance + 1e-12 * Math.abs(record);
}
