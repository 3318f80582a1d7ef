// The study's own words. Markdown comes parsed, in the signed terms, and only these elements are made of it.

import { locale } from "../words.js";
import { h, prose } from "./dom.js";

/** @import { Markup } from "../kinds/types.js" */
/** @import { Study } from "../types.js" */

/** @type {Record<string, keyof HTMLElementTagNameMap>} */
const TAGS = { p: "p", h: "h2", ul: "ul", ol: "ol", li: "li", strong: "strong", em: "em", br: "br" };

/** @param {Markup} node @returns {Node | string} */
export function made(node) {
  if (typeof node === "string") return node;
  const { tag, children = [], href = "", start } = node;
  const inner = children.map(made);
  // In a tab of its own, so that the answers in hand stay. In its own direction, so that the groups of a
  // helpline's number keep their order.
  if (tag === "a" && /^(https:|mailto:|tel:)/i.test(href))
    return h("a", { href, dir: "auto", target: "_blank", rel: "noopener noreferrer" }, ...inner);
  return h(Object.hasOwn(TAGS, tag) ? TAGS[tag] : "span", { start: start?.toString() }, ...inner);
}

/** @param {Markup[]} nodes */
export const blocks = (nodes, id = "") =>
  nodes.length > 0 && h("div", { id, class: "prose", lang: locale }, ...nodes.map(made));

/** Its paragraphs, as Markdown if the terms have it so. @param {Study} study @param {string | undefined} text */
export function rich({ markdown }, text, id = "") {
  const nodes = markdown.get(text ?? "");
  return nodes ? blocks(nodes, id) : prose(text, id);
}
