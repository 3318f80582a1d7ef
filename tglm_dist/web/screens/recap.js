// The questions in order, and the recap from which the answers are sent.

import { readAnswer } from "../study/answers.js";
import { attestedAnswers, paidQuestions } from "../study/study.js";
import { number, range, say } from "../words.js";
import { button, choice, form, h, note, p, theirs } from "./dom.js";
import { ask, progress } from "./question.js";

/** @import { App } from "../app.js" */
/** @import { Draft } from "../client/draft.js" */
/** @import { Question, Round, Standing, Study } from "../types.js" */

/** @param {Standing} standing @param {Study} study */
export function asked(standing, study, among = study.questions) {
  const attested = attestedAnswers(study, standing.attested);
  return among.filter((question) => !attested.has(question));
}

/**
 * A question that has no usable answer gives NaN.
 * @param {Standing} standing @param {Study} study @param {Draft} draft
 */
export function rowOf(standing, study, draft) {
  const attested = attestedAnswers(study, standing.attested);
  return study.questions.map(
    (question) => attested.get(question) ?? Number(readAnswer(question, draft.get(question))),
  );
}

/**
 * The route's question, or an earlier one that still needs an answer. Null once all are answered and passed.
 * @param {App} app @param {Question[]} questions @param {Draft} draft
 * @param {(question: Question) => string} cost What declining it would cost.
 */
export function nextQuestion(app, questions, draft, cost = () => "") {
  const { route } = app;
  const open = questions.findIndex(
    (question) => typeof readAnswer(question, draft.get(question)) !== "number",
  );
  const step = Math.min(route.step ?? 0, open < 0 ? questions.length : open);
  if (step === questions.length) return null;
  /** @param {number} step */
  const go = (step) => app.go({ screen: step < 0 ? "home" : route.screen, round: route.round, step });
  const [before, after] = route.changing ? [questions.length, questions.length] : [step - 1, step + 1];
  return [
    ...progress(step, questions.length, () => go(before)),
    ask(questions[step], draft, () => go(after), cost(questions[step])),
  ];
}

/** @param {Question} question @param {number} value */
export function worded({ levels, labels, unit }, value) {
  if (Number.isNaN(value)) return [say("decline")];
  return levels ? [theirs(labels[value])] : [h("bdi", {}, number(value)), unit && " ", unit && theirs(unit)];
}

/** @param {App} app @param {Standing} standing @param {Round} round */
export function questionnaire(app, standing, round) {
  const [{ study }, { draft }] = [round, app];
  const questions = asked(standing, study);
  const paid = paidQuestions(study);
  const lowest = say(study.payment.lottery ? "declineCostLottery" : "declineCost", range(study) ?? {});
  const question = nextQuestion(app, questions, draft, (question) => (paid.includes(question) ? lowest : ""));
  if (question) return question;

  const row = rowOf(standing, study, draft);
  const lines = study.questions.map((question) => {
    const step = questions.indexOf(question);
    const change = button("change", () => app.go({ screen: "answer", step, changing: true }), "link");
    change.append(h("span", { class: "unseen" }, ` ${question.text}`));
    return h(
      "div",
      {},
      h("dt", {}, theirs(question.text)),
      h("dd", {}, ...worded(question, row[question.at]), step < 0 && h("small", {}, say("attested"))),
      step >= 0 && h("dd", { class: "action" }, change),
    );
  });
  const keep = h("input", { type: "checkbox", checked: draft.keep, "aria-describedby": "hint" });
  keep.addEventListener("change", () => draft.save({ keep: keep.checked }));
  const send = () =>
    app.change(async () => draft.save({ sent: await app.client.report(round, row, draft.keep) }), app.route);
  const checkable = study.mechanism === "newton";
  return [
    ...progress(questions.length, questions.length, () =>
      app.go({ screen: "answer", step: questions.length - 1 }),
    ),
    h("h1", {}, say("recap")),
    standing.refused && note("warn", p("refused")),
    h("dl", { class: "list" }, ...lines),
    paid.some(({ at }) => Number.isNaN(row[at])) && note("info", lowest),
    form(
      "send",
      send,
      checkable && choice(keep, say("keep")),
      checkable && h("p", { id: "hint", class: "hint small" }, say("keepHint")),
    ),
  ];
}
