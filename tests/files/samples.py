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


# A second study, with worded questions, for the forms in which survey tools save one.
WORDED_TEXT = """\
name = "rest"
title = "Rest and work"
consent = "You may stop at any time."

[privacy]
epsilon = 1.0

[payment]
currency = "EUR"
min = 0.50
max = 2.00

[rounds]
min_reports = 8

[[questions]]
name = "hours"
text = "On a usual night, how many hours do you sleep?"
min = 2
max = 14
unit = "hours"

[[questions]]
name = "naps"
text = "How many naps did you take last week?"
min = 0
max = 20

[[questions]]
name = "energy"
text = 'From -3 ("spent") to 3, how do you feel?'
min = -3
max = 3

[[questions]]
name = "shift"
text = "Which shift do you mostly work?"
levels = ["day", "night"]
labels = ["Days", "Nights"]

[[models]]
name = "naps"
family = "poisson"
formula = "naps ~ hours + energy + shift"
"""
WORDED = Study.model_validate(tomllib.loads(WORDED_TEXT))
NAMES = [question.name for question in WORDED.questions]
TEXTS = [question.text for question in WORDED.questions]
ANSWERS = [
    [7.5, 0, 2, "day"],
    [5, 4, -1, "night"],
    [8, 0, 3, "day"],
    [6.1, 2, -3, "night"],
    [9, 1, 0, "day"],
    [4, 6, -2, "night"],
    [7, 0, 1, "night"],
    [6, 3, -1, "day"],
]
NUMBERS = [[*row[:3], int(row[3] == "night")] for row in ANSWERS]
IDS = [f"R_{at}x" for at in range(len(ANSWERS))]
