// The page's own words, and numbers, money and times in the study's language.
// Old browsers load this too, to be told that they are old, so it keeps to the syntax of 2017.

/** @typedef {keyof typeof import("./words/en.json")} Word */

const RIGHT_TO_LEFT = /^(Adlm|Arab|Hebr|Nkoo|Rohg|Syrc|Thaa)$/;

/** @type {Record<string, string>} */
let words = {};
let spoken = "";
export let locale = "en";

/** @param {string} language @returns {Promise<boolean>} */
async function load(language) {
  if (language === spoken) return true;
  const response = await fetch(`words/${language}.json`);
  if (!response.ok) return false;
  words = await response.json();
  spoken = language;
  return true;
}

/** With no file for the language, the words are English and the rest follows the tag. @param {string} tag */
export async function speak(tag) {
  if (spoken && tag === locale) return;
  if (!(await load(tag.split("-")[0].toLowerCase()))) await load("en");
  locale = tag;
  const script = Intl.Locale && new Intl.Locale(tag).maximize().script;
  document.documentElement.lang = tag.startsWith(spoken) ? tag : spoken;
  document.documentElement.dir = RIGHT_TO_LEFT.test(script || "") ? "rtl" : "ltr";
}

/** @param {number} value @param {Intl.NumberFormatOptions} options */
export const number = (value, options = { maximumSignificantDigits: 15 }) =>
  value.toLocaleString(locale, options);

/** @param {number} value */
export const rounded = (value) => number(value, { maximumSignificantDigits: 3 });

/** @param {Word} word @param {Record<string, string | number>} values */
export const say = (word, values = {}) =>
  words[word].replace(/\{(\w+)\}/g, (_, name) => {
    const value = values[name];
    return typeof value === "number" ? number(value) : value;
  });

/**
 * @param {string} amount A decimal, which stays exact. @param {string} currency
 * @param {Intl.NumberFormatOptions} options By default, every digit that it has is shown.
 */
export const money = (amount, currency, options = { maximumFractionDigits: 6 }) =>
  new Intl.NumberFormat(locale, Object.assign({ style: "currency", currency }, options)).format(
    /** @type {`${number}`} */ (amount),
  );

/** @param {number} seconds */
export const when = (seconds) =>
  new Date(seconds * 1000).toLocaleString(locale, {
    day: "numeric",
    month: "long",
    year: "numeric",
    hour: "numeric",
    minute: "2-digit",
    timeZoneName: "short",
  });
