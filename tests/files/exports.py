"""The worded study's answers as each tool saves them. Every table has the ids in a column "who"."""

import bz2
import csv
import gzip
import io
import json
import lzma
import tempfile
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pyreadstat

from tests.files.samples import ANSWERS, IDS, NAMES, NUMBERS, TEXTS, as_text

BODY = [[who, *row] for who, row in zip(IDS, ANSWERS, strict=True)]
PLAIN = [["who", *NAMES], *BODY]
FRAME = pd.DataFrame(BODY, columns=PLAIN[0])


def headed(titles):
    return as_text([["who", *titles], *BODY])


def qualtrics(names=NAMES, depth=3, endings=(("IP Address", "True"),) * 8, texts=TEXTS):
    top = [
        ["StartDate", "Status", "Finished", "who", *names],
        ["Start Date", "Response Type", "Finished", "Your panel id", *texts],
        [json.dumps({"ImportId": f"QID{at}"}) for at in range(8)],
    ]
    return [
        *top[:depth],
        *(["2031-01-05 09:00:00", *end, *row] for end, row in zip(endings, BODY, strict=True)),
    ]


def surveymonkey(first=NAMES, second=("Open-Ended Response",) * 3 + ("Response",)):
    top = [["Respondent ID", "Collector ID", "who", *first], ["", "", "Open-Ended Response", *second]]
    return [*top, *([500 + at, 9, *row] for at, row in enumerate(BODY))]


def from_r(delimiter=",", names=range(1, 9), note=None, quote='"'):
    """As write.table saves it: no header for the row names. `note` is a last column, as written."""

    def line(cells):
        return delimiter.join(
            f"{quote}{cell}{quote}" if isinstance(cell, str) else str(cell) for cell in cells
        )

    head, tail = ([], "") if note is None else (["note"], delimiter + note)
    rows = [line([str(name), *row]) + tail for name, row in zip(names, BODY, strict=True)]
    return "\n".join([line(PLAIN[0] + head), *rows, ""])


