// Items that share one scale. Each is a group of its own with the scale's words, so none scrolls out of sight.

import { h, theirs } from "../screens/dom.js";
import { choice, chosen, isLong, picker } from "./choice.js";
import { costOf, errorOf, group, idsOf } from "./parts.js";

/** An item's own words, without the grid's. @param {import("./types.js").Element} element @param {number} index */
const itemOf = ({ items = [] }, index) => theirs(items[index].text ?? items[index].name);

/** @type {import("./types.js").Kind} */
export const grid = {
  places: ({ items = [], text }) =>
    items.map((item) => ({ name: item.name, text: `${text} ${item.text ?? item.name}` })),
  read: choice.read,

  field(view) {
    const { element, heading, about, describedBy, order, cost } = view;
    const { places } = element;
    // What holds of every item is said once.
    const shared = places.every((place) => cost(place) === cost(places[0])) ? cost(places[0]) : "";
    const items = order(places.map(({ name }) => name)).map((index) => {
      const place = places[index];
      const control = picker(view, place, [...place.labels.keys()], shared ? "" : cost(place), []);
      const rest = [errorOf(place), control];
      if (!isLong(place)) return group(place, itemOf(element, index), [], ...rest);
      return h(
        "div",
        { class: "field" },
        h("label", { for: idsOf(place).answer }, itemOf(element, index)),
        ...rest,
      );
    });
    const attributes = { class: "grid", "aria-describedby": describedBy.join(" ") };
    return h(
      "fieldset",
      attributes,
      h("legend", {}, heading()),
      ...about,
      costOf(places[0], shared),
      ...items,
    );
  },

  said: (element, row) =>
    element.places.map((place, index) =>
      h("div", { class: "item" }, h("small", {}, itemOf(element, index)), chosen(place, row)),
    ),
};
