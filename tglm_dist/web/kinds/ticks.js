// Tick all that apply. Each level has a place, which holds 1 if it is ticked.

import { choice, h, theirs } from "../screens/dom.js";
import { say } from "../words.js";
import { costOf, errorOf, group, hintOf, idsOf, or } from "./parts.js";

/** @type {import("./types.js").Kind} */
export const ticks = {
  places: ({ name, text, levels, labels }, noYes) =>
    (levels ?? []).map((level, at) => ({
      name: `${name}[${level}]`,
      text: `${text ?? name} (${labels?.[at] ?? level})`,
      levels: ["no", "yes"],
      labels: noYes,
    })),

  // Where there is a way to say "none", no ticks at all is no answer.
  untouched: ({ exclusive }) => (exclusive?.length ? "" : "0"),

  read({ places, exclusive = [], max_ticks: most = Infinity }, typed) {
    const [[place], count] = [places, typed.filter((each) => each === "1").length];
    if (place.optional && typed.every((each) => each === null)) return places.map(() => NaN);
    if (count > most) return [{ place, word: "tooManyTicks", values: { most } }];
    if (!typed.every(Boolean) || (exclusive.length && !count)) return [{ place, word: "tickOne" }];
    return typed.map(Number);
  },

  field({ element, heading, about, describedBy, get, set, order, cost }) {
    const { places, exclusive = [], max_ticks: most } = element;
    const [[first], levels] = [places, element.levels ?? []];
    const price =
      places
        .map(cost)
        .sort((one, other) => one.length - other.length)
        .find(Boolean) ?? "";
    const boxes = places.map((place) => h("input", { type: "checkbox", checked: get(place) === "1" }));
    const described = { "aria-describedby": price && idsOf(first).cost };
    const decline = h("input", { type: "checkbox", checked: get(first) === null, ...described });
    const alone = [decline, ...boxes.filter((_, at) => exclusive.includes(levels[at]))];
    const shown = order(levels, exclusive);
    // "or" sets off the levels at the end of the list that stand alone.
    const divide = shown.findLastIndex((at) => !alone.includes(boxes[at])) + 1;
    const field = group(
      first,
      heading(),
      [...describedBy, idsOf(first).hint],
      ...about,
      hintOf(first, most ? say("tickAtMost", { most }) : say(exclusive.length ? "tickAll" : "tickAny")),
      errorOf(first),
      ...shown.flatMap((at, line) => [
        line > 0 && line === divide && or(),
        choice(boxes[at], theirs(element.labels?.[at] ?? levels[at])),
      ]),
      first.optional && divide === shown.length && or(),
      first.optional && choice(decline, say("decline")),
      costOf(first, price),
    );
    field.addEventListener("change", ({ target }) => {
      const box = /** @type {HTMLInputElement} */ (target);
      for (const other of alone.includes(box) ? [decline, ...boxes] : alone) other.checked &&= other === box;
      for (const [at, place] of places.entries())
        set(place, decline.checked ? null : String(+boxes[at].checked));
    });
    return field;
  },

  tally: ({ labels, levels }, summaries) =>
    summaries.flatMap(({ levels: counts }, at) =>
      counts ? [{ label: (labels ?? levels ?? [])[at], count: counts.yes }] : [],
    ),

  said({ places, labels, levels }, row) {
    if (Number.isNaN(row[places[0].at])) return [say("decline")];
    const ticked = (labels ?? levels ?? []).filter((_, at) => row[places[at].at] === 1);
    return ticked.length ? ticked.map((label) => h("div", {}, theirs(label))) : [say("noneTicked")];
  },
};
