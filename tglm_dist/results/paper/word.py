"""A document for Word, with a journal's rules: above and below the header, and at the foot."""

import io
from typing import Any

import docx
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Pt, RGBColor

from tglm_dist.results.paper.document import Document, Heading, Paragraph, Table
from tglm_dist.results.wording import one_line

# In inches. It fits A4 and Letter.
_WIDTH = 6.3


def write(document: Document) -> bytes:
    file = docx.Document()
    properties, section = file.core_properties, file.sections[0]
    properties.title, properties.author, properties.comments = one_line(document.title)[:255], "", ""
    section.left_margin = section.right_margin = Inches((8.5 - _WIDTH) / 2)
    for name, size in (("Normal", 11), ("Heading 1", 15), ("Heading 2", 12), ("Caption", 11)):
        font = file.styles[name].font
        font.name, font.size, font.color.rgb = "Times New Roman", Pt(size), RGBColor(0, 0, 0)
        # The theme's font would win over the name.
        font.element.rPr.rFonts.attrib.pop(qn("w:asciiTheme"), None)
        font.element.rPr.rFonts.attrib.pop(qn("w:hAnsiTheme"), None)
    file.add_heading(one_line(document.title), 1)
    for block in document.blocks:
        if isinstance(block, Heading):
            file.add_heading(one_line(block.text), 2)
        elif isinstance(block, Paragraph):
            file.add_paragraph(_lines(block.text))
        else:
            _table(file, block)
    file.save(saved := io.BytesIO())
    return saved.getvalue()


def _lines(text: str) -> str:
    return "\n".join(map(one_line, text.split("\n")))


def _table(file: Any, table: Table) -> None:
    if table.title:
        caption = file.add_paragraph(one_line(table.title), "Caption").paragraph_format
        caption.keep_with_next, caption.space_before, caption.space_after = True, Pt(14), Pt(4)
    grid = file.add_table(0, len(table.header))
    grid.autofit = False
    for column, share in zip(grid.columns, table.widths, strict=True):
        column.width = Inches(_WIDTH * share)
    for at, (texts, kind) in enumerate(
        [(table.header, "header"), *((r.cells, r.kind) for r in table.rows)], -1
    ):
        row = grid.add_row()
        flags = ["w:cantSplit"] * (not table.wordy) + ["w:tblHeader"] * (kind == "header")
        row._tr.get_or_add_trPr().extend(map(OxmlElement, flags))
        cells = row.cells
        if kind == "group":
            cells = [cells[0].merge(cells[-1])]
        above, below = at < 0 or table.is_ruled(at), at in (-1, len(table.rows) - 1)
        for index, (cell, text) in enumerate(zip(cells, texts, strict=True)):
            _rule(cell, ["top"] * above + ["bottom"] * below)
            style = _write(
                cell.paragraphs[0],
                text,
                10 if len(table.header) < 4 else 9,
                bold=kind == "header" and table.wordy,
            )
            style.keep_with_next = kind in ("header", "group", "total")
            if index and not table.wordy:
                style.alignment = WD_ALIGN_PARAGRAPH.CENTER
            elif kind == "level" and not index:
                style.left_indent = Inches(0.15)
    for note in table.notes:
        _write(file.add_paragraph(), note, 9)


def _write(paragraph: Any, text: str, size: int, bold: bool = False) -> Any:
    run, style = paragraph.add_run(_lines(text)), paragraph.paragraph_format
    run.font.size, run.bold = Pt(size), bold or None
    style.space_before, style.space_after, style.line_spacing = Pt(2), Pt(2), 1
    return style


def _rule(cell: Any, sides: list[str]) -> None:
    if sides:
        borders = OxmlElement("w:tcBorders")
        borders.extend(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "6"}) for side in sides)
        cell._tc.get_or_add_tcPr().append(borders)
