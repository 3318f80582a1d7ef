// The study in the signed terms. Either of its forms is read into one, in one of its languages.

import { KINDS } from "../kinds/kinds.js";
import { rhoFor } from "./accounting.js";
import { fold, readAttested } from "./answers.js";
import { reads } from "./conditions.js";
import { dependsOn, placesOf, withSources } from "./path.js";

/**
 * What each family's response is, and whether its effects are ratios. Its maths is in `posterior.js`.
 * @type {Record<T.Model["family"], { binary?: true, counted?: true, ratios?: true }>}
 */
export const OUTCOMES = {
  linear: {},
  logistic: { binary: true, ratios: true },
  poisson: { counted: true, ratios: true },
};

/** Whether its guarantee holds only under the paper's assumptions. @param {T.Study} study */
export const isConditional = (study) => study.mechanism !== "newton";

/** @import * as K from "../kinds/types.js" */
/** @import * as T from "../types.js" */

/**
 * The short form as the long: main effects, with first levels as the references.
 * @param {T.ShortForm} short @returns {{ questions: K.WrittenElement[], models: T.WrittenModel[] }}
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

/** @param {K.Markup} node @returns {string} */
function flat(node) {
  if (typeof node === "string") return node;
  const inner = (node.children ?? []).map(flat).join("");
  return ["strong", "em", "a"].includes(node.tag) ? inner : `${inner} `;
}

/** Whatever a marked answer can change is marked too. @param {K.Element[]} elements @param {T.Question[]} places */
function spreadMarks(elements, places) {
  for (const element of elements.toReversed()) {
    if (element.kind.derive && element.places[0].marked)
      for (const at of element.reads) places[at].marked = true;
  }
  let afterEnd = false;
  for (const element of elements.filter(({ kind }) => !kind.drawn)) {
    /** @type {boolean} */
    const follows = afterEnd || dependsOn(element).some((at) => places[at].marked);
    // One tick can rule out another, so an element's places are marked together.
    const marked = follows || element.places.some((place) => place.marked);
    for (const place of element.places) place.marked = marked;
    if (element.kind.ends) afterEnd = follows;
  }
}

/**
 * @param {T.ShortForm | T.LongForm} written @param {string} language
 * @param {string[]} noYes The labels of a tick or an indicator. @returns {T.Study}
 */
export function readStudy(written, language = "", noYes = ["no", "yes"]) {
  const long = "questions" in written ? { models: [], ...written } : lengthened(written);
  /** @template {{ translations?: Record<string, object> }} Worded @param {Worded} keys @returns {Worded} */
  const worded = (keys) => ({ ...keys, ...keys.translations?.[language] });
  const markdown = new Map(Object.entries(written.compiled?.markdown ?? {}));
  const plain = (/** @type {string} */ text) => markdown.get(text)?.map(flat).join("").trim() ?? text;
  const counts = long.models.flatMap(({ family, compiled }) =>
    OUTCOMES[family].counted ? compiled.response.question : [],
  );
  /** @type {T.Question[]} */
  const questions = [];
  const elements = long.questions.map((keys, index) => {
    const own = { ...worded(keys), items: keys.items?.map(worded), versions: keys.versions?.map(worded) };
    const compiled = own.compiled ?? { kind: own.levels ? "choice" : "number" };
    // What a formula's value(x) stands for goes by the words of x.
    const [only, more] = compiled.parts ?? [];
    const unworded = only && !more && only.flip === undefined ? questions[only.at].text : own.name;
    const [kind, text] = [KINDS[compiled.kind], plain(own.text ?? unworded)];
    const places = kind.places({ ...own, text }, noYes).map((differing, offset) => {
      const { name, unit, min, max, levels, labels, whole, optional, sensitive } = { ...own, ...differing };
      return {
        at: questions.length + offset,
        name,
        text: plain(differing.text ?? text),
        unit,
        min: min ?? 0,
        max: max ?? (levels ?? []).length - 1,
        levels: levels ?? null,
        labels: labels ?? levels ?? [],
        whole: whole || counts.includes(name),
        optional: optional ?? false,
        marked: Boolean(sensitive && written.privacy?.sensitive_epsilon),
      };
    });
    questions.push(...places);
    const read = [...reads(compiled.condition), ...(compiled.parts ?? []).map(({ at }) => at)];
    return { ...own, kind, index, compiled, places, reads: read };
  });
  spreadMarks(elements, questions);
  /** @param {T.WrittenFactor} keys @returns {T.Factor} */
  const factor = (keys) => {
    const question = questions[questions.findIndex(({ name }) => name === keys.question)];
    const level = keys.level === undefined ? null : (question.levels ?? []).indexOf(keys.level);
    return { question, level, function: keys.function, power: keys.power ?? 1 };
  };
  const weight = questions.find(({ name }) => fold(name) === fold(written.weights ?? ""));
  const models = long.models.map(({ name, family, compiled }) => ({
    name,
    family,
    intercept: compiled.intercept,
    response: factor(compiled.response),
    regressors: compiled.regressors.map(({ name, factors }) => ({ name, factors: factors.map(factor) })),
    offset: compiled.offset && factor(compiled.offset),
    weight: weight && factor({ question: weight.name }),
    subset: compiled.subset,
  }));
  const how = written.translations?.[language]?.how ?? written.payment.how;
  return {
    ...worded(written),
    payment: { ...written.payment, how },
    elements,
    questions,
    models,
    markdown,
    plain,
    alike: (other) => readStudy(other, language, noYes),
  };
}

