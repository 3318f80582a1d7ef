// What a respondent reads, and agrees to, before any question.

import { bestGuess } from "../study/accounting.js";
import { epsilonOf, millionths, paidQuestions } from "../study/study.js";
import { money, number, range, rounded, say, when } from "../words.js";
import { choice, complain, details, errorSlot, form, h, note, p, prose, section, theirs } from "./dom.js";
import { contactOf, titleOf } from "./frame.js";
import { asked } from "./recap.js";

/** @import { App } from "../app.js" */
/** @import { Round, Standing, Study } from "../types.js" */
/** @import { Word } from "../words.js" */

/** Whether its payments depend on the answers. @param {Study} study */
export const isScored = ({ payment: { min, max } }) => !min || Number(min) !== Number(max);

/** @param {Study} study */
export const pays = ({ payment: { max } }) => !max || Number(max) > 0;

/** @param {[Word, string][]} rows */
const facts = (rows) =>
  h(
    "dl",
    { class: "facts" },
    ...rows.map(([word, value]) => h("div", {}, h("dt", {}, say(word)), h("dd", {}, value))),
  );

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
function pay(round) {
  const { study } = round;
  const { lottery, guaranteed } = study.payment;
  const [amounts, count] = [range(study), study.rounds.min_reports];
  if (!amounts)
    return section("yourPayment", p("payScheduled"), p("payUnreleased", { count }), ...payday(round));
  if (!pays(study)) return null;
  const unreleased = p(guaranteed ? "payGuaranteed" : "payUnreleased", { count, ...amounts });
  if (!isScored(study)) return section("yourPayment", p("payFlat", amounts), unreleased, ...payday(round));
  const declinable = paidQuestions(study).some((question) => question.optional);
  return section(
    "yourPayment",
    lottery ? p("payLottery", amounts) : null,
    p(lottery ? "payRuleLottery" : "payRule", { question: study.models[0].response.question.text }),
    checks(study, amounts),
    declinable && p(lottery ? "payDeclinedLottery" : "payDeclined", amounts),
    unreleased,
    ...payday(round),
  );
}

/**
 * With two budgets: what to say at once, and what is one tap away.
 * @param {Study} study
 */
function marks({ privacy, questions }) {
  if (!privacy?.sensitive_epsilon) return null;
  const { epsilon, sensitive_epsilon: sensitive, delta } = privacy;
  const [times, weak] = [bestGuess(sensitive, delta), bestGuess(epsilon, delta) >= 100];
  const word = times >= 100 ? "epsilonMarkedBothWeak" : weak ? "epsilonMarkedWeak" : "epsilonMarked";
  const listed = questions.filter(({ marked }) => marked).map(({ text }) => h("li", {}, theirs(text)));
  return {
    brief: note(times < 100 ? "info" : "warn", p(word, { sensitive, epsilon })),
    more: [p("markedList"), h("ul", {}, ...listed), times < 100 && p("markedGuess", { times })],
  };
}

/** @param {Study} study */
function privacy(study) {
  const marked = marks(study);
  const epsilon = rounded(epsilonOf(study));
  const proven = study.mechanism === "newton" && study.privacy;
  const times = proven ? bestGuess(proven.epsilon, proven.delta) : 100;
  const { lottery } = study.payment;
  /** @param {Word} who @param {Word} what */
  const sees = (who, what) =>
    h("li", {}, h("strong", {}, say(who)), ` ${say(what, { epsilon: lottery ?? 0 })}`);
  return section(
    "whoSees",
    h(
      "ul",
      {},
      sees("public", "publicSees"),
      sees("operator", "operatorSees"),
      isScored(study) ? sees("payer", lottery ? "payerSeesLottery" : "payerSees") : null,
    ),
    marked?.brief ??
      (times < 100
        ? note("info", p("epsilon", { epsilon, times }))
        : note("warn", p(proven ? "epsilonWeak" : "epsilonConditional", { epsilon }))),
    details(
      "morePrivacy",
      ...(marked?.more ?? []),
      p("serverKeeps"),
      study.checks && p("serverKeepsChecks"),
      p("deviceKeeps"),
      p("patterns"),
      p("addsUp"),
      proven && p("formally", { epsilon, delta: number(proven.delta) }),
    ),
  );
}

/** @param {App} app @param {Standing} standing @param {Round} round */
export function terms(app, standing, round) {
  const { study, digest } = round;
  const amounts = range(study);
  /** @type {[Word, string][]} */
  const rows = [["questions", number(asked(standing, study).length)]];
  const { reward } = standing.opened;
  if (reward) rows.push(["reward", money(reward, study.payment.currency)]);
  if (amounts && (pays(study) || !reward)) {
    rows.push([
      reward ? "bonus" : "payment",
      isScored(study) ? say("between", amounts) : pays(study) ? amounts.min : say("noPayment"),
    ]);
  }
  const agreed = app.draft.agreed === digest;
  const box = h("input", { type: "checkbox", checked: agreed, "aria-describedby": "error" });
  box.addEventListener("change", () => box.checked || app.draft.save({ agreed: "" }));
  const start = () => {
    if (!box.checked) return complain(box, say("agreeFirst"));
    app.draft.save({ agreed: digest });
    app.overtaken = false;
    /** @type {import("../app.js").Route} */
    const first = { screen: "answer", step: 0 };
    return app.client.address ? app.go(first) : app.change(() => app.client.agree(), first);
  };
  return [
    h("h1", { class: "title" }, titleOf(study)),
    prose(study.description),
    facts(rows),
    reward && pays(study) && p("rewardText"),
    contactOf(study),
    pay(round),
    privacy(study),
    section(
      "consent",
      prose(study.consent),
      p("voluntary"),
      form("start", start, h("div", { class: "field" }, errorSlot(), choice(box, say("agree")))),
    ),
  ];
}
