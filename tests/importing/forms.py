"""Small forms in each tool's format, and people who fill in the imported study."""

import csv
import io
import json
import math
import tomllib
from pathlib import Path

import numpy as np
import openpyxl

from tglm_dist.study import rows
from tglm_dist.study.study_file import study_from_keys

REAL = Path(__file__).parents[3] / "shared" / "forms"

REDCAP = {
    "name": "Variable / Field Name",
    "form": "Form Name",
    "section": "Section Header",
    "type": "Field Type",
    "label": "Field Label",
    "choices": "Choices, Calculations, OR Slider Labels",
    "note": "Field Note",
    "validation": "Text Validation Type OR Show Slider Number",
    "min": "Text Validation Min",
    "max": "Text Validation Max",
    "identifier": "Identifier?",
    "logic": "Branching Logic (Show field only if...)",
    "required": "Required Field?",
    "matrix": "Matrix Group Name",
    "tags": "Field Annotation",
}


def as_csv(table, **options):
    text = io.StringIO()
    csv.writer(text, **options).writerows(table)
    return text.getvalue()


def field(name, kind="yesno", **keys):
    return {"name": name, "type": kind, "form": "main", "label": f"About {name}"} | keys


def redcap(*fields, **options):
    table = [REDCAP.values(), *([each.get(key, "") for key in REDCAP] for each in fields)]
    return as_csv(table, **options).encode()


def row(kind, name="", **keys):
    return {"type": kind, "name": name, "label": name and f"About {name}"} | keys


def options(name, *codes):
    return [{"list_name": name, "name": code, "label": f"Choice {code}"} for code in codes]


def xlsform(survey, choices=(), settings=None):
    book = openpyxl.Workbook()
    for title, table in {"survey": survey, "choices": choices, "settings": [settings or {}]}.items():
        sheet, header = book.create_sheet(title), list(dict.fromkeys(key for each in table for key in each))
        for cells in [header, *([each.get(key) for key in header] for each in table)]:
            sheet.append(cells)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


def displays(*labels):
    return {str(at): {"Display": label} for at, label in enumerate(labels, 1)}


def question(number, kind="MC", selector="SAVR", labels=("Yes", "No"), forced=False, rules=None, **keys):
    return {
        "QuestionID": f"QID{number}",
        "DataExportTag": f"Q{number}",
        "QuestionText": f"About number {number}?",
        "QuestionType": kind,
        "Selector": selector,
        "Choices": displays(*labels),
        "ChoiceOrder": list(range(1, len(labels) + 1)),
        "Validation": {"Settings": {"ForceResponse": "ON" if forced else "OFF"} | (rules or {})},
        "Language": [],
    } | keys


def bounded(low, high):
    limits = {"Min": str(low), "Max": str(high), "NumDecimals": "0"}
    return {"Type": "ContentType", "ContentType": "ValidNumber", "ValidNumber": limits}


def on(locator, operator="Selected", **keys):
    return {"LogicType": "Question", "LeftOperand": f"q://{locator}", "Operator": operator} | keys


def on_data(name, value):
    return {"LogicType": "EmbeddedField", "LeftOperand": name, "Operator": "EqualTo", "RightOperand": value}


def logic(*tests):
    return {
        "0": {str(at): test for at, test in enumerate(tests)} | {"Type": "If"},
        "Type": "BooleanExpression",
    }


def block(name):
    return {"Type": "Standard", "ID": name}


def branch(test, *flow):
    return {"Type": "Branch", "BranchLogic": logic(test), "Flow": list(flow)}


def data(**values):
    settings = [{"Type": "Custom", "Field": name, "Value": value} for name, value in values.items()]
    return {"Type": "EmbeddedData", "EmbeddedData": settings}


def qsf(blocks, flow=None, block_options=None, **elements):
    """A question's "skips" go to its block, where Qualtrics keeps them."""
    listed = [
        {
            "ID": name,
            "Description": name,
            "Options": (block_options or {}).get(name),
            "BlockElements": [
                {"Type": "Question", "QuestionID": each["QuestionID"], "SkipLogic": each.get("skips", [])}
                for each in own
            ],
        }
        for name, own in blocks.items()
    ]
    elements |= {"BL": listed, "FL": {"Type": "Root", "Flow": flow or list(map(block, blocks))}}
    found = [{"Element": kind, "Payload": payload} for kind, payload in elements.items()]
    found += [
        {"Element": "SQ", "PrimaryAttribute": each["QuestionID"], "Payload": each}
        for own in blocks.values()
        for each in own
    ]
    entry = {"SurveyName": "Trial", "SurveyLanguage": "EN"}
    return json.dumps({"SurveyEntry": entry, "SurveyElements": found}).encode()


def study_of(imported):
    return study_from_keys(tomllib.loads(imported.text), "the import")


def tables_of(imported):
    return {table["name"]: table for table in tomllib.loads(imported.text)["questions"]}


def reasons(imported):
    return {each.name: each.reason for each in imported.left_out}


def crowd(study, n, seed=0):
    """Rows on their paths, in which each optional question is declined by a quarter."""
    rng = np.random.default_rng(seed)
    drawn = [each.draw(rng, n) for each in study.elements]
    for element, answers in zip(study.elements, drawn, strict=True):
        if getattr(element, "optional", False):
            answers[rng.random(n) < 0.25] = math.nan
    return rows.follow(study, np.hstack(drawn))


def people(study, n, seed=0):
    """Each one's answers by name (a level, a number, a set of ticks or None), and what they were asked."""
    table = crowd(study, n, seed)
    for numbers, reached in zip(table, rows.asked(study, table), strict=True):
        answers, asked = {}, set()
        for place, value, was_asked in zip(study.questions, numbers, reached, strict=True):
            name = place.element if place.kind == "ticks" else place.name
            asked |= {name} if was_asked else set()
            if place.kind == "ticks":
                answers.setdefault(name, set()).update([place.name[len(name) + 1 : -1]] * int(value == 1))
            else:
                answers[name] = (
                    None if math.isnan(value) else place.levels[int(value)] if place.levels else value
                )
        yield answers, asked
