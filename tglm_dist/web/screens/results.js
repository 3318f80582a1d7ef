// The published results, in the questionnaire's own words.

import { reads } from "../study/conditions.js";
import { placesOf } from "../study/path.js";
import { OUTCOMES } from "../study/study.js";
import { number, rounded, say } from "../words.js";
import { h, note, p, section, theirs } from "./dom.js";

/** @import { Child } from "./dom.js" */
/** @import * as T from "../types.js" */

/** @template V @param {Record<string, V> | null | undefined} table @param {string} name */
const find = (table, name) => (table && Object.hasOwn(table, name) ? table[name] : undefined);

/** Part of a track, from one share of its width to another. @param {string} kind @param {number} from */
function mark(kind, from, to = from) {
  const element = h("i", { class: kind });
  element.style.setProperty("--from", `${100 * from}%`);
  element.style.setProperty("--to", `${100 * to}%`);
  return element;
}

/**
 * The track only repeats what the text says.
 * @param {Child[]} name @param {Child[]} value @param {Child[]} marks
 */
const line = (name, value, marks) =>
  h(
    "li",
    {},
    h("div", { class: "row" }, h("span", {}, ...name), h("span", {}, ...value)),
    h("div", { class: "track", "aria-hidden": "true" }, ...marks),
  );

/** @param {T.Factor} factor */
function transformed({ function: applied, power }) {
  const inner = applied ? { log: "log(x)", log1p: "log(1 + x)", sqrt: "√x" }[applied] : "x";
  return power === 1 ? inner : `${inner}${"⁰¹²³⁴"[power]}`;
}

/** What one coefficient is the effect of. @param {T.Factor} factor */
function step(factor) {
  const { question, level } = factor;
  if (level !== null) return theirs(question.labels[level]);
  if (transformed(factor) !== "x") return say("perTransformed", { of: transformed(factor) });
  return h("span", {}, say("perOne"), question.unit && h("span", {}, " (", theirs(question.unit), ")"));
}

/** @param {Child[]} parts @param {string} by */
const joined = (parts, by) => parts.flatMap((part, at) => (at ? [by, part] : [part]));

/** A difference, or a change in percent. @param {T.Model} model @param {number} value */
const change = (model, value) =>
  !OUTCOMES[model.family].ratios
    ? number(value, { signDisplay: "exceptZero", maximumSignificantDigits: 2 })
    : number(Math.expm1(value), {
        style: "percent",
        signDisplay: "exceptZero",
        maximumSignificantDigits: 2,
      });

/**
 * Regressors of the same questions, on one axis about zero.
 * @param {T.Model} model @param {T.Regression} fit @param {T.Regressor[]} regressors
 */
function term(model, fit, regressors) {
  const ends = (/** @type {string} */ name) => find(fit.intervals, name) ?? [];
  const reach = Math.max(
    ...regressors.flatMap(({ name }) => [fit.coefficients[name], ...ends(name)]).map(Math.abs),
  );
  const place = (/** @type {number} */ value) => 0.5 + (0.46 * value) / (reach || 1);
  const { factors } = regressors[0];
  // One more in a logarithm means nothing to most people, and a doubling does.
  const doubling = factors.length === 1 && transformed(factors[0]) === "log(x)";
  const shown = (/** @type {number} */ value) => change(model, doubling ? value * Math.LN2 : value);
  const lines = regressors.map(({ name, factors }) => {
    const [value, [low, high]] = [fit.coefficients[name], ends(name)];
    const unreliable = find(fit.unreliable, name) !== undefined;
    const hasRange = low !== undefined && high !== undefined && !unreliable;
    const range = hasRange
      ? say("between", { min: shown(low), max: shown(high) })
      : unreliable && say("unreliable");
    return line(
      doubling ? [say("perDoubling")] : joined(factors.map(step), " × "),
      [h("strong", {}, h("bdi", {}, shown(value))), range && ` (${range})`],
      [
        mark("zero", 0.5),
        hasRange && mark("", place(low), place(high)),
        mark(hasRange && low * high > 0 ? "dot" : "dot hollow", place(value)),
      ],
    );
  });
  const { question } = factors[0];
  const unused = question.labels.filter(
    (_, at) => !regressors.some(({ factors }) => factors[0].level === at),
  );
  const reference = factors.length === 1 && unused.length === 1 && unused[0];
  return [
    h(
      "h4",
      {},
      ...joined(
        factors.map(({ question }) => theirs(question.text)),
        " × ",
      ),
    ),
    reference && h("p", { class: "hint small" }, `${say("comparedWith")} `, theirs(reference)),
    factors.length > 1 && h("p", { class: "hint small" }, say("together")),
    h("ul", { class: "plot" }, ...lines),
  ];
}

