// A round that has the respondent's report: the end of the questionnaire, and what they come back to.

import { tab } from "../client/storage.js";
import { screens } from "../study/study.js";
import { say } from "../words.js";
import { button, h, note, notice, p, section } from "./dom.js";
import { rich } from "./markdown.js";
import { pictureOf, wordingOf } from "./question.js";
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
  // The name says nothing of the study, as downloads are listed where others can see them.
  const file = { download: "link.txt", href: `data:text/plain,${encodeURIComponent(`${address}\n`)}` };
  const actions = h("div", { class: "row" }, button("copy", copy, "link"), h("a", file, say("saveLink")));
  return note(
    "info",
    h("p", {}, h("strong", {}, say("keepLink")), ` ${say("ownLinkText")}`),
    field,
    actions,
    copied,
  );
}

/**
 * A panel records that they finished when they follow this.
 * @param {Standing} standing @param {Round} round
 */
function completion({ opened: { completion }, round: latest }, round) {
  if (latest?.id !== round.id || !completion || !/^https?:\/\//.test(completion)) return null;
  return h("div", {}, p("completeText"), h("a", { class: "primary", href: completion }, say("complete")));
}

/**
 * The study's own last words to someone who is not eligible. They never say why.
 * @param {App} app @param {Round} round
 */
async function farewell(app, round) {
  const [id, index, version] = tab.get("ending") ?? [];
  if (id !== round.id) return [];
  const wording = wordingOf({ element: round.study.elements[index], version });
  const picture = wording.picture && pictureOf(wording, await app.client.pictures(round));
  return [rich(round.study, wording.text), rich(round.study, wording.help), picture];
}

/** @param {App} app @param {Standing} standing @param {Part} part @param {Round} round */
export async function status(app, standing, part, round) {
  const late = standing.refused === "too_late" && note("warn", p("tooLate"));
  const leave = completion(standing, round);
  // Above the way back to a panel: browsers drop what a site stores, and then only this leads to the payment.
  const link = app.client.address && ownLink(app.client.address);
  const closing = rich(round.study, round.study.closing);
  if (!["collecting", "closing", "held"].includes(part.state)) {
    const paid = await (await import("./payment.js")).payment(app, standing, part, round, leave);
    const doubt = part.beforeReissue && note("warn", p("inheritedEnded"));
    return [late, doubt, ...paid, ...(app.route.screen === "check" ? [] : [closing, link])];
  }
  const collecting = part.state === "collecting";
  const withdraw = () => app.go({ screen: "withdraw", round: part.id });
  if (part.beforeReissue) {
    const remedy = collecting ? [p("inheritedOpen"), button("notMine", withdraw)] : [p("inheritedClosed")];
    return [late, ...notice("inherited", "inheritedText", ...remedy, link, leave)];
  }
  const second = collecting && round.id === standing.round?.id && app.draft.started;
  const early = standing.endedEarly && round.id === standing.round?.id;
  return [
    late,
    h("div", { class: "done" }, h("h1", {}, say(second ? "already" : early ? "endedEarly" : "sent"))),
    ...(early ? await farewell(app, round) : []),
    second
      ? note("warn", p("alreadyText"))
      : p(
          collecting
            ? early
              ? "endedEarlyText"
              : "sentText"
            : part.state === "held"
              ? "heldText"
              : "closingText",
        ),
    // Both come before the way back to a panel, after which nobody reads on. Only its members lack the link.
    ...(tab.get("joined") ? [link, closing] : [closing, link]),
    standing.opened.open && standing.opened.label && p("openLabel", { label: standing.opened.label }),
    leave,
    section("next", ...payday(round), p("comeBack")),
    collecting &&
      section(
        "changedMind",
        p(screens(round.study) ? "withdrawFinalText" : "withdrawText"),
        button("withdraw", withdraw, "plain"),
      ),
  ];
}

/** @param {App} app @param {Part} part @param {Round | null} round */
export const withdrawing = (app, part, round) =>
  notice(
    "withdrawSure",
    round?.id === part.id && screens(round.study) && !part.beforeReissue
      ? "withdrawSureFinalText"
      : "withdrawSureText",
    button("withdrawYes", () => app.change(() => app.client.withdraw(part.id)), "danger"),
    button("withdrawNo", () => history.back(), "plain"),
  );
