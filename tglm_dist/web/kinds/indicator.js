// Whether a condition holds: 1, 0, or NaN if that is unknown.

import { truth } from "../study/conditions.js";

/** @type {import("./types.js").Kind} */
export const indicator = {
  places: (_, labels) => [{ levels: ["no", "yes"], labels }],
  derive: ({ compiled }, row) => Number(truth(compiled.condition, row) ?? NaN),
};
