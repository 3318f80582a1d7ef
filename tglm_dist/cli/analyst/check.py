"""`tglm check`: what a study file and a table were read as."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tglm_dist.cli.output import Json, StudyFile, print_json, print_table
from tglm_dist.cli.reading import DecimalMark, Encoding, Missing, Sheet, SkipMissing, load_table

if TYPE_CHECKING:
    from tglm_dist.study.questions import Question
    from tglm_dist.study.rows import Floats
    from tglm_dist.study.study import Study
    from tglm_dist.tables.reader import Table

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}


def check(
    study_file: StudyFile,
    data: Annotated[Path | None, typer.Argument(metavar="[DATA.csv]", help="A table to read for it.")] = None,
    skip_missing: SkipMissing = False,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    sheet: Sheet = None,
    missing: Missing = None,
    as_json: Json = False,
) -> None:
    """Show what a study file and a table are read as, and how many values will be clamped.

    The figures about the table are exact, so they are as sensitive as the table itself.
    """
    from tglm_dist.study.study_file import load_study

    study = load_study(study_file)
    report: dict[str, Any] = {"study": study.model_dump(mode="json", exclude_none=True)}
    if data is not None:
        report |= _summary(study, load_table(study, data, skip_missing, encoding, decimal, sheet, missing))
    if as_json:
        print_json(report)
        return
    print(
        f"Study {study.name!r}: {study.family}, {study.mechanism}, with the response {study.response.name!r}."
    )
    if data is None:
        print_table(["column", "accepts"], [(column.name, _accepts(column)) for column in study.columns])
    else:
        _print_summary(study, report)


def _summary(study: "Study", table: "Table") -> dict[str, Any]:
    import dataclasses
    import hashlib

    columns = {
        column.name: _column_summary(column, values, table.clamped.get(column.name, 0))
        for column, values in zip(study.columns, table.rows.T, strict=True)
    }
    return {
        "n": len(table.rows),
        "skipped": table.skipped,
        "clamped": table.clamped,
        "columns": columns,
        "digest": hashlib.sha256(table.rows.astype("<f8", copy=False).data).hexdigest(),
        "layout": dataclasses.asdict(table.layout),
        "notes": table.notes,
        "warnings": _warnings(study, len(table.rows), columns),
    }


def _column_summary(column: "Question", values: "Floats", clamped: int) -> dict[str, Any]:
    if column.levels is not None:
        return {"levels": {level: int((values == index).sum()) for index, level in enumerate(column.levels)}}
    # Dividing first keeps the sum finite, however large the values.
    mean = float((values / len(values)).sum())
    return {"min": float(values.min()), "mean": mean, "max": float(values.max()), "clamped": clamped}


def _warnings(study: "Study", n: int, columns: dict[str, Any]) -> list[str]:
    warnings = []
    if n < study.rounds.min_reports:
        warnings.append(f"A round needs {study.rounds.min_reports:,} reports (rounds.min_reports).")
    if n > study.rounds.max_reports:
        warnings.append(f"A round takes at most {study.rounds.max_reports:,} reports (rounds.max_reports).")
    for name, column in columns.items():
        if "levels" in column:
            if unused := [repr(level) for level, count in column["levels"].items() if not count]:
                warnings.append(f"In {name!r}, no row has {' or '.join(unused)}.")
        elif column["clamped"] > n / 20:
            warnings.append(
                f"In {name!r}, {column['clamped'] / n:.0%} are clamped. Are the units the study's?"
            )
        elif column["min"] == column["max"] and n > 1:
            warnings.append(f"In {name!r}, every row has the same value.")
    return warnings


def _print_summary(study: "Study", report: dict[str, Any]) -> None:
    layout = report["layout"]
    form = (
        f"sheet {layout['sheet']!r}" if layout["sheet"] else f"text with {_DELIMITERS[layout['delimiter']]}"
    )
    print(f"Read {report['n']:,} rows from {form}, under the header on line {layout['header_line']}.")
    if layout["ignored_columns"]:
        print(f"Columns not used: {', '.join(map(repr, layout['ignored_columns']))}.")
    numbers, levels = [], []
    for column, found in zip(study.columns, report["columns"].values(), strict=True):
        if column.levels is None:
            figures = (_figure(found[key]) for key in ("min", "mean", "max"))
            numbers.append((column.name, _accepts(column), *figures, found["clamped"]))
        for index, (level, count) in enumerate(found.get("levels", {}).items()):
            levels.append(("" if index else column.name, level, count, f"{count / report['n']:.1%}"))
    if numbers:
        print()
        print_table(["column", "bounds", "min", "mean", "max", "clamped"], numbers)
    if levels:
        print()
        print_table(["column", "level", "rows", "share"], levels)
    print(f"\nValues that will be clamped to the bounds: {sum(report['clamped'].values()):,}.")
    for warning in report["warnings"]:
        print(f"Warning: {warning}")


def _accepts(column: "Question") -> str:
    return ", ".join(column.levels) if column.levels else " to ".join(map(_figure, column.bounds))


def _figure(value: float) -> str:
    # No thousands separators: this table is where people look to see how theirs were read.
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e16 else f"{value:.5g}"
