"""From bytes to text.

A file can mark UTF-8, -16 or -32, but never its code page. Bytes that are not UTF-8 therefore stay in the
text as lone surrogates, and each piece of text that matters is decoded where there is something to check it
against.
"""

import codecs
import re
import unicodedata

from tglm_dist.errors import InputError

LATIN_PAGES = ("cp1252", "cp1250", "cp1254", "cp1257")
CODE_PAGES = (
    *LATIN_PAGES,
    *("cp1251", "cp1253", "cp1255", "cp1256", "cp1258", "cp874", "cp932", "cp936", "cp949", "cp950"),
    *("cp850", "cp437", "iso8859-15", "mac-roman"),
)

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_UNDECODED = re.compile("[\udc80-\udcff]")


def encoding_of(start: bytes, declared: str | None = None) -> str:
    """The encoding of a file that begins with `start`. A byte-order mark outranks what the user declares."""
    if declared is not None:
        try:
            "".encode(declared)
        except (LookupError, ValueError):
            raise InputError(f"{declared!r} is not an encoding; use one such as cp1252 or utf-16") from None
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if declared is not None:
        return declared
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) / 16, 8 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def is_undecoded(text: str) -> bool:
    return not text.isascii() and _UNDECODED.search(text) is not None


def readings(undecoded: str, pages: tuple[str, ...] = CODE_PAGES) -> dict[str, str]:
    """What the text says in each code page that can decode it."""
    found = {}
    for page in pages:
        try:
            found[page] = undecoded.encode("utf-8", "surrogateescape").decode(page)
        except UnicodeError:
            continue
    return found


def latin_readings(undecoded: str) -> dict[str, str]:
    """The readings that look like words in the Latin alphabet. Other scripts, misread, do not."""
    return {page: text for page, text in readings(undecoded, LATIN_PAGES).items() if _looks_latin(text)}


def _looks_latin(text: str) -> bool:
    for word in re.findall(r"[^\W\d_]+", text):
        plain = sum(letter.isascii() for letter in word)
        if len(word) > 1 and plain < len(word) / 3:
            return False
    inside_words = re.findall(r"(?<=\w)[^\x00-\x7f](?=[^\W\d])|[^\x00-\x7f](?=[^\W\d]{2})", text)
    return all(unicodedata.category(sign)[0] in "LPZ" for sign in inside_words)
