// Each kind of element, by the name that the terms give it.

import { arm } from "./arm.js";
import { choice } from "./choice.js";
import { end } from "./end.js";
import { grid } from "./grid.js";
import { indicator } from "./indicator.js";
import { note } from "./note.js";
import { number } from "./number.js";
import { score } from "./score.js";
import { ticks } from "./ticks.js";

/** @type {Record<string, import("./types.js").Kind>} */
export const KINDS = { arm, choice, end, grid, indicator, note, number, score, ticks };
