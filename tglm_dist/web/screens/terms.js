// What a respondent reads, and agrees to, before any question.

import { bestGuess } from "../study/accounting.js";
import { epsilonOf, paidQuestions } from "../study/study.js";
import { money, number, rounded, say, when } from "../words.js";
import { choice, complain, details, errorSlot, form, h, note, p, prose, section } from "./dom.js";
import { contactOf, titleOf } from "./frame.js";
import { asked } from "./recap.js";

/** @import { App } from "../app.js" */
/** @import { Round, Standing, Study } from "../types.js" */
/** @import { Word } from "../words.js" */

/** @param {[Word, string][]} rows */
export const facts = (rows) =>
  h(
    "dl",
    { class: "facts" },
    ...rows.map(([word, value]) => h("div", {}, h("dt", {}, say(word)), h("dd", {}, value))),
  );

/** Null where the paper's schedule sets the amounts. @param {Study} study */
export function range({ payment: { min, max, currency } }) {
  return min && max ? { min: money(min, currency), max: money(max, currency) } : null;
}

/** When and how the money comes. @param {Round} round */
export const payday = ({ study, terms }) => [
  terms.closes_at ? p("paidAt", { when: when(terms.closes_at) }) : p("paidAtClose"),
  howPaid(study),
];

/** @param {Study} study */
export const howPaid = (study) => prose(study.payment.how) || p("paidHow");

/** @param {Round} round */
function pay(round) {
  const { study } = round;
  const amounts = range(study);
  if (!amounts) return section("yourPayment", p("payScheduled"), ...payday(round));
  return section(
    "yourPayment",
    p("payRule", amounts),
    paidQuestions(study).some((question) => question.optional) && p("payDeclined", amounts),
    p("payUnreleased", { count: study.rounds.min_reports }),
    ...payday(round),
  );
}

/** @param {Study} study */
function privacy(study) {
  const epsilon = rounded(epsilonOf(study));
  const proven = study.mechanism === "newton" && study.privacy;
  const times = proven ? bestGuess(proven.epsilon, proven.delta) : 100;
  /** @param {Word} who @param {Word} what */
  const sees = (who, what) => h("li", {}, h("strong", {}, say(who)), ` ${say(what)}`);
  return section(
    "whoSees",
    h("ul", {}, sees("public", "publicSees"), sees("operator", "operatorSees"), sees("payer", "payerSees")),
    times < 100
      ? note("info", p("epsilon", { epsilon, times }))
      : note("warn", p(proven ? "epsilonWeak" : "epsilonConditional", { epsilon })),
    details(
      "morePrivacy",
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
  if (amounts) rows.push(["payment", say("between", amounts)]);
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
