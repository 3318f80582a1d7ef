// Joining through a panel's link. The device's key for an id is what lets its owner, and nobody else, back
// in.

import { fromHex, random, toHex } from "../protocol/bytes.js";
import { Refusal } from "../protocol/calls.js";
import { keyPair } from "../protocol/hpke.js";
import { carryOver } from "./ledger.js";
import { device, locked } from "./storage.js";

/** @import { Link } from "../protocol/link.js" */
/** @typedef {{ key: string, studies: string[], owner?: string }} Membership */

/** Stands for the id under an open link, where it follows from the key. */
const NO_ID = "";

/** @param {Link} link @param {string} id */
const nameOf = (link, id) => `panel/${toHex(link.fingerprint)}/${id}`;

/** @param {Link} link @param {string} id @returns {Membership | null} */
const membership = (link, id) => device.get(nameOf(link, id));

/** The name of the respondent's ledger. A reissued link has the same. @param {Link} link @returns {string} */
export const ownerOf = (link, id = NO_ID) =>
  (link.isPanel && membership(link, id)?.owner) || `ledger/${toHex(link.fingerprint)}/${link.agent}`;

/** @param {string} query @param {string} parameter Empty for an open link. */
export function participant(query, parameter) {
  if (!parameter) return NO_ID;
  const id = new URLSearchParams(query).getAll(parameter).find((id) => /^[A-Za-z0-9][\w.@-]{0,63}$/.test(id));
  if (!id) throw new Refusal("bad_id");
  return id;
}

/**
 * The id in an address, as far as the device alone can tell. A link that no longer opens does not name its
 * parameter, and its owner must still be able to forget it.
 * @param {Link} link @param {string} query
 */
export const knownParticipant = (link, query) =>
  [...new URLSearchParams(query).values()].find((id) => id && membership(link, id)) ?? NO_ID;

/** Whether they agreed to join this study on this device. @param {Link} link @param {string} id */
export const hasAsked = (link, id) => membership(link, id)?.studies.includes(toHex(link.tag));

/**
 * Their personal link, or null if they are not in the study. It enrols nobody, and takes no consent.
 * @param {Link} link @param {string} id
 */
export async function comeBack(link, id) {
  const member = membership(link, id);
  try {
    return member && (await ask(link, id, member, true));
  } catch (error) {
    if (error instanceof Refusal && error.message === "not_member") return null;
    throw error;
  }
}

/** Their personal link. @param {Link} link @param {string} id */
export async function joinPanel(link, id) {
  // Stored first: if the reply is lost, only the same key can ask again.
  const member = await locked(async () => {
    const member = membership(link, id) ?? { key: toHex(random(32)), studies: [] };
    member.studies = [...new Set([...member.studies, toHex(link.tag)])];
    device.set(nameOf(link, id), member);
    return member;
  });
  return ask(link, id, member, false);
}

/** @param {Link} link @param {string} id @param {Membership} member @param {boolean} returning */
async function ask(link, id, member, returning) {
  const own = await link.join(id, await keyPair(fromHex(member.key)), returning);
  const owner = ownerOf(own);
  // The cluster forgot them, and has given them a new number. What they have spent stays spent.
  if (member.owner && member.owner !== owner) carryOver(member.owner, owner);
  device.set(nameOf(link, id), { ...member, owner });
  return own;
}

/**
 * Other people's records on the same device stay. An id that never got in is nobody's, and goes too.
 * @param {Link} link @param {string} id
 */
export function forget(link, id) {
  const owner = ownerOf(link, id);
  device.clear(
    (name) =>
      name === owner || (name.startsWith(nameOf(link, "")) && (device.get(name)?.owner ?? owner) === owner),
  );
}
