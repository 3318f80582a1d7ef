// Joining through a panel's link. The device's key for an id is what lets its owner, and nobody else, back
// in.

import { fromHex, random, toHex } from "../protocol/bytes.js";
import { Refusal } from "../protocol/calls.js";
import { keyPair } from "../protocol/hpke.js";
import { device, locked } from "./storage.js";

/** @import { Link } from "../protocol/link.js" */
/** @typedef {{ key: string, studies: string[], owner?: string }} Membership */

/** The name of the respondent's ledger. A reissued link has the same. @param {Link} link */
export const ownerOf = (link) => `ledger/${toHex(link.fingerprint)}/${link.agent}`;

/** @param {Link} link @param {string} id */
const nameOf = (link, id) => `panel/${toHex(link.fingerprint)}/${id}`;

/** @param {string} query @param {string} parameter */
export function participant(query, parameter) {
  const id = new URLSearchParams(query).getAll(parameter).find((id) => /^[A-Za-z0-9][\w.@-]{0,63}$/.test(id));
  if (!id) throw new Refusal("bad_id");
  return id;
}

/** Whether they agreed to join this study on this device. @param {Link} link @param {string} id */
export const hasAsked = (link, id) => device.get(nameOf(link, id))?.studies.includes(toHex(link.tag));

/** Their personal link. @param {Link} link @param {string} id */
export async function joinPanel(link, id) {
  const name = nameOf(link, id);
  // Stored first: if the reply is lost, only the same key can ask again.
  const member = await locked(async () => {
    /** @type {Membership} */
    const member = device.get(name) ?? { key: toHex(random(32)), studies: [] };
    member.studies = [...new Set([...member.studies, toHex(link.tag)])];
    device.set(name, member);
    return member;
  });
  const own = await link.join(id, await keyPair(fromHex(member.key)));
  device.set(name, { ...member, owner: ownerOf(own) });
  return own;
}

/** Other people's records on the same device stay. @param {Link} link @param {string} id */
export function forget(link, id) {
  const owner = ownerOf(link);
  device.clear((name) => [owner, nameOf(link, id)].includes(name) || device.get(name)?.owner === owner);
}
