"""One small study and its table, with the rows worked out separately."""

import csv
import io
import tomllib

from tglm_dist.study.study import Study

STUDY_TEXT = """\
name = "dépenses"
family = "linear"

[privacy]
epsilon = 1.0

[payment]
currency = "EUR"
min = 0.50
max = 2.00

[response]
name = "spend"
min = -100
max = 500000

[[features]]
name = "âge"
min = 18
max = 100

[[features]]
name = "insured"
levels = ["0", "1"]

[[features]]
name = "home_town"
levels = ["Zürich", "Genève", "None"]
"""
STUDY = Study.model_validate(tomllib.loads(STUDY_TEXT))
HEADER = ["spend", "âge", "insured", "home_town"]
CELLS = [
    ["80.5", "49", "0", "Zürich"],
    ["22898", "104", "1", "Genève"],
    ["-12.125", "26", "1", "None"],
    ["1400000.25", "17", "0", "Zürich"],
]
ROWS = [[80.5, 49, 0, 0], [22898, 104, 1, 1], [-12.125, 26, 1, 2], [1400000.25, 17, 0, 0]]


def as_text(rows=(HEADER, *CELLS), delimiter=",", end="\n", **dialect):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=end, **dialect).writerows(rows)
    return text.getvalue()


def with_column(index, cells):
    return [
        HEADER,
        *([*row[:index], cell, *row[index + 1 :]] for row, cell in zip(CELLS, cells, strict=True)),
    ]


def save(folder, content, name="data.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def study_of(response, *features, family="linear"):
    terms = tomllib.loads(STUDY_TEXT)
    return Study.model_validate(terms | {"family": family, "response": response, "features": features})
