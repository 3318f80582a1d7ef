// One question on a screen of its own.

import { readAnswer } from "../study/answers.js";
import { number, say } from "../words.js";
import { button, choice, complain, errorSlot, form, h, prose, theirs } from "./dom.js";

/** @import { Draft } from "../client/draft.js" */
/** @import { Question } from "../types.js" */
/** @import { Word } from "../words.js" */

// A longer list is easier to search than to scroll.
const MOST_RADIOS = 20;
const DECLINED = "declined";

/** @param {Question} question */
const boundsOf = ({ min, max }) => ({ min, max });

/** @param {Question} question */
const label = ({ text }) => h("h1", {}, h("label", { for: "answer" }, theirs(text)));

/** @param {Question} question */
const described = ({ unit, help, levels, marked }) =>
  [marked && "mark", unit && "unit", help && "help", !levels && "hint", "error"].filter(Boolean).join(" ");

/** @param {Question} question @param {Draft} draft */
function numberField(question, draft) {
  const { whole, unit, min } = question;
  const input = h("input", {
    id: "answer",
    // A number input changes with the scroll wheel, and hides what it cannot read.
    type: "text",
    // Some phones' number pads have no minus sign.
    inputmode: min < 0 ? "text" : whole ? "numeric" : "decimal",
    enterkeyhint: "next",
    autocomplete: "off",
    spellcheck: "false",
    maxlength: "40",
    dir: "ltr",
    "aria-describedby": described(question),
  });
  const decline = h("input", { type: "checkbox", checked: draft.get(question) === null });
  input.value = draft.get(question) ?? "";
  input.addEventListener("input", () => {
    decline.checked = false;
    draft.set(question, input.value);
  });
  decline.addEventListener("change", () => {
    input.value = "";
    draft.set(question, decline.checked ? null : "");
  });
  return h(
    "div",
    { class: "field" },
    label(question),
    prose(question.help, "help"),
    h("p", { id: "hint", class: "hint" }, say(whole ? "wholeHint" : "numberHint", boundsOf(question))),
    errorSlot(),
    h("div", { class: "row entry" }, input, unit && h("span", { id: "unit" }, theirs(unit))),
    question.optional && h("p", { class: "or" }, say("or")),
    question.optional && choice(decline, say("decline")),
  );
}

/** @param {Question} question @param {Draft} draft */
function choiceField(question, draft) {
  const { labels, optional, help } = question;
  const held = draft.get(question) ?? DECLINED;
  let field;
  if (labels.length > MOST_RADIOS) {
    const option = (/** @type {string} */ value, /** @type {string} */ text) =>
      h("option", { value, selected: value === held }, text);
    const options = labels.map((text, at) => option(String(at), text));
    const first = h("option", {}, say("choose"));
    first.value = "";
    const attributes = { id: "answer", "aria-describedby": described(question) };
    const list = h("select", attributes, first, ...options, optional && option(DECLINED, say("decline")));
    field = h("div", { class: "field" }, label(question), prose(help, "help"), errorSlot(), list);
  } else {
    const radio = (/** @type {string} */ value) =>
      h("input", { type: "radio", name: "answer", value, checked: value === held });
    field = h(
      "fieldset",
      { class: "field", "aria-describedby": described(question) },
      h("legend", {}, h("h1", {}, theirs(question.text))),
      prose(help, "help"),
      errorSlot(),
      ...labels.map((text, at) => choice(radio(String(at)), theirs(text))),
      optional && h("p", { class: "or" }, say("or")),
      optional && choice(radio(DECLINED), say("decline")),
    );
  }
  field.addEventListener("change", ({ target }) => {
    const { value } = /** @type {HTMLInputElement} */ (target);
    draft.set(question, value === DECLINED ? null : value);
  });
  return field;
}

/** @param {number} step From 0. @param {number} steps @param {() => void} back */
export function progress(step, steps, back) {
  const bar = h("div", {});
  bar.style.setProperty("--to", `${(100 * (step + 1)) / (steps + 1)}%`);
  const place = step < steps && h("span", {}, say("progress", { at: number(step + 1), of: number(steps) }));
  return [
    h("div", { class: "row steps" }, button("back", back, "link"), place),
    h("div", { class: "bar" }, bar),
  ];
}

/**
 * @param {Question} question @param {Draft} draft @param {() => void} next
 * @param {string} cost Of declining.
 */
export function ask(question, draft, next, cost) {
  const field = (question.levels ? choiceField : numberField)(question, draft);
  if (question.marked) {
    const heading = /** @type {HTMLElement} */ (field.querySelector("legend, h1"));
    heading.after(h("p", { id: "mark", class: "hint small" }, h("strong", {}, say("marked"))));
  }
  if (question.optional && cost) {
    field.append(h("p", { id: "cost", class: "hint small" }, cost));
    const decline = field.querySelector(`[type=checkbox], input[value=${DECLINED}], select`);
    decline?.setAttribute("aria-describedby", `${decline.getAttribute("aria-describedby") ?? ""} cost`);
  }
  const check = () => {
    const slip = readAnswer(question, draft.get(question));
    if (typeof slip === "number") return next();
    /** @type {Word} */
    const empty = question.levels ? "chooseOne" : question.optional ? "emptyOptional" : "empty";
    const input = /** @type {HTMLElement} */ (field.querySelector("input, select"));
    return complain(input, say(slip === "empty" ? empty : slip, boundsOf(question)));
  };
  return form("continue", check, field);
}
