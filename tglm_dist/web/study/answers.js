// Answers from the researchers' records, as the numbers of a row.

import { readings, settle } from "./numerals.js";

/** @import { Question } from "../types.js" */

/** The form in which names and levels are compared. Through upper case, ß is ss. @param {string} text */
export const fold = (text) =>
  text.normalize("NFKC").toLowerCase().toUpperCase().toLowerCase().trim().replace(/\s+/g, " ");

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
