"""A result as a file, in each format. Each library is loaded only when its format is asked for."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from tglm_dist.errors import InputError
from tglm_dist.results.pages.page import Page
from tglm_dist.results.paper import tidy
from tglm_dist.results.paper.contents import REHEARSAL, labelled, parts_of
from tglm_dist.results.paper.document import Document, Heading, Paragraph, Table
from tglm_dist.results.paper.methods import methods
from tglm_dist.results.paper.tables import tables

if TYPE_CHECKING:
    from tglm_dist.results.fit import Fit

# By the ending of a file's name: what it holds, and its media type.
FORMATS = {
    "docx": (
        "Tables and methods for Word",
        "application/vnd.openxmlformats-officedocument.wordprocessingml.document",
    ),
    "tex": ("Tables and methods for LaTeX", "application/x-tex"),
    "md": ("Tables and methods in Markdown", "text/markdown; charset=utf-8"),
    "svg": ("Forest plot", "image/svg+xml"),
    "csv": ("Tidy table for R, Stata or a spreadsheet", "text/csv; charset=utf-8"),
}
DOCUMENTS = ("docx", "html", "md", "tex")


def format_of(path: Path, allowed: Sequence[str] = tuple(FORMATS)) -> str:
    """Refuses a path that could not be written, so that it can be asked before any work is done."""
    if (ending := path.suffix.lower().removeprefix(".")) not in allowed:
        raise InputError(
            f"cannot tell which format {path} should have; end its name in .{', .'.join(allowed)}"
        )
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"cannot write {path}; name a file in a folder that exists")
    return ending


def render(
    fit: "Fit", ending: str, labels: Mapping[str, str] | None = None, rehearsed: bool = False
) -> bytes:
    """The release with its follow-ups. `ending` is one of FORMATS."""
    parts = labelled(parts_of(fit), labels)
    if ending == "csv":
        has_models = any(part.models for part in parts)
        return tidy.as_csv(tidy.coefficients(parts) if has_models else tidy.summaries(parts))
    if ending == "svg":
        from tglm_dist.results.paper import forest

        return forest.write(parts, REHEARSAL * rehearsed)
    study, top = parts[0].study, [Paragraph(REHEARSAL)] * rehearsed
    return written(Document(study.title or study.name, (*top, *tables(parts), *methods(parts))), ending)


def written(document: Document, ending: str) -> bytes:
    """`ending` is one of DOCUMENTS."""
    if ending == "docx":
        from tglm_dist.results.paper import word

        return word.write(document)
    if ending == "html":
        return _page(document)
    from tglm_dist.results.paper import latex, markdown

    return {"tex": latex.write, "md": markdown.write}[ending](document)


def _page(document: Document) -> bytes:
    page = Page(document.title)
    for block in document.blocks:
        if isinstance(block, Heading):
            page.heading(block.text)
        elif isinstance(block, Paragraph):
            for line in filter(None, block.text.split("\n")):
                page.text(line)
        else:
            add_table(page, block)
    return page.render().encode()


def add_table(page: Page, table: Table) -> None:
    width = len(table.header)
    indents = ("\u2003" * (row.kind == "level") for row in table.rows)
    rows = [
        (
            indent + row.cells[0],
            *(each if table.wordy else each.replace("\n", " ") for each in row.cells[1:]),
            *[""] * width,
        )[:width]
        for indent, row in zip(indents, table.rows, strict=True)
    ]
    if table.title:
        page.text(table.title)
    page.table(table.header, rows)
    for note in table.notes:
        page.note(note)
