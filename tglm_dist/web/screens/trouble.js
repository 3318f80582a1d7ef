// Why the page cannot go on, in plain words.

import { device } from "../client/storage.js";
import { Refusal } from "../protocol/calls.js";
import { button, h, notice } from "./dom.js";

/** @import { App } from "../app.js" */
/** @import { Word } from "../words.js" */

/** @type {Record<string, [Word, Word]>} */
const NOTICES = {
  no_link: ["noLink", "noLinkText"],
  not_whole: ["notWhole", "notWholeText"],
  dead: ["dead", "deadText"],
  forged: ["forged", "forgedText"],
  bad_id: ["badId", "badIdText"],
  id_taken: ["idTaken", "idTakenText"],
  panel_full: ["full", "panelFullText"],
  not_collecting: ["closed", "closedText"],
  too_many_joins: ["tooManyJoins", "tooManyJoinsText"],
  mistake: ["mistake", "mistakeText"],
};

/** @param {unknown} error */
export function trouble(error) {
  const known = error instanceof Refusal && NOTICES[error.message];
  if (known) return notice(...known, typeof error.cause === "string" && h("pre", {}, error.cause));
  reportError(error);
  return notice(
    "broken",
    "brokenText",
    button("reload", () => location.reload()),
  );
}

/** @param {App} app */
export function offline(app) {
  const statuses = Object.values(app.client.ledger.entries).map((entry) => entry.status);
  /** @type {[Word, Word]} */
  let words = ["offline", "offlineText"];
  if (statuses.includes("sending"))
    words = ["unsent", device.lasts(app.client.owner) ? "unsentText" : "unsentUnstoredText"];
  if (statuses.includes("withdrawing")) words = ["offline", "unwithdrawnText"];
  return notice(
    ...words,
    button("tryAgain", () => app.retry()),
  );
}
