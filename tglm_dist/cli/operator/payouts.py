"""Paying agents, and checking the books."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from tglm_dist.cli.operator.operating import HERE, Dir, command, connect
from tglm_dist.cli.output import Json, money, note, print_json, progress, when
from tglm_dist.errors import InputError

if TYPE_CHECKING:
    from tglm_dist.cli.operator.payout_files import Written
    from tglm_dist.client.statuses import PayoutBatch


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
        typer.Option("--with-synthetic", help="Also list the agents of `tglm fleet`, to see a whole file."),
    ] = False,
    folder: Dir = HERE,
    json: Json = False,
) -> None:
    """Write what is owed as CSV. Until you confirm the batch, exporting again gives the same file."""
    from tglm_dist.cli.operator.payout_files import SERVICES, Tally, write_for, write_plain

    if decimal != "." and format != "paypal":
        raise InputError("only PayPal's files take a decimal comma; leave out --decimal")
    if out and out.is_dir():
        raise InputError(f"{out} is a folder; name a file with --out")
    with connect(folder) as operator, progress() as update:
        update("Adding up", 0, None)
        owed, payouts = operator._exporting(batch, after_restore, with_synthetic)
        whole, service, rest = Tally(), SERVICES.get(format), None
        if owed and service:
            path = out or Path(f"payouts-{owed.batch}-{format}.csv")
            files, rest = write_for(service, path, owed.batch, whole.of(payouts), decimal)
        elif owed:
            files = [write_plain(out or Path(f"payouts-{owed.batch}.csv"), owed.batch, whole.of(payouts))]
    if owed is None:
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
    if service and rest:
        note(
            f"Warning: {service.name} cannot make {rest.tally.count:,} of these payouts, as it needs "
            f"{service.needs}. They are in {rest.path}; pay them another way before you confirm the batch."
        )
    if service and files:
        again = "This batch is marked as paid" if owed.confirmed else "Send each file once"
        note(f"{again}: {service.name} may pay a file again if it is sent again.")
    _warn(owed, with_synthetic)


def _summary(file: "Written") -> dict[str, object]:
    return {"file": str(file.path), "payouts": file.tally.count, "totals": file.tally.totals}


def _warn(owed: "PayoutBatch", with_synthetic: bool) -> None:
    if owed.first_exported_at is not None:
        advice = "It is marked as paid, so" if owed.confirmed else "If you have paid it, confirm it, and"
        note(
            f"Warning: batch {owed.batch} was exported before, at {when(owed.first_exported_at)}, and these "
            f"are the same payouts. {advice} do not pay it again."
        )
    if owed.waiting_rounds:
        note(f"Rounds waiting for the next batch: {owed.waiting_rounds:,}. Confirm the last one first.")
    if owed.synthetic and with_synthetic:
        note(f"Warning: {owed.synthetic:,} of these are synthetic agents. Do not pay this file.")
    elif owed.synthetic:
        note(f"Left out {owed.synthetic:,} synthetic agents from `tglm fleet`, as they stand for nobody.")
    if owed.from_backup and not owed.confirmed:
        covered = "; ".join(f"round {r.round} of '{r.study}', {r.state}" for r in owed.rounds)
        note(
            f"This batch is what a restored backup owed ({covered}). "
            "Pay only what you have not paid since that backup."
        )
    if owed.withheld:
        note(
            f"Revoked panel ids left out of this batch: {owed.withheld:,}. To pay one after all, reissue it, "
            f"export again with --batch {owed.batch}, and pay that line alone."
        )
    if owed.revealing:
        names = ", ".join(f"'{name}'" for name in owed.revealing)
        note(
            f"Warning: the amounts of {names} reveal answers: a person's amount alone can be enough to "
            "work them out. Show this only to those whom you trust with the answers, run `tglm round forget` "
            "once it is paid, and set payment.lottery for later rounds."
        )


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
