"""`tglm check`: what a study file and a table were read as."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tglm_dist.cli.output import Json, StudyFile, note, print_json, print_table
from tglm_dist.cli.reading import DecimalMark, Encoding, Missing, Sheet, SkipMissing, load_table

if TYPE_CHECKING:
    from tglm_dist.study.conditions import Mask
    from tglm_dist.study.questions import Place
    from tglm_dist.study.rows import Floats
    from tglm_dist.study.study import Study
    from tglm_dist.tables.reader import Table

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
# The rows with no answer of their own. Those under "otherwise" also count among the values.
_GAPS = {"declined": "declined", "not_asked": "not asked", "otherwise": "otherwise"}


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
    if reserve := study.reserve:
        _print_wrapped(
            f"Note: {100 * reserve.share:g}% of each budget is held in reserve, which adds noise to the "
            f"round's own results. Reports are kept for up to {reserve.period}, for `tglm round analyse`."
        )
    if not study.pays:
        print("Note: respondents are not paid. To pay them, give min and max under [payment].")


def _summary(study: "Study", table: "Table") -> dict[str, Any]:
    import dataclasses
    import hashlib

    from tglm_dist.study.rows import answered, asked, clamp

    columns = {
        question.name: _column_summary(question, values, reached, table.clamped.get(question.name, 0))
        for question, values, reached in zip(
            study.questions, table.rows.T, asked(study, table.rows).T, strict=True
        )
    }
    # A subset is of the clamped answers.
    rows = clamp(study, table.rows) if any(model.subset for model in study.models) else table.rows
    models = {
        model.name: {"n": int(answered(model, rows).sum()), "coefficients": model.coefficient_names}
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


def _column_summary(question: "Place", values: "Floats", reached: "Mask", clamped: int) -> dict[str, Any]:
    import numpy as np

    absent, declined = np.isnan(values), {}
    given = values[~absent] if question.can_be_absent else values
    if question.optional or (question.derived and (absent & reached).any()):
        declined["declined"] = int((absent & reached).sum())
    if question.skippable:
        declined["not_asked"] = int((absent & ~reached).sum())
        if stood_in := int((~absent & ~reached).sum()):
            declined["otherwise"] = stood_in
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
    for place, (name, column) in zip(study.questions, columns.items(), strict=True):
        if column.get("not_asked", 0) + column.get("otherwise", 0) == n:
            warnings.append(f"No row reaches {place.element!r}.")
        elif not (given := n - column.get("declined", 0) - column.get("not_asked", 0)):
            warnings.append(f"In {place.element if place.is_indicator else name!r}, every row declines.")
        elif "levels" in column:
            unused = [repr(level) for level, count in column["levels"].items() if not count]
            if unused and not (place.kind == "end" and column["levels"]["no"]):
                warnings.append(f"In {name!r}, no row has {' or '.join(unused)}.")
        elif column["clamped"] > given / 20:
            warnings.append(
                f"In {name!r}, {column['clamped'] / given:.0%} are clamped. Are the units the study's?"
            )
        elif column["min"] == column["max"] and given > 1:
            warnings.append(f"In {name!r}, every row has the same value.")
    for model in study.models:
        if (kept := models[model.name]["n"]) < n / 2:
            skips = model.subset or any(study.questions[at].skippable for at in model.needs)
            cause = "Conditions and declines" if skips else "Declines"
            warnings.append(f"{cause} leave the model {model.name!r} with {kept:,} of {n:,} rows.")
    return list(dict.fromkeys(warnings))


def _print_study(study: "Study") -> None:
    from tglm_dist.results.tabulate import wording
    from tglm_dist.results.wording import shortened

    if study.models:
        first, *others = study.models
        fits = " and ".join(dict.fromkeys(model.family for model in study.models))
        response = f"{len(study.models)} models" if others else f"the response {first.response.name!r}"
        method = "" if study.mechanism == "newton" else f", by the mechanism {study.mechanism!r}"
        print(f"Study {study.name!r}: {fits} regression{method}, with {response}.")
    else:
        print(f"Study {study.name!r}: summaries alone.")
    for key in ("title", "description", "consent", "closing", "contact"):
        if text := getattr(study, key):
            _print_wrapped(f"{key.capitalize()}: {text}")
    if study.languages:
        print(f"Languages: {', '.join(study.languages)}")
    _print_privacy(study)
    print("\nQuestions")
    for element in study.elements:
        first_phrase, *phrases = element.described()
        is_count = element.asks and element.name in study.whole and not element.places[0].whole
        phrases += ["marked"] * bool(element.places and element.span.start in study.marked)
        _print_wrapped(f"{element.name}: {'; '.join([first_phrase + ', whole' * is_count, *phrases])}", "  ")
        for text in filter(None, (*wording(element), getattr(element, "help", None))):
            _print_wrapped(shortened(text) if element.kind == "note" else text, "      ")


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
            facts += [
                f"share {model.share:g}",
                *["decides the payment"] * (study.scored and model is study.paid),
            ]
        if "models" in report:
            facts.append(f"can use {report['models'][model.name]['n']:,} of {report['n']:,} rows")
        _print_wrapped(f"{model.name}: {', '.join(facts)}", "  ")
        if model.formula:
            _print_wrapped(model.formula, "      ")
        if model.subset_text:
            _print_wrapped(f"Subset: {model.subset_text}", "      ")
        if model.offset:
            _print_wrapped(f"Exposure: {model.offset.question.name}", "      ")
        _print_wrapped(f"Coefficients: {', '.join(model.coefficient_names)}", "      ")
        if model.focus:
            _print_wrapped(f"Focus: {', '.join(focus(model))}", "      ")
        if not model.cut:
            _print_wrapped("No tail will be cut.", "      ")
    if study.summaries:
        listed = ", ".join(study.summaries.questions) or "every question"
        listed += "".join(f", by {study.questions[at].name}" for at in study.summarised_by)
        _print_wrapped(f"Summaries of {listed}, share {study.summaries.share:g}", "  ")
    if study.weight:
        _print_wrapped(f"All are weighted by {study.weight.name}.", "  ")
    print()


def _print_table_read(study: "Study", report: dict[str, Any]) -> None:
    layout = report["layout"]
    print(f"Read {report['n']:,} rows from {_source(layout)}.")
    if layout["ignored_columns"]:
        print(f"Columns not used: {', '.join(map(repr, layout['ignored_columns']))}.")
    pairs = list(zip(study.questions, report["columns"].values(), strict=True))
    _print_numbers([(place, found) for place, found in pairs if place.levels is None])
    _print_levels(pairs, report["n"])
    print(f"\nValues that will be clamped to the bounds: {sum(report['clamped'].values()):,}.")


def _print_numbers(pairs: list[tuple["Place", dict[str, Any]]]) -> None:
    gaps = [key for key in _GAPS if any(key in found for _, found in pairs)]
    rows = [
        (
            place.name,
            " to ".join(map(_figure, place.bounds)) + (f" {place.unit}" if place.unit else ""),
            *("" if found[key] is None else _figure(found[key]) for key in ("min", "mean", "max")),
            found["clamped"],
            *map(found.get, gaps),
        )
        for place, found in pairs
    ]
    if rows:
        print()
        print_table(
            ["column", "bounds", "min", "mean", "max", "clamped", *map(_GAPS.__getitem__, gaps)], rows
        )


def _print_levels(pairs: list[tuple["Place", dict[str, Any]]], n: int) -> None:
    counts: dict[str, dict[str, int]] = {}
    gaps: dict[str, dict[str, int]] = {}
    for place, found in pairs:
        if place.levels is None:
            continue
        name, levels = place.name, found["levels"]
        if place.is_indicator and not place.derived:
            # A line for each tick.
            name, levels = place.element, {place.name[len(place.element) + 1 : -1]: levels["yes"]}
        counts.setdefault(name, {}).update(levels)
        gaps[name] = {f"({word})": found[key] for key, word in _GAPS.items() if key in found}
    rows = [
        ("" if index else name, level, count, f"{count / n:.1%}")
        for name in counts
        for index, (level, count) in enumerate([*counts[name].items(), *gaps[name].items()])
    ]
    if rows:
        print()
        print_table(["column", "level", "rows", "share"], rows)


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


def _figure(value: float) -> str:
    # No thousands separators: this table is where people look to see how theirs were read.
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e16 else f"{value:.5g}"