def with_notes(notes, delimiter=",", at=5):
    """A column of free text, written as given, in the rows that `notes` has a key for."""
    cells = ["note", *(notes.get(row, "ok") for row in range(len(BODY)))]
    rows = ([*row[:at], cell, *row[at:]] for row, cell in zip(PLAIN, cells, strict=True))
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def zipped(files, method=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(rows):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append([None if cell == "" else cell for cell in row])
    book.save(saved)
    return saved.getvalue()


def statistical(kind, frame, **options):
    with tempfile.TemporaryDirectory() as folder:
        getattr(pyreadstat, f"write_{kind}")(frame, path := Path(folder, "data"), **options)
        return path.read_bytes()


def from_pandas_to_stata(version):
    saved = io.BytesIO()
    FRAME.astype({"hours": "float32", "shift": "category"}).to_stata(
        saved, write_index=False, version=version
    )
    return saved.getvalue()


CODED = FRAME.assign(shift=[2 - row[3] for row in NUMBERS])
LABELS = {"variable_value_labels": {"shift": {2: "Days", 1: "Nights"}, "energy": {-3: "spent", 3: "fresh"}}}
CODES = ["Q1", "Q2", "Q3_1", "Q4"]
QUALTRICS = as_text(qualtrics())
PAIRS = list(zip(NAMES, TEXTS, strict=True))

SAVED = {
    "plain": as_text(PLAIN),
    "qualtrics": QUALTRICS,
    "qualtrics, two rows": as_text(qualtrics(depth=2)),
    "qualtrics, utf-16 tabs": as_text(qualtrics(), "\t", "\r\n").encode("utf-16"),
    "qualtrics, numbered": as_text(qualtrics(CODES, texts=[*TEXTS[:3], f"{TEXTS[3]} - Selected Choice"])),
    "qualtrics, some renamed": as_text(qualtrics([*NAMES[:2], *CODES[2:]], depth=2)),
    "qualtrics, old ids": as_text(qualtrics()).replace('""', "'"),
    "qualtrics, long wording": as_text(qualtrics(texts=["Read this.\n" * 150, *TEXTS[1:]])),
    "qualtrics, joined": as_text(qualtrics()[:6]) + as_text([*qualtrics()[:3], *qualtrics()[6:]]),
    "qualtrics, blank rows": QUALTRICS.replace("\n", "\n\n"),
    "qualtrics, own columns removed": as_text([row[3:] for row in qualtrics()]),
    "qualtrics, no wording": as_text([row for at, row in enumerate(qualtrics()) if at != 1]),
    "qualtrics, workbook": workbook(qualtrics(depth=2)),
    "surveymonkey": as_text(surveymonkey()),
    "surveymonkey, worded": as_text(surveymonkey(TEXTS)),
    "surveymonkey, matrix": as_text(surveymonkey(["About you", "", "", "shift"], [*NAMES[:3], "Response"])),
    "surveymonkey, ids removed": as_text([row[2:] for row in surveymonkey()]),
    "surveymonkey, workbook": workbook(surveymonkey()),
    "wording": headed(TEXTS),
    "wording, numbered": headed(f"{at}. {text}" for at, text in enumerate(TEXTS, 1)),
    "wording, as R names": headed("".join(c if c.isalnum() else "." for c in text) for text in TEXTS),
    **{
        f"code and question, {form!r}": headed(form.format(*pair) for pair in PAIRS)
        for form in ("{}. {}", "{}: {}", "{} - {}", "[{}] {}", "{}\n{}", "{1} [{0}]", "{}. Reworded since?")
    },
    "zip": zipped({"rest/": "", "rest/a.csv": QUALTRICS, "__MACOSX/rest/._a.csv": "\0\5"}),
    "zip of a workbook": zipped({"a.xlsx": workbook(PLAIN)}),
    "zip of spss": zipped({"a.sav": statistical("sav", FRAME)}),
    "gzip": gzip.compress(QUALTRICS.encode("utf-16")),
    "bzip2": bz2.compress(QUALTRICS.encode()),
    "xz": lzma.compress(QUALTRICS.encode()),
    "r": from_r(),
    "r, spaces": from_r(" "),
    "r, unquoted": from_r("\t", quote=""),
    "r, a subset": from_r(names=[12, 3, 40, 5, 6, 77, 8, 9]),
    "r, named rows": from_r(";", names="abcdefgh"),
    "r, empty last column": from_r(note=""),
    "r, escaped quotes": from_r(note=r'"a \"b\", c"'),
    "r, write.csv": as_text(
        [["", *PLAIN[0]], *([at, *row] for at, row in enumerate(BODY))], quoting=csv.QUOTE_NONNUMERIC
    ),
    **{
        f"free text at {at}": with_notes(
            {
                0: r'"he is 6\""',
                1: r'"said \"no, never\" twice"',
                2: r'"C:\data\"',
                3: '"one, two, three\nfour, 5, six, seven, eight, nine"',
                4: '"two \\"lines\\",\nhere"',
                5: r'"\"yes\",\"no\""',
                6: 'about 6" tall',
            },
            at=at,
        )
        for at in (0, 2, 5)
    },
    "apostrophes": as_text(PLAIN).replace(",-", ",'-").replace(",day", ",'day"),
    "formulas for text": as_text(
        [PLAIN[0], *([row[0], *(f'="{cell}"' for cell in row[1:])] for row in BODY)]
    ),
    "stata": statistical("dta", CODED, **LABELS),
    "stata 10": from_pandas_to_stata(114),
    "stata 15": from_pandas_to_stata(119),
    "spss": statistical("sav", CODED, **LABELS),
    "spss, compressed": statistical("sav", CODED, compress=True, **LABELS),
    "spss, by wording": statistical(
        "sav", FRAME.set_axis(["who", *CODES], axis=1), column_labels=["Id", *TEXTS]
    ),
    "parquet": FRAME.to_parquet(),
    "parquet, other types": FRAME.astype(
        {"hours": "float32", "naps": "UInt8", "shift": "category"}
    ).to_parquet(row_group_size=3),
}
