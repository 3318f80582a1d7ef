"""How commands speak: results on stdout, everything else on stderr, users' text never as markup."""

import json
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from tglm_dist.mechanism.estimate import Estimate
    from tglm_dist.study.study import Study

Json = Annotated[bool, typer.Option("--json", help="Print only JSON on stdout.")]
Html = Annotated[Path | None, typer.Option(metavar="FILE", help="Also write a self-contained page.")]
StudyFile = Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")]
DataFile = Annotated[Path, typer.Argument(metavar="DATA.csv", help="A table with one row per respondent.")]


def print_json(value: object) -> None:
    """Amounts of money become plain numbers."""
    print(json.dumps(value, allow_nan=False, default=float), flush=True)


def pasteable(words: Iterable[object], option: str, folder: Path, by_default: Path) -> str:
    return shlex.join(["tglm", *map(str, words), *([] if folder == by_default else [option, str(folder)])])


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 200)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, name in enumerate(header):
        table.add_column(name, justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*(_cell(value) for value in row))
    if title:
        console.print(title, style="bold")
    console.print(table)


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.4g}"
    return f"{value:,}" if type(value) is int else str(value)


def print_fit(study: "Study", estimate: "Estimate", truth: dict[str, dict[str, float]] | None = None) -> None:
    """`truth` has each model's true coefficients, by its name."""
    from tglm_dist.protocol.documents import mark_of
    from tglm_dist.results import prevalences, tabulate

    if mark := mark_of(estimate):
        print(f"{mark}\n")
    for model in study.models:
        fit, true = estimate.of(model.name), (truth or {}).get(model.name)
        rows = tabulate.coefficients(fit)
        columns: dict[str, Iterable[object]] = {"coefficient": [row.marked for row in rows]}
        if true:
            columns["true"] = true.values()
        columns["private"] = fit.coefficients.values()
        if fit.intervals:
            columns["std error"] = [row.std_error for row in rows]
            columns["95% interval"] = [f"{row.low:.4g} to {row.high:.4g}" for row in rows]
        if name := tabulate.ratio_name(model):
            ratios = [
                f"{ratio} ({span})" if span else ratio for _, ratio, span in tabulate.ratios(model, fit)
            ]
            columns[name] = [None] * model.intercept + ratios
        title = f"Model '{model.name}': a {tabulate.describe(model)}" if model.formula else None
        print_table(list(columns), zip(*columns.values(), strict=True), title)
        for text in (*tabulate.notes(model, fit), *tabulate.doubts(fit)):
            print(text)
        for text in fit.warnings:
            print(f"Warning: {text}")
        print()
    if estimate.summaries:
        print_table(*tabulate.short_sample(study, estimate), "The sample")
        print()
        header, answers = prevalences.short_table(study, estimate)
        if answers:
            print_table(header, answers, "Among those who answered")
            print()
    privacy = estimate.privacy
    delta = "" if privacy.delta is None else f", delta = {privacy.delta:g}"
    kind = tabulate.guarantee(privacy)
    print(f"{estimate.n:,} reports. Guarantee: {kind} (epsilon = {privacy.epsilon:g}{delta}).")
    if marks := tabulate.two_budgets(study, privacy):
        print(marks)
    if mark:
        print("That covers the round's release and all its follow-ups together.")


@contextmanager
def progress() -> Iterator[Callable[[str, int, int | None], None]]:
    """Yields `update(stage, done, total)`. Bars show on stderr, and only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda stage, done, total: None
        return
    from rich.console import Console
    from rich.progress import Progress, TaskID

    tasks: dict[str, TaskID] = {}
    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:

        def update(stage: str, done: int, total: int | None) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=total)
            bars.update(tasks[stage], completed=done, total=total)

        yield update
