// The terms in full: how the payment is worked out, and who can see what.

import { bestGuess } from "../study/accounting.js";
import {
  epsilonOf,
  isConditional,
  isScored,
  millionths,
  paidSources,
  pays,
  screens,
} from "../study/study.js";
import { money, number, range, rounded, say, when } from "../words.js";
import { h, p, prose, theirs } from "./dom.js";

/** @import { Round, Study } from "../types.js" */
/** @import { Word } from "../words.js" */

/** When and how the money comes. @param {Round} round */
export const payday = ({ study, terms }) =>
  pays(study)
    ? [terms.closes_at ? p("paidAt", { when: when(terms.closes_at) }) : p("paidAtClose"), howPaid(study)]
    : [];

/** @param {Study} study */
export const howPaid = (study) => prose(study.payment.how) || p("paidHow");

/** @param {Study} study @param {{ min: string, max: string }} amounts */
function checks(study, amounts) {
  if (!study.checks) return null;
  const { share, tolerance } = study.checks;
  const { levels, unit, min, max } = study.models[0].response.question;
  const by = [number(tolerance ?? 0.02 * (max - min), { maximumSignificantDigits: 12 }), unit]
    .join(" ")
    .trim();
  const off = say(levels || tolerance === 0 ? "offWrong" : tolerance ? "offBy" : "offByDefault", { by });
  const stake = money(`${millionths(study).stake}e-6`, study.payment.currency);
  const loss = study.payment.lottery ? say("lossChance", amounts) : say("lossStake", { stake });
  return p("checks", { share: number(share, { style: "percent", maximumSignificantDigits: 6 }), off, loss });
}

/** The claims of mechanism/claims.py, on the same conditions. @param {Round} round */
export function paymentTerms(round) {
  const { study } = round;
  const { lottery, guaranteed } = study.payment;
  const [amounts, count] = [range(study), study.rounds.min_reports];
  if (!amounts) return [p("payScheduled"), p("payUnreleased", { count }), ...payday(round)];
  const unreleased = p(guaranteed ? "payGuaranteed" : "payUnreleased", { count, ...amounts });
  if (!isScored(study)) return [p("payFlat", amounts), unreleased, ...payday(round)];
  const sources = paidSources(study, false);
  const declinable = study.questions.some(({ at, optional }) => optional && sources.has(at));
  const skippable = study.elements.some(
    ({ kind, compiled, places }) =>
      kind.read && compiled.condition && places.some(({ at }) => sources.has(at)),
  );
  const { question } = study.models[0].response;
  // A score or an indicator is nothing that they are asked.
  const derived = study.elements.some(({ kind, places }) => kind.derive && places[0] === question);
  /** @type {Word} */
  const rule = `payRule${derived ? "Derived" : ""}${lottery ? "Lottery" : ""}`;
  return [
    lottery ? p("payLottery", amounts) : null,
    p(rule, { question: question.text }),
    (skippable || study.models[0].subset) && p("payLeftOut"),
    checks(study, amounts),
    declinable && p(lottery ? "payDeclinedLottery" : "payDeclined", amounts),
    unreleased,
    ...payday(round),
  ];
}

/** What ε means, for the marked answers if there are two budgets. @param {Study} study */
function protection(study) {
  const epsilon = rounded(epsilonOf(study));
  if (isConditional(study) || !study.privacy) return [p("epsilonConditional", { epsilon })];
  const { delta, sensitive_epsilon: sensitive } = study.privacy;
  const times = bestGuess(sensitive ?? study.privacy.epsilon, delta);
  const formally = p("formally", { epsilon, delta: number(delta) });
  if (!sensitive) return [p(times < 100 ? "epsilon" : "epsilonWeak", { epsilon, times }), formally];
  const marked = study.elements.filter(({ kind, places }) => kind.read && places[0].marked);
  const listed = marked.map(({ text, name }) => h("li", {}, theirs(study.plain(text ?? name))));
  return [p("markedList"), h("ul", {}, ...listed), times < 100 && p("markedGuess", { times }), formally];
}

/** How long a reserve keeps the answers. It is a limit, so it is rounded up. @param {Study} study */
export function period({ reserve }) {
  const keep = reserve?.keep ?? 0;
  const units = Object.entries({ day: 86400, hour: 3600, minute: 60 });
  const [unit, seconds] = units.find(([, length]) => keep >= length) ?? ["second", 1];
  return number(Math.ceil(keep / seconds), { style: "unit", unit, unitDisplay: "long" });
}

/** @param {Study} study */
export function privacyTerms(study) {
  const { lottery } = study.payment;
  /** @param {Word} who @param {Word} what */
  const sees = (who, what) =>
    h("p", {}, h("strong", {}, say(who)), ` ${say(what, { epsilon: lottery ?? 0, period: period(study) })}`);
  return [
    sees("public", "publicSees"),
    sees("operator", study.reserve ? "operatorSeesKept" : "operatorSees"),
    study.reserve && p("reserve"),
    isScored(study) && sees("payer", lottery ? "payerSeesLottery" : "payerSees"),
    ...protection(study),
    p("patterns"),
    p("addsUp"),
    p("serverKeeps"),
    study.checks && p("serverKeepsChecks"),
    p("deviceKeeps"),
    p("voluntary"),
    screens(study) && p("mayEndEarly"),
  ];
}
