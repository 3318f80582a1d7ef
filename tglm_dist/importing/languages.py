"""From what a form calls a language to the code that a study does."""

import re
from collections.abc import Sequence

from tglm_dist.study.questions import fold

_NAMES = {
    "af": "afrikaans",
    "am": "amharic አማርኛ",
    "ar": "arabic arabe العربية",
    "bn": "bengali bangla বাংলা",
    "de": "german deutsch",
    "en": "english anglais inglés ingles",
    "es": "spanish español espanol espagnol",
    "fa": "persian farsi dari فارسی",
    "fr": "french français francais",
    "ha": "hausa",
    "hi": "hindi हिन्दी",
    "id": "indonesian",
    "ig": "igbo",
    "it": "italian italiano",
    "ja": "japanese 日本語",
    "km": "khmer",
    "ko": "korean 한국어",
    "lg": "luganda ganda",
    "ln": "lingala",
    "mg": "malagasy",
    "my": "burmese myanmar",
    "ne": "nepali",
    "nl": "dutch nederlands",
    "ny": "chichewa nyanja",
    "om": "oromo",
    "pl": "polish polski",
    "ps": "pashto",
    "pt": "portuguese português portugues",
    "ru": "russian русский",
    "rw": "kinyarwanda",
    "so": "somali",
    "sw": "swahili kiswahili",
    "ta": "tamil",
    "th": "thai ไทย",
    "ti": "tigrinya",
    "tl": "tagalog",
    "tr": "turkish türkçe",
    "uk": "ukrainian українська",
    "ur": "urdu اردو",
    "vi": "vietnamese",
    "wo": "wolof",
    "xh": "xhosa",
    "yo": "yoruba",
    "zh": "chinese 中文",
    "zu": "zulu",
}
_CODES = {name: code for code, names in _NAMES.items() for name in names.split()}
# Qualtrics' own spellings.
_CODES |= {"zh-s": "zh-Hans", "zh-t": "zh-Hant"}


def _code(language: str) -> str | None:
    if not (name := fold(language)):
        return "en"
    if name in _CODES:
        return _CODES[name]
    if not (
        tag := re.fullmatch(r"(?:.*\( ?)?([a-z]{2,3})(?:[-_]([a-z]{4}))?(?:[-_]([a-z]{2}|\d{3}))? ?\)?", name)
    ):
        return _CODES.get(name.partition("(")[0].strip())
    return "-".join(filter(None, (tag[1], (tag[2] or "").title(), (tag[3] or "").upper())))


def codes_of(languages: Sequence[str]) -> dict[str, str]:
    """A language that is not known gets one of the codes that are set aside for private use: qaa, qab…"""
    codes: dict[str, str] = {}
    for at, language in enumerate(languages):
        code = _code(language)
        codes[language] = code if code and code not in codes.values() else f"qa{chr(ord('a') + at)}"
    return codes