/** The first is that of its plain keys. @param {T.Study} study */
export const languagesOf = ({ languages, language }) => (languages?.length ? languages : [language ?? "en"]);

/** Whether it can end early. @param {T.Study} study */
export const screens = ({ elements }) => elements.some(({ kind }) => kind.ends);

/** Whether its payments depend on the answers. @param {T.Study} study */
export const isScored = ({ payment: { min, max } }) => !min || Number(min) !== Number(max);

/** @param {T.Study} study */
export const pays = ({ payment: { max } }) => !max || Number(max) > 0;

/** The model that decides the payment, if any does. @param {T.Study} study */
const paying = (study) => (isScored(study) ? study.models.at(0) : undefined);

/** The questions that the payment is worked out from. @param {T.Study} study */
export function paidQuestions(study) {
  const model = paying(study);
  const places = model ? placesOf(model) : [];
  return study.questions.filter(({ at }) => places.includes(at));
}

/**
 * All the places that can change the payment.
 * @param {T.Study} study @param {boolean} screening Whether to count those that only decide who is eligible.
 */
export function paidSources(study, screening) {
  const model = paying(study);
  if (!model) return new Set();
  const ends = study.elements.flatMap(({ kind, places }) => (kind.ends ? places[0].at : []));
  const subset = reads(model.subset).filter((at) => !ends.includes(at));
  return withSources(study, [...placesOf(model), ...subset, ...(screening ? ends : [])]);
}

/**
 * The attested answers, as their numbers in a row. The paid response cannot be attested.
 * @param {T.Study} study @param {T.Standing["attested"]} attested
 */
export function attestedAnswers(study, attested) {
  const values = new Map(Object.entries(attested).map(([name, value]) => [fold(name), value]));
  /** @type {Map<T.Question, number>} */
  const answers = new Map();
  for (const { kind, compiled, places } of study.elements) {
    if (!kind.attestable || compiled.otherwise) continue;
    const [question] = places;
    const value = values.get(fold(question.name));
    if (value === undefined || question === study.models[0]?.response.question) continue;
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
  return 2 * rounds.min_reports ** (!heavy && OUTCOMES[models[0].family].counted ? -3 * rate : -rate);
}

/** @param {T.Study} study @returns {T.Cost} */
export function costOf(study) {
  if (isConditional(study) || !study.privacy) return { rho: 0, closedFormEpsilon: epsilonOf(study) };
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
