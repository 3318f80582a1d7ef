"""A source's HTML as a study's Markdown, or as one plain line."""

import re
import unicodedata
import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from bs4 import BeautifulSoup
from markdownify import MarkdownConverter

from tglm_dist.study.markup import as_plain, parsed

_LONGEST = 200_000
# Around the name of what a text fills in from elsewhere.
PIPED = re.compile("⟦([^⟦⟧]*)⟧")
HAS_MEDIA = re.compile(r"<(img|video|audio|iframe|embed|object)\b", re.IGNORECASE).search

_UNSEEN = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u200b\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufeff]")
_BLOCKS = ["p", "div", "br", "li", "tr", "td", "th", *(f"h{size}" for size in range(1, 7))]
_KEPT = ["p", "div", "br", "ul", "ol", "li", "a", "b", "strong", "i", "em", *_BLOCKS[-6:]]
_LINKABLE = re.compile("https://|mailto:|tel:").match


def piped(name: str) -> str:
    return f"⟦{name}⟧"


def tidy(text: str) -> str:
    """On one line, with nothing that cannot be seen."""
    return unicodedata.normalize("NFC", " ".join(_UNSEEN.sub(" ", text).split()))


def _soup(html: str) -> BeautifulSoup:
    # It warns of text that looks like an address or a file's name.
    with warnings.catch_warnings(action="ignore"):
        soup = BeautifulSoup(html[:_LONGEST], "html.parser")
    for tag in soup(["script", "style", "head"]):
        tag.decompose()
    return soup


@lru_cache(4096)
def line(html: str) -> str:
    if not re.search("[<&]", html):
        return tidy(html)
    soup = _soup(html)
    for tag in soup(_BLOCKS):
        tag.insert_after(" ")
    return tidy(soup.get_text())


def prose(html: str, *, keeps_lines: bool = False, is_markdown: bool = False) -> str:
    html = _UNSEEN.sub("", re.sub(r"\r\n?", "\n", html))
    has_lines = keeps_lines and not re.search(r"<(p|div|table|ul|ol)\b", html)
    soup = _soup(html.replace("\n", "<br>" if has_lines else " "))
    for link in soup("a"):
        if not _LINKABLE(address := str(link.get("href", ""))):
            if address.startswith("http") and address not in link.get_text():
                link.append(f" ({address})")
            link.unwrap()
    for tag in soup(["tr", "td", "th"]):
        tag.insert_after(soup.new_tag("br") if tag.name == "tr" else " ")
    for tag in soup(["b", "strong", "i", "em"]):
        # Markdown's marks cannot nest in themselves, or reach over lines.
        if tag.find(_BLOCKS) or tag.find_parent(["b", "strong", "i", "em"]):
            tag.unwrap()
    options: dict[str, Any] = {"escape_asterisks": not is_markdown, "escape_underscores": False}
    text = MarkdownConverter(convert=_KEPT, heading_style="atx", bullets="-", **options).convert_soup(soup)
    text = "\n".join(map(tidy, text.replace("****", "").split("\n")))
    text = re.sub(r"\n{3,}", "\n\n", text).strip()
    # ODK takes a heading with no space after its marks.
    text = re.sub(r"(?m)^(#+)(?=[^#\s])", r"\1 ", text) if is_markdown else re.sub(r"^#(?!#* )", r"\\#", text)
    # A question's number is no list.
    if len(re.findall(r"(?m)^\d+[.)] ", text)) == 1:
        text = re.sub(r"^(\d+)([.)]) ", r"\1\\\2 ", text)
    text = re.sub(r"\[([^\[\]]*)\]\((?!https://|mailto:|tel:)([^()\s]*)\)", r"\1 (\2)", text)
    try:
        parsed(text)
    except ValueError:
        text = re.sub(r"([\[<])", r"\\\1", text)
    if not as_plain(text).strip():
        return ""
    # Marks that touch punctuation on one side and a letter on the other would be shown as they are.
    return text.replace("**", "") if "**" in text and "**" in as_plain(text) else text


def each_language(words: dict[str, str], convert: Callable[[str], str]) -> dict[str, str]:
    return {language: found for language, text in words.items() if (found := convert(text))}
