// What stands above and below every screen.

import { languagesOf } from "../study/study.js";
import { locale, say } from "../words.js";
import { button, byId, h, theirs } from "./dom.js";

/** @import { App } from "../app.js" */
/** @import { Standing, Study } from "../types.js" */

/** @param {Study} study */
export const titleOf = (study) => theirs(study.title ?? study.name);

/** Only a plain email address becomes a link. @param {Study} study */
export function contactOf({ contact }) {
  if (!contact) return "";
  const isEmail = /^[\w.+-]+@[\w-]+(\.[\w-]+)+$/.test(contact);
  const shown = isEmail ? h("a", { href: `mailto:${contact}` }, theirs(contact)) : theirs(contact);
  return h("p", {}, `${say("contact")} `, shown);
}

/** Each language is named in itself. @param {App} app @param {Study} study */
function languages(app, study) {
  const buttons = languagesOf(study).map((tag) => {
    const name = new Intl.DisplayNames(tag, { type: "language" }).of(tag) ?? tag;
    const attributes = { type: "button", class: "link", lang: tag, "aria-current": tag === locale && "true" };
    const element = h(
      "button",
      attributes,
      name.replace(/^./u, (first) => first.toLocaleUpperCase(tag)),
    );
    element.addEventListener("click", () => app.choose(tag));
    return element;
  });
  return buttons.length > 1 ? h("nav", { class: "row", "aria-label": say("language") }, ...buttons) : "";
}

/**
 * A screen that could not be loaded keeps the last title and contact.
 * @param {App} app @param {Standing | null} standing
 */
export function frame(app, standing) {
  const study = standing?.round?.study;
  if (study) {
    byId("header").replaceChildren(titleOf(study), languages(app, study));
    byId("contact").replaceChildren(contactOf(study));
  }
  document.getElementById("preview")?.replaceChildren(say("preview"));
  const account =
    standing && app.client.address && button("account", () => app.go({ screen: "account" }), "link");
  byId("links").replaceChildren(
    account || "",
    button("forget", () => app.go({ screen: "forget" }), "link"),
  );
}
