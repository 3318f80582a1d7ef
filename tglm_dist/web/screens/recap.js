// The questions, and then the recap from which the answers are sent.

import { Answering } from "../client/answering.js";
import { tab } from "../client/storage.js";
import { isConditional, paidQuestions, paidSources } from "../study/study.js";
import { range, say } from "../words.js";
import { button, choice, form, h, note, p, theirs } from "./dom.js";
import { nextScreen, progress, wordingOf } from "./question.js";

/** @import { App } from "../app.js" */
/** @import { Reached } from "../kinds/types.js" */
/** @import { Question, Round, Standing, Study } from "../types.js" */

/** What declining each question would cost. @param {Study} study @returns {(place: Question) => string} */
function costs(study) {
  const [paid, sources] = [paidQuestions(study), paidSources(study, false)];
  const lowest = () => say(study.payment.lottery ? "declineCostLottery" : "declineCost", range(study) ?? {});
  return (place) => (paid.includes(place) ? lowest() : sources.has(place.at) ? say("declineMayCost") : "");
}

/** @param {App} app @param {Study} study @param {Answering} answering @param {Reached} reached @param {number[]} row */
function line(app, study, answering, reached, row) {
  const { element } = reached;
  const text = study.plain(wordingOf(reached).text ?? element.name);
  const step = answering.screens.findIndex((elements) => elements.includes(element));
  const change = button("change", () => app.go({ screen: "answer", step, changing: true }), "link");
  change.append(h("span", { class: "unseen" }, ` ${text}`));
  return h(
    "div",
    {},
    h("dt", {}, theirs(text)),
    h("dd", {}, ...(element.kind.said?.(element, row) ?? []), step < 0 && h("small", {}, say("attested"))),
    step >= 0 && h("dd", { class: "action" }, change),
  );
}

/** @param {App} app @param {Standing} standing @param {Round} round */
export async function questionnaire(app, standing, round) {
  const [{ study }, { draft, client }] = [round, app];
  const [answering, cost] = [new Answering(round, standing.attested, draft), costs(study)];
  /** @param {Reached} [ending] */
  const send = (ending) =>
    app.change(async () => {
      if (ending) tab.set("ending", [round.id, ending.element.index, ending.version]);
      const keep = draft.keep && !ending;
      draft.save({ sent: await client.report(round, answering.walk().row, keep, Boolean(ending)) });
    }, app.route);
  const refused = standing.refused && note("warn", p("refused"));
  const screen = nextScreen(app, {
    round,
    answering,
    pictures: await client.pictures(round),
    cost,
    end: send,
  });
  if (screen) return [answering.walk().ending && refused, ...screen];

  answering.prune();
  const { row, shown } = answering.walk();
  const asked = shown.filter(({ element }) => element.kind.said);
  const declined = asked.flatMap(({ element }) => element.places).filter(({ at }) => Number.isNaN(row[at]));
  const costly = paidQuestions(study).find((place) => declined.includes(place));
  const keep = h("input", { type: "checkbox", checked: draft.keep, "aria-describedby": "hint" });
  keep.addEventListener("change", () => draft.save({ keep: keep.checked }));
  const checkable = !isConditional(study) && paidQuestions(study).length > 0;
  const step = answering.path().at(-1)?.step;
  return [
    ...progress(1, "", () => app.go({ screen: step === undefined ? "home" : "answer", step })),
    h("h1", {}, say("recap")),
    refused,
    h("dl", { class: "list" }, ...asked.map((reached) => line(app, study, answering, reached, row))),
    costly && note("info", cost(costly)),
    form(
      "send",
      () => send(),
      checkable && choice(keep, say("keep")),
      checkable && h("p", { id: "hint", class: "hint small" }, say("keepHint")),
    ),
  ];
}
