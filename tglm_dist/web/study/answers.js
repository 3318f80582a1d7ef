// What a respondent types, as the numbers of a row.

import { readings, settle } from "./numerals.js";

export { readings };

/** @import { Question, Typed } from "../types.js" */
/** @typedef {"empty" | "notNumber" | "ambiguous" | "fraction" | "outOfRange"} Slip */

/** The form in which names and levels are compared. Through upper case, ß is ss. @param {string} text */
export const fold = (text) =>
  text.normalize("NFKC").toLowerCase().toUpperCase().toLowerCase().trim().replace(/\s+/g, " ");

/**
 * Nothing is clamped or guessed: a number that the question does not allow is asked for again.
 * @param {Question} question @param {string} typed @returns {number | Slip}
 */
export function readNumber({ min, max, whole }, typed) {
  if (!typed.trim()) return "empty";
  const value = settle({ min, max, whole }, typed);
  if (typeof value === "string") return value;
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
  if (!question.levels) {
    const number = typeof value === "number" ? value : Number(settle(question, value));
    return Math.min(Math.max(number, question.min), question.max);
  }
  const numbers = typeof value === "number" ? [value] : readings(value);
  const spelled = (/** @type {string} */ word) => fold(word) === fold(String(value));
  const places = [
    question.levels.findIndex(spelled),
    question.labels.findIndex(spelled),
    question.levels.findIndex((level) => numbers.includes(readings(level)[0])),
  ];
  return places.find((place) => place >= 0) ?? NaN;
}
