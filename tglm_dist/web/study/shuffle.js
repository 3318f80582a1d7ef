// The order in which one respondent sees levels or items. It is no secret, and is not recorded.

/** MurmurHash3's finaliser, which spreads each bit over all 32. @param {number} bits */
function mixed(bits) {
  const once = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
  const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35);
  return (twice ^ (twice >>> 16)) >>> 0;
}

/**
 * The indices of `names`, with those that are `held` in their own places.
 * @param {number} seed The respondent's. @param {number} index The element's. @param {string[]} names
 * @param {string[]} held
 */
export function shuffled(seed, index, names, held) {
  const rank = (/** @type {number} */ at) => mixed(mixed(mixed(seed) + index) + at);
  const free = [...names.keys()].filter((at) => !held.includes(names[at]));
  const moved = free.toSorted((one, other) => rank(one) - rank(other));
  return names.map((_, at) => moved[free.indexOf(at)] ?? at);
}
