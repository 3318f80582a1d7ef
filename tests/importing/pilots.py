"""A pilot's table, as each tool exports it. Columns are named from the source, and not from the study."""

import csv
import io
import json
import re

import openpyxl

from tests.importing.forms import as_csv
from tests.importing.sources import Qualtrics


def cell(value):
    return "" if value is None else value if isinstance(value, str) else repr(float(value)).removesuffix(".0")


def dictionary(content):
    return list(csv.reader(io.StringIO(content.decode("utf-8-sig"))))[1:]


def survey_rows(content):
    header, *rest = openpyxl.load_workbook(io.BytesIO(content), read_only=True)["survey"].values
    rows = (
        {key: str(value).strip() for key, value in zip(header, each, strict=False) if value} for each in rest
    )
    return [row for row in rows if "type" in row]


def redcap(content, crowd):
    columns = {}
    for name, _, _, kind, _, choices, *_ in dictionary(content):
        if kind == "checkbox":
            for code in (each.partition(",")[0].strip() for each in choices.split("|")):
                column = f"{name}___{re.sub('[^a-z0-9]', '_', code.lower())}"
                columns[column] = [
                    int(code in each.get(name, ()) or each.get(column) == "1") for each in crowd
                ]
        elif kind != "descriptive":
            columns[name] = [cell(each.get(name)) for each in crowd]
    return as_csv([columns, *zip(*columns.values(), strict=True)])


def odk(content, crowd):
    columns, groups = {"SubmissionDate": ["2024-01-01"] * len(crowd)}, []
    for row in survey_rows(content):
        if re.match("begin[ _]", row["type"]):
            groups.append(row["name"])
        elif re.match("end[ _]", row["type"]):
            groups.pop()
        else:
            answers = (each.get(row["name"]) for each in crowd)
            cells = [" ".join(sorted(each)) if isinstance(each, set) else cell(each) for each in answers]
            columns["-".join([*groups, row["name"]])] = cells
    columns["KEY"] = [f"uuid:{at}" for at in range(len(crowd))]
    return as_csv([columns, *zip(*columns.values(), strict=True)])


def qualtrics(content, crowd, embedded=(), split=True):
    """With numeric values. If `split`, a tick-all has a column for each choice."""
    source, columns = Qualtrics(content), [("StartDate", "Start Date", ["2024-01-01"] * len(crowd))]
    blocks = (each for each in source.blocks.values() if each.get("Type") != "Trash")
    for name in (each.get("QuestionID") for block in blocks for each in block["BlockElements"]):
        if not name or (question := source.questions[name])["QuestionType"] == "DB":
            continue
        tag, text = question["DataExportTag"], re.sub("<.*?>", "", question["QuestionText"])
        key, recodes = (
            "Answers" if question["QuestionType"] == "Matrix" else "Choices",
            question.get("RecodeValues") or {},
        )
        choices = question.get(key) or {}
        codes = {recodes.get(code, code): own["Display"] for code, own in choices.items()}
        renamed = {word: recodes.get(code, code) for code, word in question.get("VariableNaming", {}).items()}
        rows = {tag: text}
        if key == "Answers" or question["Selector"] == "FORM":
            rows = {
                f"{tag}_{code}": f"{text} - {own['Display']}" for code, own in question["Choices"].items()
            }
        for row, words in rows.items():
            answers = [each.get(row) for each in crowd]
            if not (question["Selector"].startswith("MA") or question.get("SubSelector") == "MultipleAnswer"):
                columns.append((row, words, [renamed.get(each, cell(each)) for each in answers]))
            elif split:
                for code, label in codes.items():
                    columns.append(
                        (
                            f"{row}_{code}",
                            f"{words} - {label}",
                            ["1" * (code in (each or ())) for each in answers],
                        )
                    )
            else:
                columns.append((row, words, [",".join(sorted(each or ())) for each in answers]))
    columns += [(name, name, [each[name] for each in crowd]) for name in embedded]
    names, texts, cells = zip(*columns, strict=True)
    return as_csv(
        [names, texts, [json.dumps({"ImportId": name}) for name in names], *zip(*cells, strict=True)]
    )
