"""`tglm check`: what a study file and a table were read as."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tglm_dist.cli.output import Json, StudyFile, note, print_json, print_table
from tglm_dist.cli.reading import DecimalMark, Encoding, Missing, Sheet, SkipMissing, load_table

if TYPE_CHECKING:
    from tglm_dist.study.questions import Question
    from tglm_dist.study.rows import Floats
    from tglm_dist.study.study import Study
    from tglm_dist.tables.reader import Table

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}


def check(
    study_file: StudyFile,
    data: Annotated[Path | None, typer.Argument(metavar="[DATA]", help="A table to read for it.")] = None,
    skip_missing: SkipMissing = False,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    sheet: Sheet = None,
    missing: Missing = None,
    as_json: Json = False,
) -> None:
    """Show what a study file and a table are read as: questions, models, declines and clamping.

    The figures about the table are exact, so they are as sensitive as the table itself.
    """
    from tglm_dist.mechanism.claims import exposure
    from tglm_dist.study.study_file import load_study

    study = load_study(study_file)
    report: dict[str, Any] = {"study": study.model_dump(mode="json", exclude_none=True)}
    if data is not None:
        report |= _summary(study, load_table(study, data, skip_missing, encoding, decimal, sheet, missing))
    if as_json:
        print_json(report)
        # Without a table, the study is the only key.
        for caution in study.cautions if data is None else ():
            note(f"Warning: {caution}")
        return
    _print_study(study)
    _print_models(study, report)
    if data is not None:
        _print_table_read(study, report)
    for warning in report.get("warnings", study.cautions):
        print(f"Warning: {warning}")
    if exposed := exposure(study):
        _print_wrapped(f"Note: {exposed}")


def _summary(study: "Study", table: "Table") -> dict[str, Any]:
    import dataclasses
    import hashlib

    from tglm_dist.study.rows import answered

    columns = {
        question.name: _column_summary(question, values, table.clamped.get(question.name, 0))
        for question, values in zip(study.questions, table.rows.T, strict=True)
    }
    models = {
        model.name: {"n": int(answered(model, table.rows).sum()), "coefficients": model.coefficient_names}
        for model in study.models
    }
    n = len(table.rows)
    return {
        "n": n,
        "skipped": table.skipped,
        "clamped": table.clamped,
        "columns": columns,
        "models": models,
        "digest": hashlib.sha256(table.rows.astype("<f8", copy=False).data).hexdigest(),
        "layout": dataclasses.asdict(table.layout),
        "notes": table.notes,
        "warnings": study.cautions + _warnings(study, n, columns, models),
    }


def _column_summary(question: "Question", values: "Floats", clamped: int) -> dict[str, Any]:
    import numpy as np

    given = values[~np.isnan(values)] if question.optional else values
    declined = {"declined": len(values) - len(given)} if question.optional else {}
    if question.levels is not None:
        return {
            "levels": {level: int((given == at).sum()) for at, level in enumerate(question.levels)}
        } | declined
    if not len(given):
        return {"min": None, "mean": None, "max": None, "clamped": 0} | declined
    # Dividing first keeps the sum finite, however large the values.
    mean = float((given / len(given)).sum())
    return {"min": float(given.min()), "mean": mean, "max": float(given.max()), "clamped": clamped} | declined


def _warnings(study: "Study", n: int, columns: dict[str, Any], models: dict[str, Any]) -> list[str]:
    warnings = []
    if n < study.rounds.min_reports:
        warnings.append(f"A round needs {study.rounds.min_reports:,} reports (rounds.min_reports).")
    if n > study.rounds.max_reports:
        warnings.append(f"A round takes at most {study.rounds.max_reports:,} reports (rounds.max_reports).")
    for name, column in columns.items():
        if not (given := n - column.get("declined", 0)):
            warnings.append(f"In {name!r}, every row declines.")
        elif "levels" in column:
            if unused := [repr(level) for level, count in column["levels"].items() if not count]:
                warnings.append(f"In {name!r}, no row has {' or '.join(unused)}.")
        elif column["clamped"] > given / 20:
            warnings.append(
                f"In {name!r}, {column['clamped'] / given:.0%} are clamped. Are the units the study's?"
            )
        elif column["min"] == column["max"] and given > 1:
            warnings.append(f"In {name!r}, every row has the same value.")
    for name, model in models.items():
        if model["n"] < n / 2:
            warnings.append(f"Declines leave the model {name!r} with {model['n']:,} of {n:,} rows.")
    return warnings


def _print_study(study: "Study") -> None:
    first, *others = study.models
    fits = " and ".join(dict.fromkeys(model.family for model in study.models))
    response = (
        f", with {len(study.models)} models" if others else f", with the response {first.response.name!r}"
    )
    print(f"Study {study.name!r}: {fits}, {study.mechanism}{response}.")
    for key in ("title", "description", "consent", "contact"):
        if text := getattr(study, key):
            _print_wrapped(f"{key.capitalize()}: {text}")
    _print_privacy(study)
    print("\nQuestions")
    for at, question in enumerate(study.questions):
        optional = "; may be declined" * question.optional + "; marked" * (at in study.marked)
        codes = ", ".join(code if isinstance(code, str) else f"{code:.15g}" for code in question.missing)
        whole = ", whole" * (question.name in study.whole)
        _print_wrapped(
            f"{question.name}: {_accepts(question)}{whole}{optional}{codes and f'; no answer: {codes}'}", "  "
        )
        for text in filter(None, (question.text, question.help)):
            _print_wrapped(text, "      ")


def _print_privacy(study: "Study") -> None:
    from tglm_dist.results.tabulate import marks

    if privacy := study.privacy:
        _print_wrapped(f"Privacy: epsilon = {privacy.epsilon:g} for a respondent's whole report, each round.")
        if privacy.sensitive_epsilon is not None:
            _print_wrapped(marks(study, privacy.sensitive_epsilon, privacy.epsilon))


def _print_models(study: "Study", report: dict[str, Any]) -> None:
    from tglm_dist.results.tabulate import focus

    print("\nModels")
    for model in study.models:
        facts: list[str] = [model.family]
        if len(study.models) > 1 or study.summaries:
            facts += [f"share {model.share:g}", *["decides the payment"] * (model is study.models[0])]
        if "models" in report:
            facts.append(f"can use {report['models'][model.name]['n']:,} of {report['n']:,} rows")
        _print_wrapped(f"{model.name}: {', '.join(facts)}", "  ")
        if model.formula:
            _print_wrapped(model.formula, "      ")
        if model.offset:
            _print_wrapped(f"Exposure: {model.offset.question.name}", "      ")
        _print_wrapped(f"Coefficients: {', '.join(model.coefficient_names)}", "      ")
        if model.focus:
            _print_wrapped(f"Focus: {', '.join(focus(model))}", "      ")
        if not model.cut:
            _print_wrapped("No tail will be cut.", "      ")
    if study.summaries:
        print(f"  Summaries of every question, share {study.summaries.share:g}")
    print()


def _print_table_read(study: "Study", report: dict[str, Any]) -> None:
    layout = report["layout"]
    print(f"Read {report['n']:,} rows from {_source(layout)}.")
    if layout["ignored_columns"]:
        print(f"Columns not used: {', '.join(map(repr, layout['ignored_columns']))}.")
    declines = any(question.optional and not question.levels for question in study.questions)
    numbers, levels = [], []
    for question, found in zip(study.questions, report["columns"].values(), strict=True):
        if question.levels is None:
            figures = ("" if found[key] is None else _figure(found[key]) for key in ("min", "mean", "max"))
            numbers.append(
                (
                    question.name,
                    _accepts(question),
                    *figures,
                    found["clamped"],
                    *[found.get("declined")] * declines,
                )
            )
            continue
        counts = [*found["levels"].items(), *[("(declined)", found.get("declined"))] * question.optional]
        for index, (level, count) in enumerate(counts):
            levels.append(("" if index else question.name, level, count, f"{count / report['n']:.1%}"))
    if numbers:
        print()
        print_table(["column", "bounds", "min", "mean", "max", "clamped", *["declined"] * declines], numbers)
    if levels:
        print()
        print_table(["column", "level", "rows", "share"], levels)
    print(f"\nValues that will be clamped to the bounds: {sum(report['clamped'].values()):,}.")


def _source(layout: dict[str, Any]) -> str:
    from tglm_dist.tables.columnar import KINDS

    packed = f" (unpacked: {layout['unpacked']})" if layout["unpacked"] else ""
    if layout["format"] in KINDS:
        return KINDS[layout["format"]] + packed
    form = (
        f"sheet {layout['sheet']!r}" if layout["sheet"] else f"text with {_DELIMITERS[layout['delimiter']]}"
    )
    return f"{form}{packed}, under the header on line {layout['header_line']}"


def _print_wrapped(text: str, indent: str = "") -> None:
    for line in text.splitlines():
        print(
            textwrap.fill(
                line, 100, initial_indent=indent, subsequent_indent=indent + "  ", break_long_words=False
            )
        )


def _accepts(question: "Question") -> str:
    if question.levels is None:
        return " to ".join(map(_figure, question.bounds)) + (f" {question.unit}" if question.unit else "")
    pairs = zip(question.levels, question.labels or question.levels, strict=True)
    return ", ".join(level if label == level else f"{level} ({label})" for level, label in pairs)


def _figure(value: float) -> str:
    # No thousands separators: this table is where people look to see how theirs were read.
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e16 else f"{value:.5g}"
