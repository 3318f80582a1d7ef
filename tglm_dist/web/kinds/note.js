// Words or a picture between questions.

import { h } from "../screens/dom.js";

/** @type {import("./types.js").Kind} */
export const note = {
  places: () => [],
  field: ({ heading, about }) => h("div", { class: "field" }, heading(), ...about),
};
