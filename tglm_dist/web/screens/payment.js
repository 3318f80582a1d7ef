// A round that has ended: the payment, its check, and the results.

import { Answering } from "../client/answering.js";
import { spotCheck, verdict } from "../client/checking.js";
import { forged } from "../protocol/calls.js";
import { isScored, millionths, paidSources, pays } from "../study/study.js";
import { money, number, range, say } from "../words.js";
import { spending } from "./account.js";
import { button, details, h, note, notice, p, quantity, section, theirs } from "./dom.js";
import { nextScreen } from "./question.js";
import { results } from "./results.js";
import { howPaid } from "./terms.js";

/** @import { App } from "../app.js" */
/** @import { Part, Round, Standing, Study } from "../types.js" */
/** @import { Child } from "./dom.js" */

/** Payouts round down to the currency's smallest unit. @param {bigint} millionths @param {string} currency */
function amounts(millionths, currency) {
  const decimal = `${millionths}e-6`;
  return { payable: money(decimal, currency, { roundingMode: "floor" }), exact: money(decimal, currency) };
}

/** What a round with no release pays. @param {App} app @param {Part} part @param {Study} study */
async function consolation(app, part, study) {
  if (!pays(study)) return [];
  const amount = part.sealedReceipt ? (await app.client.paid(part)).receipt.amount : 0n;
  const promised = study.payment.guaranteed ? millionths(study).least : 0;
  const { exact } = amounts(amount, study.payment.currency);
  return [
    ...(amount ? [note("good", p("guaranteed", { amount: exact })), howPaid(study)] : [p("unpaid")]),
    Number(amount) !== promised && note("warn", p("wrongReceipt")),
  ];
}

/** A value of the paid response. @param {Study} study @param {number} value */
function worded({ models: [{ response }] }, value) {
  const { levels, labels, unit } = response.question;
  return [levels ? theirs(labels[value]) : quantity(number(value), unit)];
}

/** @param {Study} study @param {Awaited<ReturnType<typeof spotCheck>>} spot */
function checking(study, spot) {
  if (!spot) return [];
  const { found, truth = NaN, checked, sampled } = spot;
  const record = found === "foundOff" && !Number.isNaN(truth) && worded(study, truth);
  return [
    p(found),
    record && details("onRecord", h("p", {}, ...record)),
    checked < sampled && p("fewChecks", { checked, sampled }),
  ];
}

/**
 * @param {App} app @param {Standing} standing @param {Part} part @param {Round} round @param {Child} leave
 */
export async function payment(app, standing, part, round, leave) {
  const { study } = round;
  const privacy = section("yourPrivacy", ...spending(app));
  if (part.state === "too_few_reports" || part.state === "cancelled") {
    return notice("unreleased", part.state, ...(await consolation(app, part, study)), leave, privacy);
  }
  const release = round.release ?? forged();
  if (!pays(study) || !part.sealedReceipt) {
    const text = pays(study) ? "erased" : "sentText";
    return notice("ended", text, leave, privacy, results(study, release));
  }
  const paid = await app.client.paid(part);
  const answering =
    app.route.screen === "check" &&
    new Answering(round, standing.attested, app.retyped, paidSources(study, true));
  const screen =
    answering && nextScreen(app, { round, answering, pictures: await app.client.pictures(round) });
  if (screen) return screen;

  const found = await verdict(round, release, paid, answering ? answering.walk().row : paid.row);
  // Once they have done their job, Back must not show them to the next person.
  if (found === "checked") app.retyped.clear();
  const { payable, exact } = amounts(paid.receipt.amount, study.payment.currency);
  const retype = button("check", () => app.go({ screen: "check", round: part.id, step: 0 }), "link");
  const reveals = isScored(study) && !study.payment.lottery;
  // Someone who keeps no answers here may not want what gives them away on the screen unasked.
  const veiled = reveals && !paid.isKept && !answering;
  const amount = h("p", { class: "amount" }, payable);
  const wrong = found === "mismatch" || found === "wrongReceipt";
  return [
    h(
      "div",
      { class: "done" },
      h("h1", {}, say("yourPayment")),
      !veiled && amount,
      p("paidFor", { round: part.number }),
    ),
    veiled && details("showAmount", amount),
    reveals && note("info", p("amountReveals")),
    note(
      wrong ? "warn" : found === "checked" ? "good" : "info",
      p(found === "checked" && !isScored(study) ? "checkedFlat" : found),
      (found === "unchecked" || found === "mismatch") && retype,
    ),
    study.payment.lottery ? p("drawn", range(study) ?? {}) : null,
    ...checking(study, await spotCheck(round, paid)),
    howPaid(study),
    exact !== payable && h("p", { class: "hint small" }, say("carried")),
    leave,
    privacy,
    results(study, release),
  ];
}
