// The page's own words, and numbers, money and times in the study's language.
// Old browsers load this too, to be told that they are old, so it keeps to older syntax: no ?. or ??.

/** @typedef {keyof typeof import("./words/en.json")} Word */

const RIGHT_TO_LEFT = /^(Adlm|Arab|Hebr|Nkoo|Rohg|Syrc|Thaa)$/;

/** @type {Record<string, string>} */
let words = {};
let spoken = "";
/** The study's language, and the one that numbers are written for. */
export let locale = "en";
let formats = "en";

/** @param {string} language @returns {Promise<boolean>} */
async function load(language) {
  if (language === spoken) return true;
  const response = await fetch(`words/${language}.json`);
  if (!response.ok) return false;
  words = await response.json();
  spoken = language;
  return true;
}

/** Some browsers give a tag, such as en-US@posix, that they cannot use. @param {string} tag */
function canonical(tag) {
  try {
    return Intl.getCanonicalLocales(tag)[0];
  } catch (_error) {
    return "en";
  }
}

/**
 * With no file for the language, the words are English and the rest follows the tag.
 * @param {string} wanted
 */
export async function speak(wanted) {
  const tag = canonical(wanted);
  if (spoken && tag === locale) return;
  if (!(await load(tag.split("-")[0]))) await load("en");
  locale = tag;
  const script = Intl.Locale && new Intl.Locale(tag).maximize().script;
  document.documentElement.lang = tag.startsWith(spoken) ? tag : spoken;
  const mirrored = RIGHT_TO_LEFT.test(script || "");
  document.documentElement.dir = mirrored ? "rtl" : "ltr";
  // Right-to-left numbers would scramble an English sentence.
  formats = mirrored ? document.documentElement.lang : tag;
}

/** @param {number} value @param {Intl.NumberFormatOptions} options */
export const number = (value, options = { maximumSignificantDigits: 15 }) =>
  value.toLocaleString(formats, options);

/** @param {number} value */
export const rounded = (value) => number(value, { maximumSignificantDigits: 3 });

let withoutPay = false;

/** In a study that pays nothing, a word that ends in Unpaid stands for the one without. @param {boolean} isSo */
export function unpaid(isSo) {
  withoutPay = isSo;
}

/** @param {Word} word @param {Record<string, string | number>} values */
export const say = (word, values = {}) =>
  ((withoutPay && words[`${word}Unpaid`]) || words[word]).replace(/\{(\w+)\}/g, (_, name) => {
    const value = values[name];
    return typeof value === "number" ? number(value) : value;
  });

/**
 * @param {string} amount A decimal, which stays exact. @param {string} currency
 * @param {Intl.NumberFormatOptions} options By default, every digit that it has is shown.
 */
export const money = (amount, currency, options = { maximumFractionDigits: 6 }) =>
  new Intl.NumberFormat(formats, Object.assign({ style: "currency", currency }, options)).format(
    /** @type {`${number}`} */ (amount),
  );

/** @param {number} seconds */
export const when = (seconds) =>
  new Date(seconds * 1000).toLocaleString(formats, {
    day: "numeric",
    month: "long",
    year: "numeric",
    hour: "numeric",
    minute: "2-digit",
    timeZoneName: "short",
  });

/**
 * The least and the most. Null where the paper's schedule sets them.
 * @param {import("./types.js").Study} study
 */
export const range = ({ payment: { min, max, currency } }) =>
  min && max ? { min: money(min, currency), max: money(max, currency) } : null;
