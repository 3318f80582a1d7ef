// Elements. Text is only ever added as text nodes, so nothing in a study can become markup.
// Old browsers load this too, so it keeps to older syntax: no ?. or ??.

import { locale, say } from "../words.js";

/** @import { Word } from "../words.js" */
/** @typedef {Node | string | false | null | undefined} Child */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag @param {Record<string, string | boolean | undefined>} attributes @param {...Child} children
 */
export function h(tag, attributes, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value) element.setAttribute(name, value === true ? "" : value);
  }
  for (const child of children) if (child) element.append(child);
  return element;
}

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {Word} word @param {Record<string, string | number>} [values] */
export const p = (word, values) => h("p", {}, say(word, values));

/** @param {Word} word @param {...Child} children */
export const section = (word, ...children) => h("section", {}, h("h2", {}, say(word)), ...children);

/** The study's own words, inside a line. @param {string} text */
export const theirs = (text) => h("bdi", { lang: locale }, text);

/** In the direction of the unit's letters. @param {string} number @param {string} [unit] */
export const quantity = (number, unit) =>
  h("bdi", { lang: locale }, h("bdi", {}, number), unit && ` ${unit}`);

/** The study's own paragraphs. @param {string | undefined} text */
export const prose = (text, id = "") =>
  text &&
  h("div", { id, class: "prose", lang: locale }, ...text.split(/\n\s*\n/).map((one) => h("p", {}, one)));

/** @param {"good" | "warn" | "info"} tone @param {...Child} children */
export const note = (tone, ...children) => h("div", { class: `note ${tone}` }, ...children);

/** @param {Word} word @param {...Child} children */
export const details = (word, ...children) => h("details", {}, h("summary", {}, say(word)), ...children);

/** @param {Word} word @param {() => unknown} act @param {"primary" | "plain" | "link" | "danger"} look */
export function button(word, act, look = "primary") {
  const element = h("button", { type: "button", class: look }, say(word));
  element.addEventListener("click", () => act());
  return element;
}

/** @param {Word} word The button's. @param {() => unknown} act @param {...Child} fields */
export function form(word, act, ...fields) {
  const submit = h("button", { class: "primary" }, say(word));
  // Autofill would remember answers on a shared phone.
  const element = h("form", { novalidate: true, autocomplete: "off" }, ...fields, submit);
  element.addEventListener("submit", (event) => {
    event.preventDefault();
    act();
  });
  return element;
}

/**
 * A radio button or a checkbox, with a label that is all of its box.
 * @param {HTMLElement} input @param {Child} label
 */
export const choice = (input, label) => h("label", { class: "choice" }, input, h("span", {}, label));

/** Where `complain` puts a field's error. */
export const errorSlot = (id = "error") => h("p", { id, class: "error", role: "alert" });

/** @param {HTMLElement} input @param {string} message */
export function complain(input, message, slotId = "error") {
  const slot = byId(slotId);
  slot.replaceChildren(h("span", { class: "unseen" }, `${say("error")} `), message);
  input.setAttribute("aria-invalid", "true");
  if (!document.title.startsWith(say("error"))) document.title = `${say("error")} ${document.title}`;
  input.focus();
  slot.scrollIntoView({ block: "nearest" });
}

/** @param {HTMLElement} fields */
export function uncomplain(fields) {
  for (const slot of fields.querySelectorAll(".error")) slot.textContent = "";
  for (const input of fields.querySelectorAll("[aria-invalid]")) input.removeAttribute("aria-invalid");
  document.title = say("title");
}

/** Replaces the screen, and starts a keyboard or a screen reader at its heading. @param {Child[]} children */
export function show(children) {
  const main = byId("main");
  main.textContent = "";
  for (const child of children) if (child) main.append(child);
  const heading = /** @type {HTMLElement} */ (main.querySelector("h1"));
  heading.tabIndex = -1;
  heading.focus();
  // The browser's history keeps titles, so they name neither the study nor its questions.
  document.title = say("title");
  scrollTo(0, 0);
}

/** A screen that says one thing. @param {Word} heading @param {Word} text @param {...Child} more */
export const notice = (heading, text, ...more) => [h("h1", {}, say(heading)), p(text), ...more];
