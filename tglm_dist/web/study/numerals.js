// Numbers as people write them. study/numerals.py has the same rule, and both run proto/number-vectors.json.

/** @type {Record<string, string>} */
const SIGNS = { "−": "-", "–": "-", "－": "-", "＋": "+", "．": ".", "，": ",", "’": "'", "٬": "'" };

/** Unicode has each script's digits in a run of ten, from zero. @param {string} digit */
function latin(digit) {
  const code = digit.codePointAt(0) ?? 0;
  let before = 0;
  while (/\p{Nd}/u.test(String.fromCodePoint(code - before - 1))) before++;
  return String(before % 10);
}

/** Its value if `mark` is the decimal mark, or NaN. @param {string} text @param {"." | ","} mark */
function valueBy(text, mark) {
  const by = mark === "." ? "," : ".";
  const lakhs = mark === "." ? "|[1-9]\\d?(?:,\\d\\d)+,\\d{3}" : "";
  const grouped = `(?:[1-9]\\d{0,2}([${by} '])\\d{3}(?:\\1\\d{3})*${lakhs})`;
  const fraction = `(?:[${mark}]\\d*)?`;
  const numeral = `^[+-]?(?=[${mark}]?\\d)(?:\\d*${fraction}(?:[eE][+-]?\\d+)?|${grouped}${fraction})$`;
  if (!new RegExp(numeral).test(text)) return NaN;
  return Number(text.replace(new RegExp(`[${by} ']`, "g"), "").replace(",", "."));
}

/** @param {string} typed */
function plain(typed) {
  const text = typed
    .replace(/./g, (sign) => SIGNS[sign] ?? sign)
    .replace(/[\u00a0\u2007\u2009\u202f]/g, " ")
    .replace(/[\u061c\u200b\u200e\u200f\u2060\ufeff]/g, "")
    .replace(/\p{Nd}/gu, latin)
    .trim();
  const priced =
    text.match(/^([+-]?)\p{Sc} ?([+-]?[\d.,٫].*)$/u) ?? text.match(/^([+-]?) ?([+-]?[\d.,٫].*?) ?\p{Sc}$/u);
  return priced ? priced[1] + priced[2] : text;
}

/** The values that some text can have, the one nearest to zero first. 1,234 has two. @param {string} typed */
export function readings(typed) {
  const text = plain(typed);
  // The Arabic decimal separator is never for thousands.
  const values = [valueBy(text.replace("٫", "."), "."), valueBy(text, ",")].filter(Number.isFinite);
  return [...new Set(values)].sort((one, other) => Math.abs(one) - Math.abs(other));
}

/**
 * The value of a typed answer, within the bounds or not.
 * @param {{ min: number, max: number, whole: boolean }} question @param {string} typed
 * @returns {number | "notNumber" | "ambiguous"}
 */
export function settle({ min, max, whole }, typed) {
  const [decimals, thousands] = readings(typed);
  if (thousands === undefined) return decimals ?? "notNumber";
  const [reach, round] = [Math.max(-min, max), Number.isInteger(decimals)];
  const fits = (/** @type {number} */ value) => min <= value && value <= max;
  // Nobody types 45,000 for 45, though a script may well print 45.000.
  if (round && plain(typed).includes(",")) return thousands;
  if (fits(thousands) && (!fits(decimals) || (whole && !round))) return thousands;
  return Math.abs(thousands) >= 10 * reach && (reach < 1000 || !round) ? decimals : "ambiguous";
}
