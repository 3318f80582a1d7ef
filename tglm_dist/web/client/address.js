// The link, moved from the address bar into the tab: an address gets shared, shown and gone back to.

import { tab } from "./storage.js";

/** @typedef {{ token: string, query: string }} Address */

/** @returns {Address} */
export function takeAddress() {
  // Some panels add their parameters after the fragment.
  const [token, ...after] = location.hash.slice(1).split(/[?&]/);
  /** @type {Address | null} */
  const held = tab.get("address");
  if (!token) return held ?? { token, query: "" };
  // Punctuation from the sentence around a link is no part of it.
  const address = { token: token.replace(/[.,;)>]+$/, ""), query: [location.search, ...after].join("&") };
  if (JSON.stringify(held) !== JSON.stringify(address)) tab.clear();
  if (tab.set("address", address)) history.replaceState(null, "", location.pathname);
  return address;
}

/** @param {string} token */
export const addressOf = (token) => `${location.origin}${location.pathname}#${token}`;
