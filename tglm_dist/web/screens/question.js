// The screens of questions, in the order of the path.

import { idsOf } from "../kinds/parts.js";
import { shuffled } from "../study/shuffle.js";
import { locale, number, say } from "../words.js";
import { button, byId, complain, form, h, uncomplain } from "./dom.js";
import { blocks, made, rich } from "./markdown.js";

/** @import { App } from "../app.js" */
/** @import { Answering } from "../client/answering.js" */
/** @import { Markup, Reached, View, Wording } from "../kinds/types.js" */
/** @import { Question, Round } from "../types.js" */
/**
 * @typedef {object} Setting
 * @property {Round} round
 * @property {Answering} answering
 * @property {Record<string, string>} pictures By the file's name.
 * @property {(place: Question) => string} [cost] What declining it would cost.
 * @property {(ending: Reached) => unknown} [end] For someone who is not eligible.
 */

/** @param {Reached} reached @returns {Wording} */
export const wordingOf = ({ element, version }) => ({ ...element, ...element.versions?.[version] });

/** @param {Wording} wording @param {Record<string, string>} pictures */
export const pictureOf = ({ picture, alt }, pictures) => picture && h("img", { src: pictures[picture], alt });

/**
 * A question's first paragraph is its heading. A note has one only if its author gave it one.
 * @param {Setting} setting @param {Reached} reached @returns {[Markup[] | undefined, Markup[]]}
 */
function headingAndRest({ round }, reached) {
  const { kind, name } = reached.element;
  const { text = kind.read ? name : "" } = wordingOf(reached);
  const nodes = round.study.markdown.get(text);
  const [first, ...rest] = nodes ?? [];
  if (typeof first === "object" && (first.tag === "h" || (kind.read && first.tag === "p")))
    return [first.children, rest];
  if (kind.read) return [[text], []];
  return [
    undefined,
    nodes ?? (text ? text.split(/\n\s*\n/).map((one) => ({ tag: "p", children: [one] })) : []),
  ];
}

/** @param {Setting} setting @param {Reached} reached @param {"h1" | "h2"} level @returns {View} */
function viewOf(setting, reached, level) {
  const [{ round, answering, pictures, cost }, { element }] = [setting, reached];
  const [{ index, places, shuffle, fixed = [] }, wording] = [element, wordingOf(reached)];
  const [title, rest] = headingAndRest(setting, reached);
  const mark =
    places[0]?.marked && h("p", { id: `mark-${index}`, class: "hint small" }, h("strong", {}, say("marked")));
  const lines = [mark, blocks(rest, `text-${index}`), rich(round.study, wording.help, `help-${index}`)];
  return {
    element,
    heading(id) {
      const words = h("bdi", { lang: locale }, ...(title ?? []).map(made));
      return title ? h(level, {}, id ? h("label", { for: id }, words) : words) : words;
    },
    about: [...lines, pictureOf(wording, pictures)],
    describedBy: lines.flatMap((line) => (line ? line.id : [])),
    get: (place) => answering.get(reached, place),
    set: (place, typed) => answering.set(reached, place, typed),
    order: (names, held = []) => shuffled(round.seed, index, names, shuffle ? [...fixed, ...held] : names),
    cost: (place) => (place.optional && cost?.(place)) || "",
  };
}

/** @param {number} done From 0 to 1. @param {string} place @param {() => void} back */
export function progress(done, place, back) {
  const bar = h("div", {});
  bar.style.setProperty("--to", `${100 * done}%`);
  return [
    h("div", { class: "row steps" }, button("back", back, "link"), place && h("span", {}, place)),
    h("div", { class: "bar" }, bar),
  ];
}

/**
 * One screen's fields. A follow-up comes and goes as the answers above it change.
 * @param {Setting} setting @param {number} step @param {"h1" | "h2"} level @param {() => void} next
 */
function fields(setting, step, level, next) {
  const { answering } = setting;
  const list = h("div", { class: "fields" });
  // A screen reader does not notice by itself that a question has appeared.
  const news = h("p", { class: "unseen", role: "status" });
  /** @type {Map<string, HTMLElement>} */
  let present = new Map();
  const shown = () => answering.path().find((screen) => screen.step === step)?.shown ?? [];
  /** Whether any field is new. The others are not touched, so that the focus stays. */
  const update = () => {
    const before = present;
    present = new Map();
    /** @type {HTMLElement | undefined} */
    let last;
    for (const reached of shown()) {
      const key = `${reached.element.index} ${reached.version}`;
      const field = before.get(key) ?? reached.element.kind.field?.(viewOf(setting, reached, level));
      if (!field) continue;
      if (!before.has(key)) last ? last.after(field) : list.prepend(field);
      present.set(key, field);
      last = field;
    }
    for (const [key, field] of before) if (!present.has(key)) field.remove();
    const grown = [...present.keys()].some((key) => !before.has(key));
    news.textContent = grown && before.size ? say("appeared") : "";
    return grown;
  };
  update();
  list.addEventListener("input", update);
  list.addEventListener("change", update);
  const check = () => {
    for (const reached of shown()) answering.pass(reached);
    uncomplain(list);
    if (update()) return;
    const slips = shown().flatMap((reached) => answering.slips(reached));
    // From the bottom of the screen up, which leaves the focus on the first.
    const slots = [...list.querySelectorAll(".error")].map(({ id }) => id);
    slips.sort(
      (one, other) => slots.indexOf(idsOf(other.place).error) - slots.indexOf(idsOf(one.place).error),
    );
    for (const { place, word, values } of slips)
      complain(byId(idsOf(place).answer), say(word, values), idsOf(place).error);
    if (!slips.length) next();
  };
  return form("continue", check, list, news);
}

/**
 * The route's screen, or an earlier one that still needs an answer. Null once all are answered and passed.
 * @param {App} app @param {Setting} setting
 */
export function nextScreen(app, setting) {
  const [{ route }, { answering, end }] = [app, setting];
  const [path, last] = [answering.path(), answering.screens.length];
  const { ending } = answering.walk();
  const wanted = Math.min(route.step ?? 0, answering.firstOpen());
  // Only Continue ends a study early: a reload, or the browser's own buttons, send nothing.
  const screen = path.find(({ step }) => step >= wanted) ?? (ending && end && path.at(-1));
  if (!screen) return ending && end ? [h("h1", {}, say("title")), form("continue", () => end(ending))] : null;

  /** @param {number} step */
  const go = (step, changing = false) =>
    app.go({ screen: step < 0 ? "home" : route.screen, round: route.round, step, changing });
  const next = () => {
    answering.prune();
    const following = answering.path().find(({ step }) => step > screen.step)?.step ?? last;
    const step = route.changing ? answering.firstOpen() : following;
    const { ending } = answering.walk();
    return step === last && ending && end ? end(ending) : go(step, route.changing);
  };
  const at = path.indexOf(screen);
  const back = () =>
    go(route.changing && answering.firstOpen() === last && !ending ? last : (path[at - 1]?.step ?? -1));
  // The total is of all that may still come, so it never hints at where an answer on this screen leads.
  const elements = answering.screens[screen.step];
  const of = answering.path(elements[0].index).length;
  const plain = answering.screens.every(([first, second]) => !second && first.kind.read);
  const place = say(plain ? "progress" : "progressSteps", { at: number(at + 1), of: number(of) });
  const alone = elements.length === 1 && headingAndRest(setting, screen.shown[0])[0];
  return [
    ...progress((at + 1) / (of + 1), place, back),
    !alone && h("h1", { class: "unseen" }, place),
    fields(setting, screen.step, alone ? "h1" : "h2", next),
  ];
}
