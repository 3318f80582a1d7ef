"""Finding a study's names and levels in text that spells them a little differently."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

from tglm_dist.study.decoding import is_undecoded, readings
from tglm_dist.study.questions import fold

# What word processors and copying from the web do to text.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("‘’", "'")
    | dict.fromkeys("“”", '"')
    | dict.fromkeys("‐–—−", "-")
    | dict.fromkeys("\u00ad\u200b\u200e\u200f\u2060\ufeff", "")
)


def _loose(text: str) -> str:
    # A hyphen beside a digit can be a minus or a range, so only those between letters are spacing.
    return re.sub(r"_|(?<=[^\W\d])-(?=[^\W\d])", " ", fold(text.translate(_TYPOGRAPHY)))


def _unaccented(text: str) -> str:
    letters = re.sub("(?<=[a-z])[\u0300-\u036f]+", "", unicodedata.normalize("NFD", text))
    return unicodedata.normalize("NFC", letters)


class Vocabulary:
    def __init__(self, words: Sequence[str]) -> None:
        self._exact = {fold(word): index for index, word in enumerate(words)}
        self._loose: dict[str, set[int]] = defaultdict(set)
        self._unaccented: dict[str, set[int]] = defaultdict(set)
        for index, word in enumerate(words):
            self._loose[_loose(word)].add(index)
            self._unaccented[_unaccented(_loose(word))].add(index)

    def exactly(self, text: str) -> set[int]:
        """The words that the text is, but for case and spacing. An unknown code page can make it several."""
        return {self._exact[key] for key in map(fold, spellings(text)) if key in self._exact}

    def find(self, text: str) -> set[int]:
        """The words that the text can stand for, by the closest kind of match that has any."""
        if found := self.exactly(text):
            return found
        keys = [_loose(spelling) for spelling in spellings(text)]
        if found := {index for key in keys for index in self._loose.get(key, ())}:
            return found
        # Either side may leave its accents out, but two different accents make two different words.
        for key in keys:
            found.update(self._unaccented.get(key, ()), self._loose.get(_unaccented(key), ()))
        return found


def spellings(text: str) -> list[str]:
    return list(readings(text).values()) if is_undecoded(text) else [text]


def squash(text: str) -> str:
    """Letters, digits and signs of arithmetic alone, since exports respace and repunctuate a wording."""
    return "".join(
        sign for sign in unicodedata.normalize("NFKD", text).casefold() if sign.isalnum() or sign in "<>=+"
    )
