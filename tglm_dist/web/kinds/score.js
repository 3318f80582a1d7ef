// The sum or the mean of earlier answers. The order of the arithmetic is Python's, so that the bits agree.

/** @type {import("./types.js").Kind} */
export const score = {
  places: ({ compiled }) => [{ min: compiled?.min, max: compiled?.max }],
  derive({ compiled: { parts = [], needed = 1 }, mean, places: [{ min, max }] }, row) {
    let [total, count] = [0, 0];
    for (const { at, values, flip } of parts.filter(({ at }) => !Number.isNaN(row[at]))) {
      const value = values ? values[row[at]] : row[at];
      total += flip === undefined ? value : flip - value;
      count++;
    }
    if (count < needed) return NaN;
    const sum = count === parts.length ? total : (total * parts.length) / count;
    return Math.min(Math.max(mean?.length ? total / count : sum, min), max);
  },
};
