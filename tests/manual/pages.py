"""The manual's pages, and the code in them."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for path in (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")))
}


def fenced(text):
    """Each block's language and code, in order."""
    return re.findall(r"^ *```(\w*)\n(.*?)^ *```", text, re.S | re.M)


def blocks(text, language):
    return [code for each, code in fenced(text) if each == language]


def having(language):
    return [name for name, text in PAGES.items() if blocks(text, language)]
