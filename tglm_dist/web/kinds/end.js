// An early end, for someone who is not eligible. Its words come after the report has been sent.

import { truth } from "../study/conditions.js";

/** @type {import("./types.js").Kind} */
export const end = {
  ends: true,
  places: ({ name }, labels) => [{ text: name, levels: ["no", "yes"], labels }],
  derive: ({ compiled }, row) => Number(truth(compiled.condition, row) === true),
};
