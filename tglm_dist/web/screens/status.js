// A round that has the respondent's report: the end of the questionnaire, and what they come back to.

import { say } from "../words.js";
import { button, h, note, notice, p, section } from "./dom.js";
import { payday } from "./terms.js";

/** @import { App } from "../app.js" */
/** @import { Part, Round, Standing } from "../types.js" */

/** @param {string} address */
export function ownLink(address) {
  const field = h("input", {
    type: "text",
    readonly: true,
    dir: "ltr",
    value: address,
    "aria-label": say("ownLink"),
  });
  const copied = h("p", { role: "status" });
  const copy = async () => {
    field.select();
    const done = await navigator.clipboard.writeText(address).then(
      () => true,
      () => false,
    );
    copied.textContent = say(done ? "copied" : "copyByHand");
  };
  return section("ownLink", p("ownLinkText"), field, button("copy", copy, "plain"), copied);
}

/**
 * A panel records that they finished when they follow this.
 * @param {Standing} standing @param {Round} round
 */
function completion({ opened: { completion }, round: latest }, round) {
  if (latest?.id !== round.id || !completion || !/^https?:\/\//.test(completion)) return null;
  return h("div", {}, p("completeText"), h("a", { class: "primary", href: completion }, say("complete")));
}

/** @param {App} app @param {Standing} standing @param {Part} part @param {Round} round */
export async function status(app, standing, part, round) {
  const late = standing.refused === "too_late" && note("warn", p("tooLate"));
  const leave = completion(standing, round);
  if (!["collecting", "closing", "held"].includes(part.state)) {
    return [late, ...(await (await import("./payment.js")).payment(app, standing, part, round, leave))];
  }
  const { address } = app.client;
  const collecting = part.state === "collecting";
  const second = collecting && round.id === standing.round?.id && app.draft.started;
  return [
    late,
    h("div", { class: "done" }, h("h1", {}, say(second ? "already" : "sent"))),
    second ? note("warn", p("alreadyText")) : p(collecting ? "sentText" : "closingText"),
    leave,
    section("next", ...payday(round), p("comeBack")),
    address && ownLink(address),
    collecting &&
      section(
        "changedMind",
        p("withdrawText"),
        button("withdraw", () => app.go({ screen: "withdraw", round: part.id }), "plain"),
      ),
  ];
}

/** @param {App} app @param {Part} part */
export const withdrawing = (app, part) =>
  notice(
    "withdrawSure",
    "withdrawSureText",
    button("withdrawYes", () => app.change(() => app.client.withdraw(part.id)), "danger"),
    button("withdrawNo", () => history.back(), "plain"),
  );
