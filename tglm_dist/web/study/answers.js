// What a respondent types, as the numbers of a row.

/** @import { Question, Typed } from "../types.js" */
/** @typedef {"empty" | "notNumber" | "ambiguous" | "fraction" | "outOfRange"} Slip */

/** The form in which names and levels are compared. Through upper case, ß is ss. @param {string} text */
export const fold = (text) =>
  text.normalize("NFKC").toLowerCase().toUpperCase().toLowerCase().trim().replace(/\s+/g, " ");

/** Unicode has each script's digits in a run of ten, from zero. @param {string} digit */
function latin(digit) {
  const code = digit.codePointAt(0) ?? 0;
  let before = 0;
  while (/\p{Nd}/u.test(String.fromCodePoint(code - before - 1))) before++;
  return String(before % 10);
}

/** Its value if `mark` is the decimal mark, or NaN. @param {string} text @param {"." | ","} mark */
function valueBy(text, mark) {
  const by = mark === "." ? "," : ".";
  const grouped = `[1-9]\\d{0,2}(?<by>[${by} '])\\d{3}(?:\\k<by>\\d{3})*`;
  const lakhs = mark === "." ? "|[1-9]\\d?(?:,\\d\\d)+,\\d{3}" : "";
  const numeral = new RegExp(`^[+-]?(?=[${mark}]?\\d)(?:\\d*|${grouped}${lakhs})(?:[${mark}]\\d*)?$`);
  return numeral.test(text) ? Number(text.replace(new RegExp(`[${by} ']`, "g"), "").replace(",", ".")) : NaN;
}

/** The values that some text can have. 1,234 has two. @param {string} typed */
export function readings(typed) {
  const text = typed
    .normalize("NFKC")
    .replace(/\p{Nd}/gu, latin)
    .replace(/[\p{Cf}\p{Sc}]/gu, "")
    .replace(/[−–]/g, "-")
    .replace(/[’٬]/g, "'")
    .replace(/\s+/g, " ")
    .trim();
  // The Arabic decimal separator is never for thousands.
  const values = [valueBy(text.replace("٫", "."), "."), valueBy(text, ",")];
  return [...new Set(values.filter(Number.isFinite))];
}

/**
 * Nothing is clamped or guessed: a number that the question does not allow is asked for again.
 * @param {Question} question @param {string} typed @returns {number | Slip}
 */
export function readNumber({ min, max, whole }, typed) {
  if (!typed.trim()) return "empty";
  let [value, thousands] = readings(typed).sort((one, other) => Math.abs(one) - Math.abs(other));
  if (value === undefined) return "notNumber";
  if (thousands !== undefined) {
    // Nobody types 45,000 for 45.
    if (whole || Number.isInteger(value) || value < min || value > max) value = thousands;
    else if (Math.abs(thousands) < 10 * Math.max(-min, max)) return "ambiguous";
  }
  if (value < min || value > max) return "outOfRange";
  return whole && !Number.isInteger(value) ? "fraction" : value;
}

/** Its number in a row, which is NaN for a decline. @param {Question} question @param {Typed} typed */
export function readAnswer(question, typed) {
  if (typed === null) return question.optional ? NaN : "empty";
  if (question.levels) return typed ? Number(typed) : "empty";
  return readNumber(question, typed);
}

/**
 * An attested value as its number in a row, or NaN if the question has no such answer.
 * @param {Question} question @param {string | number} value
 */
export function readAttested(question, value) {
  const [number = NaN] = typeof value === "number" ? [value] : readings(value);
  if (!question.levels) return Math.min(Math.max(number, question.min), question.max);
  const spelled = (/** @type {string} */ word) => fold(word) === fold(String(value));
  const places = [
    question.levels.findIndex(spelled),
    question.labels.findIndex(spelled),
    question.levels.findIndex((level) => readings(level)[0] === number),
  ];
  return places.find((place) => place >= 0) ?? NaN;
}
