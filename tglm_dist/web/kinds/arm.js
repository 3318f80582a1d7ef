// An experiment's arm. It is never asked or shown.

/** @type {import("./types.js").Kind} */
export const arm = { drawn: true, places: () => [{}] };