/** Where the answers that it was fitted to were cut. @param {T.Study} study @param {T.Regression} fit */
const cuts = (study, fit) =>
  study.questions.map(({ name, text }) => {
    const [min, max] = (find(fit.cut, name) ?? []).map((end) => number(end, { maximumSignificantDigits: 6 }));
    return min && h("p", { class: "hint small" }, theirs(text), ` ${say("cut", { min, max })}`);
  });

/** Whether a subset or a path leaves out some of those who were eligible. @param {T.Study} study @param {T.Model} model */
function isPartial({ elements }, model) {
  const [selecting, used] = [reads(model.subset), placesOf(model)];
  return elements.some(({ kind, compiled, places }) => {
    const skippable = kind.read && compiled.condition && !compiled.otherwise;
    return places.some(
      ({ at }) => (!kind.ends && selecting.includes(at)) || (skippable && used.includes(at)),
    );
  });
}

/** @param {T.Study} study @param {T.Model} model @param {T.Regression} fit */
function regression(study, model, fit) {
  /** @type {Map<string, T.Regressor[]>} */
  const terms = new Map();
  for (const regressor of model.regressors) {
    const key = regressor.factors.map((factor) => `${factor.question.at} ${transformed(factor)}`).join();
    terms.set(key, [...(terms.get(key) ?? []), regressor]);
  }
  const { response } = model;
  const { text, unit, labels } = response.question;
  const scale = transformed(response) === "x" ? unit : transformed(response);
  const about = OUTCOMES[model.family].binary ? labels[1] : !OUTCOMES[model.family].ratios && scale;
  return [
    h("h3", { class: "result" }, theirs(text)),
    h("p", {}, say(`effect_${model.family}`), about && h("span", {}, " (", theirs(about), ")"), "."),
    isPartial(study, model) && h("p", { class: "hint small" }, say("amongSome")),
    ...[...terms.values()].flatMap((regressors) => term(model, fit, regressors)),
    ...cuts(study, fit),
  ];
}

/** @param {T.Question} question @param {T.Summary} summary @param {[Child, T.Count][]} bars Further ones. */
function answers(
  { text, levels, labels, unit },
  { levels: counts, histogram, mean, declined, not_asked },
  bars = [],
) {
  /** @type {[Child, T.Count][]} */
  const rows = (histogram ?? []).map((bin) => [
    bin.low === bin.high ? number(bin.low) : say("between", { min: bin.low, max: bin.high }),
    bin,
  ]);
  if (levels && counts) levels.forEach((level, at) => void rows.push([theirs(labels[at]), counts[level]]));
  rows.push(...bars);
  if (declined) rows.push([say("decline"), declined]);
  if (not_asked) rows.push([say("notAsked"), not_asked]);
  const lines = rows.map(([name, { share }]) =>
    line([name], [number(share, { style: "percent" })], [mark("share", 0, share)]),
  );
  return [
    h("h4", {}, theirs(text)),
    mean !== null &&
      h("p", { class: "hint small" }, say("average", { mean: rounded(mean) }), " ", unit && theirs(unit)),
    h("ul", { class: "plot shares" }, ...lines),
  ];
}

/** @param {T.Study} study @param {T.Release} release @param {import("../kinds/types.js").Element} element */
function summarised(study, release, element) {
  const { kind, places, text, name } = element;
  const found = places.flatMap((place) => find(release.summaries, place.name) ?? []);
  // What was not asked is shown only if its author gave it words for readers.
  if (found.length < places.length || !found.length || kind.ends || !(kind.read || text)) return [];
  if (!kind.tally) return places.flatMap((place, at) => answers(place, found[at]));
  const whole = { ...places[0], text: study.plain(text ?? name), levels: null };
  return answers(
    whole,
    found[0],
    kind.tally(element, found).map(({ label, count }) => [theirs(label), count]),
  );
}

/** @param {T.Study} study @param {T.Release} release */
function findings(study, release) {
  const summaries = study.elements.flatMap((element) => summarised(study, release, element));
  return [
    p("resultsText", { count: release.n }),
    study.models.length > 0 && note("info", p(release.intervals ? "plotKey" : "plotKeyBare")),
    ...study.models.flatMap((model) => regression(study, model, find(release.models, model.name) ?? release)),
    summaries.length > 0 && h("h3", { class: "result" }, say("summaries")),
    ...summaries,
  ];
}

/** @param {T.Study} study @param {T.Release} release */
export const results = (study, release) =>
  section(
    "results",
    ...findings(study, release),
    ...(release.followUps ?? []).flatMap((later) => [
      h("h2", {}, say("followUp", { number: later.number })),
      note("warn", p("followUpText")),
      ...findings(study.alike(later.questionnaire), later),
    ]),
  );
