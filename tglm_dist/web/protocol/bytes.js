/** @typedef {Uint8Array<ArrayBuffer>} Bytes */

export const EMPTY = new Uint8Array();

/** @param {string} text */
export const utf8 = (text) => new TextEncoder().encode(text);

/** @param {Bytes} bytes */
export const parseJson = (bytes) => JSON.parse(new TextDecoder().decode(bytes));

/** @param {...ArrayLike<number>} parts */
export const join = (...parts) => Uint8Array.from(parts.flatMap((part) => Array.from(part)));

/** @param {Bytes} bytes */
export const toHex = (bytes) => Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");

/** @param {string} hex */
export const fromHex = (hex) => Uint8Array.from(hex.match(/../g) ?? [], (pair) => Number.parseInt(pair, 16));

/** @param {Bytes} bytes */
export const toBase64 = (bytes) => btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));

/** @param {Bytes} bytes */
export const toBase64Url = (bytes) =>
  toBase64(bytes).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");

/** Either alphabet, padded or not. @param {string} text */
export const fromBase64 = (text = "") =>
  Uint8Array.from(atob(text.replaceAll("-", "+").replaceAll("_", "/")), (letter) => letter.charCodeAt(0));

/** Eight bytes, big-endian. @param {bigint | number} number */
export function int64(number) {
  const bytes = new Uint8Array(8);
  new DataView(bytes.buffer).setBigInt64(0, BigInt(number));
  return bytes;
}

/** Little-endian float64. Every NaN has the same bits. @param {number[]} row */
export function float64s(row) {
  const view = new DataView(new ArrayBuffer(8 * row.length));
  row.forEach((value, at) => {
    if (Number.isNaN(value)) view.setBigUint64(8 * at, 0x7ff8n << 48n, true);
    else view.setFloat64(8 * at, value, true);
  });
  return new Uint8Array(view.buffer);
}

/** @param {Bytes} bytes */
export function fromFloat64s(bytes) {
  const view = new DataView(bytes.buffer, bytes.byteOffset);
  return Array.from({ length: bytes.length / 8 }, (_, at) => view.getFloat64(8 * at, true));
}

/** @param {number} length */
export const random = (length) => crypto.getRandomValues(new Uint8Array(length));
