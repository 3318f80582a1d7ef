"""Markdown that reads alike on the site and in the repository."""

import re
from collections.abc import Iterable, Sequence


def prose(text: str) -> str:
    """Each paragraph on one line, with `<` kept from starting a tag."""
    paragraphs = "\n\n".join(" ".join(each.split()) for each in text.strip().split("\n\n"))
    return re.sub(r"`[^`]*`|<", lambda found: "&lt;" if found[0] == "<" else found[0], paragraphs)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]]) if lines[1:] else ""


def listed(words: Iterable[str], last: str = "or") -> str:
    *others, final = words
    return f"{', '.join(others)} {last} {final}" if others else final


def number(value: float) -> str:
    """As a file or a command takes it."""
    return f"{value:.10g}".replace("e+", "e").replace("e-0", "e-")


def figure(value: float) -> str:
    """As people read it."""
    digits, _, power = f"{value:,.8g}".replace("-", "−").partition("e")
    if not power:
        return digits
    raised = re.sub(r"^\+|(?<=\D)0", "", power).translate(str.maketrans("−0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"{digits}×10{raised}".replace("1×", "", digits.lstrip("−") == "1")


def span(low: float, high: float) -> str:
    return f"{figure(low)} to {figure(high)}"
