"""A document in Markdown, with the pipe tables that GitHub, Pandoc and Quarto read."""

import re
from collections.abc import Iterable, Iterator

from tglm_dist.results.paper.document import Document, Heading, Paragraph, Table
from tglm_dist.results.wording import one_line

# What is markup anywhere to one of those readers, what would start a list or a rule, and a bare address.
_MARKS = re.compile(r"[\\`*_{}\[\]<>|&#~^$@]|^[-+=:(%]|:(?=//)|(?<=www)\.")
_NUMBERED = re.compile(r"^(\d+|[A-Za-z])([.)])(?= |$)")


def escaped(text: str) -> str:
    return _NUMBERED.sub(r"\1\\\2", _MARKS.sub(r"\\\g<0>", one_line(text)))


def write(document: Document) -> bytes:
    blocks = [f"# {escaped(document.title)}"]
    for block in document.blocks:
        if isinstance(block, Heading):
            blocks.append(f"## {escaped(block.text)}")
        elif isinstance(block, Paragraph):
            blocks += map(escaped, block.text.split("\n"))
        else:
            blocks += [block.title and f"**{escaped(block.title)}**", "\n".join(_table(block))]
            blocks += map(escaped, block.notes)
    return ("\n\n".join(filter(None, blocks)) + "\n").encode()


def _table(table: Table) -> Iterator[str]:
    def line(cells: Iterable[str]) -> str:
        return f"| {' | '.join(cells)} |"

    others = len(table.header) - 1
    yield line(escaped(cell.replace("\n", "; ").replace("); ", ") ", 1)) for cell in table.header)
    yield line([":--", *[":--" if table.wordy else ":-:"] * others])
    for row in table.rows:
        first, *rest = (
            escaped(re.sub(r"(?<![.?!:\n])\n+", "; ", cell) if table.wordy else cell) for cell in row.cells
        )
        yield line(["&emsp;" * (row.kind == "level") + first, *(rest or [""] * others)])
