// The first screen for someone with no report in the latest round: its terms, or why they cannot answer.

import { counts } from "../client/ledger.js";
import { when } from "../words.js";
import { consent } from "./consent.js";
import { button, note, notice, p } from "./dom.js";

/** @import { App } from "../app.js" */
/** @import { Standing } from "../types.js" */
/** @import { Word } from "../words.js" */

/** @param {App} app @param {Standing} standing @returns {[Word, Word] | null} */
function obstacle({ client }, { round, opened, overClusterCap, refused }) {
  if (!round) return ["notOpen", "notOpenText"];
  if (opened.left_out) return ["leftOut", "leftOutText"];
  if (opened.withdrawn_for_good) return ["withdrawnForGood", "withdrawnForGoodText"];
  if (client.ledger.entries[round.id]?.status === "in doubt") return ["inDoubt", "inDoubtText"];
  if (opened.round_full) return ["full", "fullText"];
  if (round.state !== "collecting") return ["closed", "closedText"];
  if (overClusterCap || refused === "privacy_cap") return ["capped", "clusterCapText"];
  return client.affords(round) ? null : ["capped", "ownCapText"];
}

/** Whether the latest round would take their answers. @param {App} app @param {Standing} standing */
export const isOpen = (app, standing) =>
  !obstacle(app, standing) && !standing.parts.some(({ id }) => id === standing.round?.id);

/** @param {App} app @param {Standing} standing */
export async function home(app, standing) {
  const { round, opened, parts } = standing;
  const last = parts.findLast(({ study }) => study === opened.study);
  const see = last && button("seePayment", () => app.go({ screen: "round", round: last.id }), "link");
  const earlier =
    last && note("info", p(last.beforeReissue ? "earlierInherited" : "earlier", { round: last.number }), see);
  const stopped = obstacle(app, standing);
  const entry = round && app.client.ledger.entries[round.id];
  if (round && !stopped) {
    return [
      app.overtaken &&
        app.draft.started &&
        note(
          "warn",
          p(round.study.elements.some(({ kind }) => kind.drawn) ? "overtakenAnew" : "overtakenKept"),
        ),
      standing.rejoining && note("info", p("rejoining")),
      entry?.status === "withdrawn" && note("good", p("withdrawn")),
      earlier,
      ...consent(app, standing, round),
    ];
  }
  const [heading, text] = stopped ?? ["notOpen", "notOpenText"];
  const unsent = app.overtaken && !counts(entry ?? undefined);
  // They were kept for a new round, which will not take them.
  if (unsent) app.draft.clear();
  const results = round?.release && (await import("./results.js")).results(round.study, round.release);
  return notice(
    unsent && heading === "closed" ? "overtaken" : heading,
    text,
    unsent && note("warn", p("notSent")),
    text === "ownCapText" && button("changeCap", () => app.go({ screen: "account" })),
    opened.next_round_at ? p("nextRound", { when: when(opened.next_round_at) }) : null,
    earlier,
    results,
  );
}
