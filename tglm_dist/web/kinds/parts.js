// What the controls of several kinds share.

import { errorSlot, h } from "../screens/dom.js";
import { say } from "../words.js";

/** @import { Child } from "../screens/dom.js" */
/** @import { Question } from "../types.js" */

/** The ids of a place's first control, and of the lines around it. @param {Question} place */
export const idsOf = ({ at }) => ({
  answer: `answer-${at}`,
  error: `error-${at}`,
  hint: `hint-${at}`,
  cost: `cost-${at}`,
});

/** @param {Question} place */
export const errorOf = (place) => errorSlot(idsOf(place).error);

/** @param {Question} place @param {string} text */
export const hintOf = (place, text) => h("p", { id: idsOf(place).hint, class: "hint" }, text);

/** @param {Question} place @param {string} text What declining would cost. */
export const costOf = (place, text) => text && h("p", { id: idsOf(place).cost, class: "hint small" }, text);

export const or = () => h("p", { class: "or" }, say("or"));

/**
 * Choices under one legend. The first of them gets the focus when the place has an error.
 * @param {Question} place @param {Child} legend @param {string[]} describedBy @param {...Child} children
 */
export function group(place, legend, describedBy, ...children) {
  const { answer, error } = idsOf(place);
  const attributes = { class: "field", "aria-describedby": [...describedBy, error].join(" ") };
  const field = h("fieldset", attributes, h("legend", {}, legend), ...children);
  field.querySelector("input")?.setAttribute("id", answer);
  return field;
}
