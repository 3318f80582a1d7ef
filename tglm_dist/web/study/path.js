// From answers to a row, along the path that they take. study/walk.py has the same rule, and both run
// proto/questionnaire-vectors.json.

import { reads, truth } from "./conditions.js";

/** @import { Element, Reached } from "../kinds/types.js" */
/** @import { Model, Study } from "../types.js" */

/**
 * A row has every place, whatever the path. A place that is NaN was declined if its element is in `shown`, and
 * otherwise was not asked.
 * @param {Study} study @param {(reached: Reached) => number[]} answer Is called only for what is on the path.
 * @param {number} from Elements from this index on count as not answered yet. Then `shown` has all that may
 * still be asked, and no end cuts it short.
 */
export function walk({ elements, questions }, answer, from = Infinity) {
  const row = questions.map(() => NaN);
  // Missing because of a decline, here or earlier: such a place gets no `otherwise`.
  const withheld = questions.map(() => false);
  const pending = questions.map(() => false);
  /** @type {Reached[]} */
  const shown = [];
  /** @type {Reached | undefined} */
  let ending;
  for (const element of elements) {
    const { kind, compiled, places, index } = element;
    const [lacks, waits] = [withheld, pending].map((flags) => element.reads.some((at) => flags[at]));
    const reached = { element, version: (compiled.versions ?? []).findIndex((when) => truth(when, row)) };
    /** @param {number[]} values @param {boolean} declined @param {boolean} open */
    const put = (values, declined, open) => {
      for (const [offset, { at, min, max }] of places.entries()) {
        row[at] = Math.min(Math.max(values[offset] ?? NaN, min), max);
        withheld[at] = declined && !open && Number.isNaN(row[at]);
        pending[at] = open;
      }
    };
    if (kind.drawn) put(answer(reached), false, false);
    else if (kind.derive) {
      put(waits || ending ? [] : [kind.derive(element, row)], lacks, waits);
      if (kind.ends && index < from && row[places[0].at] === 1) ending = reached;
    } else {
      const holds = truth(compiled.condition, row, pending);
      if (!ending && (holds ?? waits)) {
        shown.push(reached);
        put(index < from ? answer(reached) : [], true, index >= from);
      } else if (holds === null && lacks) put([], true, false);
      else put((!ending && compiled.otherwise) || [], false, false);
    }
  }
  return { row, shown, ending, withheld };
}

/** The places that its factors read. @param {Model} model */
export const placesOf = ({ response, offset, weight, regressors }) =>
  [response, offset, weight, ...regressors.flatMap(({ factors }) => factors)].flatMap((factor) =>
    factor ? factor.question.at : [],
  );

/** Whether the row is in its subset, and has all that it needs. @param {Model} model @param {number[]} row */
export const isIn = (model, row) =>
  truth(model.subset, row) === true && !placesOf(model).some((at) => Number.isNaN(row[at]));

/** Whether a decline is among what keeps the row out. @param {Study} study @param {Model} model @param {number[]} row */
export function isWithheldFrom(study, model, row) {
  const { withheld } = walk(study, ({ element }) => element.places.map(({ at }) => row[at]));
  return [...placesOf(model), ...reads(model.subset)].some((at) => withheld[at]);
}

/** The places that can change whether it is shown, its wording or its value. @param {Element} element */
export const dependsOn = (element) => [...element.reads, ...(element.compiled.versions ?? []).flatMap(reads)];

/** These places, and all that they depend on. @param {Study} study @param {number[]} places */
export function withSources({ elements }, places) {
  const found = new Set(places);
  for (const element of elements.toReversed()) {
    if (element.places.some(({ at }) => found.has(at))) for (const at of dependsOn(element)) found.add(at);
  }
  return found;
}
