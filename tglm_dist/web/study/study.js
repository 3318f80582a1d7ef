// The study in the signed terms, from either of its forms.

import { rhoFor } from "./accounting.js";
import { fold, readAttested } from "./answers.js";

/** @import * as T from "../types.js" */

/**
 * The short form as the long: main effects, with first levels as the references.
 * @param {T.ShortForm} short
 */
function lengthened({ family, intercept, response, features }) {
  const regressors = features.flatMap(({ name, levels }) =>
    (levels?.slice(1) ?? [undefined]).map((level) => ({
      name: level === undefined ? name : `${name}[${level}]`,
      factors: [{ question: name, level }],
    })),
  );
  const compiled = { response: { question: response.name }, intercept, regressors, offset: null };
  return { questions: [response, ...features], models: [{ name: response.name, family, compiled }] };
}

/** @param {T.ShortForm | T.LongForm} written @returns {T.Study} */
export function readStudy(written) {
  const long = "questions" in written ? written : lengthened(written);
  const counts = long.models.filter((model) => model.family === "poisson");
  const questions = long.questions.map((question, at) => ({
    ...question,
    at,
    text: question.text ?? question.name,
    min: question.min ?? 0,
    max: question.max ?? (question.levels ?? []).length - 1,
    levels: question.levels ?? null,
    labels: question.labels ?? question.levels ?? [],
    whole: question.whole || counts.some((model) => model.compiled.response.question === question.name),
    optional: question.optional ?? false,
    marked: Boolean(question.sensitive && written.privacy?.sensitive_epsilon),
  }));
  /** @param {T.WrittenFactor} keys @returns {T.Factor} */
  const factor = (keys) => {
    const question = questions[questions.findIndex(({ name }) => name === keys.question)];
    const level = keys.level === undefined ? null : (question.levels ?? []).indexOf(keys.level);
    return { question, level, function: keys.function, power: keys.power ?? 1 };
  };
  const models = long.models.map(({ name, family, compiled }) => ({
    name,
    family,
    intercept: compiled.intercept,
    response: factor(compiled.response),
    regressors: compiled.regressors.map(({ name, factors }) => ({ name, factors: factors.map(factor) })),
    offset: compiled.offset && factor(compiled.offset),
  }));
  return { ...written, questions, models };
}

/** The questions that the payment depends on. @param {T.Study} study */
export function paidQuestions({ questions, models: [paid] }) {
  const factors = [paid.response, paid.offset, ...paid.regressors.flatMap((each) => each.factors)];
  return questions.filter((question) => factors.some((factor) => factor?.question === question));
}

/**
 * The attested answers, as their numbers in a row. The paid response cannot be attested.
 * @param {T.Study} study @param {T.Standing["attested"]} attested
 */
export function attestedAnswers(study, attested) {
  const values = new Map(Object.entries(attested).map(([name, value]) => [fold(name), value]));
  /** @type {Map<T.Question, number>} */
  const answers = new Map();
  for (const question of study.questions) {
    const value = values.get(fold(question.name));
    if (value === undefined || question === study.models[0].response.question) continue;
    const number = readAttested(question, value);
    if (!Number.isNaN(number)) answers.set(question, number);
  }
  return answers;
}

/**
 * The most ε that a round can cost. Without `privacy`, the paper's schedule sets it.
 * @param {T.Study} study
 */
export function epsilonOf({ privacy, mechanism, closed_form, rounds, models }) {
  if (privacy) return privacy.epsilon;
  const heavy = mechanism === "closed-form-heavy";
  const rate = closed_form.rate ?? (heavy ? 0.12 : 0.3);
  return 2 * rounds.min_reports ** (!heavy && models[0].family === "poisson" ? -3 * rate : -rate);
}

/** @param {T.Study} study @returns {T.Cost} */
export function costOf(study) {
  if (study.mechanism !== "newton" || !study.privacy) return { rho: 0, closedFormEpsilon: epsilonOf(study) };
  const { epsilon, delta, sensitive_epsilon } = study.privacy;
  const cost = { rho: rhoFor(epsilon, delta), closedFormEpsilon: 0 };
  return sensitive_epsilon ? { ...cost, sensitiveRho: rhoFor(sensitive_epsilon, delta) } : cost;
}

/** The payment's range, and what a failed spot check costs. @param {T.Study} study */
export function millionths({ payment, checks }) {
  const [least, most, stated] = [payment.min, payment.max, checks?.stake].map((amount) =>
    Math.round(Number(amount) * 1e6),
  );
  if (!checks) return { least, most, stake: 0 };
  return { least, most, stake: checks.stake ? stated : Math.floor((9 * (most - least)) / 10) };
}
