// One of several levels.

import { choice as boxed, h, theirs } from "../screens/dom.js";
import { say } from "../words.js";
import { costOf, errorOf, group, idsOf, or } from "./parts.js";

/** @import { Question } from "../types.js" */
/** @import { Kind, View } from "./types.js" */

// A longer list is easier to search than to scroll.
const MOST_RADIOS = 20;
const DECLINED = "declined";

/** @param {Question} place */
export const isLong = ({ labels }) => labels.length > MOST_RADIOS;

/**
 * A place's radio buttons, or its list.
 * @param {View} view @param {Question} place @param {number[]} order @param {string} cost Of declining.
 * @param {string[]} describedBy For a list. Radio buttons are described through their group.
 */
export function picker({ get, set }, place, order, cost, describedBy) {
  const [{ labels, optional }, ids] = [place, idsOf(place)];
  const held = get(place) ?? DECLINED;
  const box = h("div", {});
  if (isLong(place)) {
    const option = (/** @type {string} */ value, /** @type {string} */ text) =>
      h("option", { value, selected: value === held }, text);
    const first = h("option", {}, say("choose"));
    first.value = "";
    const described = [...describedBy, ids.error, ...(cost ? [ids.cost] : [])].join(" ");
    const options = order.map((level) => option(String(level), labels[level]));
    const last = optional && option(DECLINED, say("decline"));
    box.append(h("select", { id: ids.answer, "aria-describedby": described }, first, ...options, last));
  } else {
    const radio = (/** @type {string} */ value, described = "") =>
      h("input", {
        type: "radio",
        name: ids.answer,
        value,
        checked: value === held,
        "aria-describedby": described,
      });
    // Points such as 0 to 10 stand side by side, even on a phone.
    const points = labels.length > 3 && labels.every((label) => /^[-+−]?\p{Nd}{1,3}$/u.test(label));
    const radios = order.map((level) => boxed(radio(String(level)), theirs(labels[level])));
    box.append(
      h("div", { class: points ? "points" : `levels${labels.length > 5 ? "" : " few"}` }, ...radios),
    );
    if (optional) box.append(or(), boxed(radio(DECLINED, cost && ids.cost), say("decline")));
  }
  box.append(costOf(place, cost));
  box.addEventListener("change", ({ target }) => {
    const { value } = /** @type {HTMLInputElement} */ (target);
    set(place, value === DECLINED ? null : value);
  });
  return box;
}

/** @param {Question} place @param {number[]} row */
export const chosen = ({ at, labels }, row) =>
  Number.isNaN(row[at]) ? say("decline") : theirs(labels[row[at]]);

/** @type {Kind} */
export const choice = {
  attestable: true,
  places: () => [{}],

  read: ({ places }, typed) =>
    places.map((place, at) => {
      if (typed[at] === null && place.optional) return NaN;
      return typed[at] ? Number(typed[at]) : { place, word: "chooseOne" };
    }),

  field(view) {
    const { element, heading, about, describedBy, order, cost } = view;
    const [place] = element.places;
    const control = picker(view, place, order(place.levels ?? []), cost(place), describedBy);
    const rest = [...about, errorOf(place), control];
    if (isLong(place)) return h("div", { class: "field" }, heading(idsOf(place).answer), ...rest);
    return group(place, heading(), describedBy, ...rest);
  },

  said: ({ places: [place] }, row) => [chosen(place, row)],
};
