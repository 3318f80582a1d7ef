// A respondent's rounds, the privacy that they have spent, their cap, and forgetting the device.

import { counts, spent } from "../client/ledger.js";
import { composed, composedMarked } from "../study/accounting.js";
import { readings } from "../study/numerals.js";
import { costOf } from "../study/study.js";
import { number, rounded, say } from "../words.js";
import { button, complain, errorSlot, form, h, note, notice, p, section, theirs } from "./dom.js";
import { ownLink } from "./status.js";

/** @import { App } from "../app.js" */
/** @import { Part, Standing } from "../types.js" */

/** @param {App} app */
export function spending({ client: { ledger } }) {
  const costs = spent(ledger);
  return [
    p("spent", { epsilon: rounded(composed(costs)), cap: ledger.cap }),
    costs.some((cost) => cost.closedFormEpsilon) && p("spentConditional"),
  ];
}

/**
 * The total for marked answers, if it is any smaller. Only a round's signed terms say what it cost them, so
 * those of rounds that were answered elsewhere are fetched. One that cannot be had counts in full.
 * @param {App} app @param {Part[]} parts
 */
async function spendingOnMarked({ client }, parts) {
  const costs = [];
  for (const [id, entry] of Object.entries(client.ledger.entries)) {
    if (!counts(entry)) continue;
    const part = !entry.digest && parts.find((each) => each.id === Number(id));
    const round = part && (await client.roundOf(part).catch(() => null));
    costs.push(round ? { ...entry, sensitiveRho: costOf(round.study).sensitiveRho } : entry);
  }
  const epsilon = composedMarked(costs);
  return epsilon < composed(costs) && p("spentMarked", { epsilon: rounded(epsilon) });
}

/** @param {App} app */
function capForm(app) {
  const attributes = { id: "cap", type: "text", inputmode: "decimal", "aria-describedby": "hint error" };
  const input = h("input", { ...attributes, dir: "ltr" });
  input.value = number(app.client.ledger.cap, { useGrouping: false, maximumSignificantDigits: 15 });
  const save = () => {
    const cap = Math.min(...readings(input.value));
    if (!(cap > 0 && cap < Infinity)) return complain(input, say("badCap"));
    app.client.setCap(cap);
    return app.go({ screen: "account", saved: true });
  };
  const hint = h("p", { id: "hint", class: "hint" }, say("capHint"));
  const label = h("h3", {}, h("label", { for: "cap" }, say("cap")));
  return form("saveCap", save, h("div", { class: "field" }, label, hint, errorSlot(), input));
}

/** @param {App} app @param {Standing} standing */
export async function account(app, { parts, round }) {
  const marked = await spendingOnMarked(app, parts);
  const lines = parts.toReversed().map(({ id, study, number, state }) => {
    const name = (study === round?.study.name && round.study.title) || study;
    const view = button("view", () => app.go({ screen: "round", round: id }), "link");
    view.append(h("span", { class: "unseen" }, ` ${name}, ${say("round", { round: number })}`));
    return h(
      "div",
      {},
      h("dt", {}, theirs(name), `, ${say("round", { round: number })}`),
      h("dd", {}, say(`state_${state}`)),
      h("dd", { class: "action" }, view),
    );
  });
  return [
    h(
      "div",
      { class: "steps" },
      button("backToStudy", () => app.go({ screen: "home" }), "link"),
    ),
    app.route.saved && note("good", p("capSaved")),
    h("h1", {}, say("account")),
    lines.length ? h("dl", { class: "list" }, ...lines) : p("noRounds"),
    section("yourPrivacy", ...spending(app), marked, p("addsUp"), capForm(app)),
  ];
}

/** @param {App} app */
export const forgetting = (app) =>
  notice(
    "forgetSure",
    "forgetText",
    p("forgetHistory"),
    button("forgetYes", () => app.forget(), "danger"),
    button("forgetNo", () => history.back(), "plain"),
    app.client.address && ownLink(app.client.address),
  );
