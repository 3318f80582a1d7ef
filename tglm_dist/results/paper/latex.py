"""A whole LaTeX document. Its tables need only array, booktabs and longtable, so they can be copied out."""

import re
from collections.abc import Iterator

from pylatexenc.latexencode import unicode_to_latex

from tglm_dist.results.paper.document import Document, Heading, Paragraph, Table
from tglm_dist.results.wording import one_line

# TeX's own characters, and the symbols that text fonts lack.
_ENCODED = re.compile(r"[\\{}$%&#_^~<>αβγδεθλμπρσχ−≤≥∞]")
# Quotes would be curled. A row's end would take [ or * as its argument. The rest would join into one glyph.
_QUOTES = {'"': r"{\textquotedbl}", "`": r"{\textasciigrave}"}
_BRACED = re.compile(r"""["`\[\]*]|([-,'])(?=\1)""")

_START = r"""% For a script other than Latin, use XeLaTeX or LuaLaTeX, with \setmainfont.
\documentclass[11pt]{article}
\usepackage[margin=1in]{geometry}
\usepackage{array,booktabs,iftex,longtable}
\ifPDFTeX
  \usepackage[T1]{fontenc}
  \usepackage{lmodern}"""


def escaped(text: str) -> str:
    line = _ENCODED.sub(
        lambda c: unicode_to_latex(c[0], replacement_latex_protection="braces-all"), one_line(text)
    )
    return _BRACED.sub(
        lambda c: _QUOTES.get(c[0]) or ("{" + c[0] + "}" if c[0] in "[]*" else c[0] + "{}"), line
    )


def write(document: Document) -> bytes:
    body = "\n".join(_body(document))
    # pdfLaTeX would stop at a character that it does not know. It shows its number instead.
    unknown = (
        rf"  \ifcsname u8:\detokenize{{{c}}}\endcsname\else"
        rf"\DeclareUnicodeCharacter{{{ord(c):04X}}}{{[U+{ord(c):04X}]}}\fi"
        for c in sorted(set(body))
        if not c.isascii()
    )
    lines = [_START, *unknown, r"\else", r"  \usepackage{fontspec}", r"\fi", r"\setlength{\parindent}{0pt}"]
    lines += [r"\setlength{\parskip}{6pt}", r"\sloppy", r"\begin{document}", body, r"\end{document}", ""]
    return "\n".join(lines).encode()


def _body(document: Document) -> Iterator[str]:
    yield rf"\section*{{{escaped(document.title)}}}"
    for block in document.blocks:
        yield ""
        if isinstance(block, Heading):
            yield rf"\subsection*{{{escaped(block.text)}}}"
        elif isinstance(block, Paragraph):
            yield _lines(block.text, "\n\n")
        else:
            yield from _table(block)


def _lines(text: str, between: str = r"\endgraf ") -> str:
    return between.join(filter(None, map(escaped, text.split("\n"))))


def _table(table: Table) -> Iterator[str]:
    def column(share: float, align: str = "raggedright") -> str:
        return rf">{{\{align}\arraybackslash}}p{{\dimexpr{share:.3f}\linewidth-2\tabcolsep\relax}}"

    def across(text: str) -> str:
        return rf"\multicolumn{{{len(table.header)}}}{{{column(1)}}}{{{text}}}"

    first, *others = table.widths
    specification = column(first) + "".join(
        column(each, "raggedright" if table.wordy else "centering") for each in others
    )
    header = rf"\toprule {' & '.join(map(_lines, table.header))} \\ \midrule"
    yield rf"{{\small\renewcommand{{\arraystretch}}{{1.2}}\begin{{longtable}}{{{specification}}}"
    yield across(rf"\textbf{{{escaped(table.title)}}}") + r" \\" if table.title else "%"
    yield from (header + r" \endfirsthead", header + r" \endhead")
    for at, row in enumerate(table.rows):
        cells = " & ".join(map(_lines, row.cells))
        rule, indent = r"\midrule " * table.is_ruled(at), r"\leftskip=1em\relax " * (row.kind == "level")
        yield rule + (across(cells) + r" \\*" if row.kind == "group" else indent + cells + r" \\")
    yield r"\bottomrule"
    yield from (across(r"\footnotesize " + escaped(note)) + r" \\" for note in table.notes)
    yield r"\end{longtable}}"
