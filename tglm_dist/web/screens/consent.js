// What a respondent reads, and agrees to, before any question: the study's own text, then at most 120 words
// of ours. The terms in full are one tap away.

import { Answering } from "../client/answering.js";
import { bestGuess } from "../study/accounting.js";
import { epsilonOf, isConditional, isScored, pays, screens } from "../study/study.js";
import { money, number, range, rounded, say, when } from "../words.js";
import { button, choice, complain, details, errorSlot, form, h, notice, p, theirs } from "./dom.js";
import { contactOf, titleOf } from "./frame.js";
import { rich } from "./markdown.js";
import { paymentTerms, period, privacyTerms } from "./terms.js";

/** @import { App } from "../app.js" */
/** @import { Round, Standing, Study } from "../types.js" */
/** @import { Word } from "../words.js" */

/** @param {App} app @param {Standing} standing @param {Round} round */
function facts(app, { attested, opened: { reward } }, round) {
  const { study } = round;
  const asked = new Answering(round, attested, app.draft).screens.flat().filter(({ kind }) => kind.read);
  const count = asked.reduce((sum, { items }) => sum + (items?.length ?? 1), 0);
  const varies = screens(study) || asked.some(({ compiled }) => compiled.condition);
  /** @type {[Word, string][]} */
  const rows = [["questions", varies ? say("upTo", { count }) : number(count)]];
  const amounts = range(study);
  if (reward) rows.push(["reward", money(reward, study.payment.currency)]);
  if (amounts && (pays(study) || !reward)) {
    const fixed = pays(study) ? amounts.min : say("noPayment");
    rows.push([reward ? "bonus" : "payment", isScored(study) ? say("between", amounts) : fixed]);
  }
  const line = (/** @type {[Word, string]} */ [word, value]) =>
    h("div", {}, h("dt", {}, say(word)), h("dd", {}, value));
  return h("dl", { class: "facts" }, ...rows.map(line));
}

/** A weak level is a warning. @param {Study} study */
function privacyLevel(study) {
  const { delta, sensitive_epsilon: marked } = study.privacy ?? { delta: 0 };
  const isWeak = (/** @type {number} */ epsilon) => bestGuess(epsilon, delta) >= 100;
  const epsilon = epsilonOf(study);
  /** @type {Word} */
  let word = isWeak(epsilon) ? "briefWeak" : "briefEpsilon";
  if (marked)
    word = isWeak(marked) ? "epsilonMarkedBothWeak" : isWeak(epsilon) ? "epsilonMarkedWeak" : "epsilonMarked";
  if (isConditional(study)) word = "briefConditional";
  const text = say(word, { epsilon: rounded(epsilon), sensitive: marked ?? 0 });
  return isConditional(study) || isWeak(marked ?? epsilon) ? h("strong", {}, text) : text;
}

/** What nobody should agree without having seen. @param {Standing} standing @param {Study} study */
function inBrief({ opened }, study) {
  const lines = [
    isScored(study) && say(study.payment.lottery ? "briefLottery" : "briefPayment"),
    study.checks && say("briefChecks"),
    say("briefOperator"),
    // Shorter, to make room for the reserve.
    say(study.reserve ? "briefPublicShort" : "briefPublic"),
    privacyLevel(study),
    screens(study) && say(opened.tells_panel ? "briefPanelTold" : "briefEarly"),
    opened.open && say("briefOnce"),
    study.reserve ? say("briefWithdrawKept", { period: period(study) }) : say("briefWithdraw"),
  ];
  return h("ul", { class: "brief" }, ...lines.map((line) => line && h("li", {}, line)));
}

/** @param {Round} round */
function corrections({ amendments }) {
  const lines = amendments.flatMap(({ at, changes }) => [
    p("correctedOn", { when: when(at) }),
    h(
      "ul",
      {},
      ...changes.map(({ before, after }) =>
        h(
          "li",
          {},
          `${say("correctedFrom")} `,
          theirs(before),
          h("br", {}),
          `${say("correctedTo")} `,
          theirs(after),
        ),
      ),
    ),
  ]);
  return lines.length > 0 && details("corrections", ...lines);
}

/** @param {App} app @param {Standing} standing @param {Round} round */
export function consent(app, standing, round) {
  const { study, digest } = round;
  const box = h("input", {
    type: "checkbox",
    checked: app.draft.agreed === digest,
    "aria-describedby": "error",
  });
  box.addEventListener("change", () => box.checked || app.draft.save({ agreed: "" }));
  const start = () => {
    if (!box.checked) return complain(box, say("agreeFirst"));
    app.draft.save({ agreed: digest });
    app.overtaken = false;
    /** @type {import("../app.js").Route} */
    const first = { screen: "answer", step: 0 };
    return app.client.address ? app.go(first) : app.change(() => app.client.agree(), first);
  };
  const refuse = () => {
    app.draft.clear();
    app.go({ screen: "no" });
  };
  const reward = standing.opened.reward && p("rewardText");
  return [
    h("h1", { class: "title" }, titleOf(study)),
    rich(study, study.description),
    rich(study, study.consent),
    contactOf(study),
    facts(app, standing, round),
    inBrief(standing, study),
    pays(study) && details("morePayment", reward, ...paymentTerms(round)),
    details("morePrivacy", ...privacyTerms(study)),
    corrections(round),
    form("start", start, h("div", { class: "field agree" }, errorSlot(), choice(box, say("agree")))),
    button("refuse", refuse, "plain"),
  ];
}

/** @param {App} app @param {Standing} standing */
export const refusing = (app, { opened }) =>
  notice(
    "notTakingPart",
    "notTakingPartText",
    opened.parameter && !opened.open && p("notTakingPartPanel"),
    button("backToStudy", () => app.go({ screen: "home" }), "link"),
  );
