"""Paying agents, and checking the books."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from tglm_dist.cli.operator.operating import HERE, Dir, command, connect
from tglm_dist.cli.output import Json, note, print_json, progress
from tglm_dist.errors import InputError
from tglm_dist.workflows.figures import money

if TYPE_CHECKING:
    from tglm_dist.workflows.payout_files import Written


def export(
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="By default payouts-BATCH.csv.")] = None,
    batch: Annotated[int | None, typer.Option(min=1, help="Write an earlier batch again.")] = None,
    after_restore: Annotated[
        bool, typer.Option("--after-restore", help="You will check the batch against those already paid.")
    ] = False,
    format: Annotated[
        Literal["csv", "prolific", "paypal"],
        typer.Option(help="Prolific's bulk bonuses, or PayPal's Payouts, in as many files as they need."),
    ] = "csv",
    decimal: Annotated[
        Literal[".", ","], typer.Option(help="For PayPal: the decimal mark of your account's country.")
    ] = ".",
    with_synthetic: Annotated[
        bool,
        typer.Option(
            "--with-synthetic", help="Also list the respondents of `tglm fleet`, to see a whole file."
        ),
    ] = False,
    folder: Dir = HERE,
    json: Json = False,
) -> None:
    """Write what is owed as CSV. Until you confirm the batch, exporting again gives the same file."""
    from tglm_dist.workflows.payouts import export_batch

    if decimal != "." and format != "paypal":
        raise InputError("only PayPal's files take a decimal comma; leave out --decimal")
    if out and out.is_dir():
        raise InputError(f"{out} is a folder; name a file with --out")
    with connect(folder) as operator, progress() as update:
        update("Adding up", 0, None)
        exported = export_batch(
            operator,
            out,
            batch=batch,
            after_restore=after_restore,
            format=format,
            decimal=decimal,
            with_synthetic=with_synthetic,
        )
    if exported is None:
        if json:
            nothing: dict[str, object] = {
                "batch": None,
                "file": None,
                "confirmed": False,
                "payouts": 0,
                "totals": {},
            }
            counts = {"withheld": 0, "synthetic": 0, "waiting_rounds": 0, "first_exported_at": None}
            print_json(nothing | {"files": [], "rest": None, "revealing": []} | counts)
        else:
            print("Nothing is owed.")
        return
    owed, whole, files, rest = exported.owed, exported.whole, exported.files, exported.rest
    if json:
        print_json(
            {
                "batch": owed.batch,
                "file": str(files[0].path) if len(files) == 1 else None,
                "confirmed": owed.confirmed,
                "payouts": whole.count,
                "totals": whole.totals,
                "files": [_summary(file) for file in files],
                "rest": _summary(rest) if rest else None,
                "revealing": owed.revealing,
                **owed.model_dump(include={"withheld", "synthetic", "waiting_rounds", "first_exported_at"}),
            }
        )
    else:
        for path, tally in [*files, rest] if rest else files:
            listed = "".join(f", {money(total, currency)}" for currency, total in tally.totals.items())
            part = "batch" if tally.count == whole.count else "part of batch"
            print(f"Wrote {part} {owed.batch} to {path}: {tally.count:,} payouts{listed}.")
        if not (files or rest):
            print(f"Batch {owed.batch} has nobody to pay.")
        step = "Once it is paid" if whole.count else "To move on"
        then = f"{step}: {command(folder, 'payouts', 'confirm', owed.batch)}"
        print("It is already marked as paid." if owed.confirmed else then)
    for text in exported.warnings():
        note(text)


def _summary(file: "Written") -> dict[str, object]:
    return {"file": str(file.path), "payouts": file.tally.count, "totals": file.tally.totals}


def confirm(
    batch: Annotated[int, typer.Argument(metavar="BATCH", min=1, help="The batch's number.")],
    folder: Dir = HERE,
    json: Json = False,
) -> None:
    """Mark a batch as paid, so that the next export moves on."""
    with connect(folder) as operator:
        operator.confirm_payouts(batch)
    if json:
        print_json({"batch": batch, "confirmed": True})
    else:
        print(f"Batch {batch} is marked as paid.")


def verify(folder: Dir = HERE, json: Json = False) -> None:
    """Reconcile reports, receipts and payouts. Fails if anything does not add up."""
    with connect(folder) as operator, progress() as update:
        update("Reconciling", 0, None)
        books = operator.verify_ledger()
    if json:
        print_json({"ok": not books.problems, **books.model_dump()})
    else:
        counts = books.model_dump(exclude={"problems"})
        print("Checked " + ", ".join(f"{what}: {count:,}" for what, count in counts.items()) + ".")
        print("\n".join(f"Problem: {problem}." for problem in books.problems) or "Everything adds up.")
    if books.problems:
        raise typer.Exit(1)
