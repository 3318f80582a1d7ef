// A typed number. Nothing is clamped or guessed: one that the question does not allow is asked for again.

import { choice, h, quantity, theirs } from "../screens/dom.js";
import { settle } from "../study/numerals.js";
import { say, number as written } from "../words.js";
import { costOf, errorOf, hintOf, idsOf, or } from "./parts.js";

/** @import { Question, Typed } from "../types.js" */

/** @param {Question} place @param {Typed} typed @returns {number | import("../words.js").Word} */
function readNumber(place, typed) {
  if (typed === null && place.optional) return NaN;
  if (!typed?.trim()) return place.optional ? "emptyOptional" : "empty";
  const value = settle(place, typed);
  if (typeof value === "string") return value;
  if (value < place.min || value > place.max) return "outOfRange";
  return place.whole && !Number.isInteger(value) ? "fraction" : value;
}

/** @type {import("./types.js").Kind} */
export const number = {
  attestable: true,
  places: () => [{}],

  read({ places: [place] }, [typed]) {
    const found = readNumber(place, typed);
    return [
      typeof found === "number" ? found : { place, word: found, values: { min: place.min, max: place.max } },
    ];
  },

  field({ element, heading, about, describedBy, get, set, cost }) {
    const [place] = element.places;
    const [{ whole, unit, min, max, optional }, ids] = [place, idsOf(place)];
    const unitId = `unit-${place.at}`;
    const input = h("input", {
      id: ids.answer,
      // A number input changes with the scroll wheel, and hides what it cannot read.
      type: "text",
      // Some phones' number pads have no minus sign.
      inputmode: min < 0 ? "text" : whole ? "numeric" : "decimal",
      enterkeyhint: "next",
      autocomplete: "off",
      spellcheck: "false",
      maxlength: "40",
      dir: "ltr",
      "aria-describedby": [unit && unitId, ...describedBy, ids.hint, ids.error].filter(Boolean).join(" "),
    });
    const described = { "aria-describedby": cost(place) && ids.cost };
    const decline = h("input", { type: "checkbox", checked: get(place) === null, ...described });
    input.value = get(place) ?? "";
    input.addEventListener("input", () => {
      decline.checked = false;
      set(place, input.value);
    });
    decline.addEventListener("change", () => {
      input.value = "";
      set(place, decline.checked ? null : "");
    });
    return h(
      "div",
      { class: "field" },
      heading(ids.answer),
      ...about,
      hintOf(place, say(whole ? "wholeHint" : "numberHint", { min, max })),
      errorOf(place),
      h("div", { class: "row entry" }, input, unit && h("span", { id: unitId }, theirs(unit))),
      ...(optional ? [or(), choice(decline, say("decline")), costOf(place, cost(place))] : []),
    );
  },

  said({ places: [{ at, unit }] }, row) {
    if (Number.isNaN(row[at])) return [say("decline")];
    return [quantity(written(row[at]), unit)];
  },
};
