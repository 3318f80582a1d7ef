"""Paying agents, and checking the books."""

from collections import Counter
from decimal import Decimal
from pathlib import Path
from typing import Annotated

import typer

from tglm_dist.cli.operator.operating import HERE, Dir, connect
from tglm_dist.cli.output import Json, money, note, print_json, progress
from tglm_dist.cli.spreadsheet import write_csv


def export(
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="By default payouts-BATCH.csv.")] = None,
    batch: Annotated[int | None, typer.Option(min=1, help="Write an earlier batch again.")] = None,
    after_restore: Annotated[
        bool, typer.Option("--after-restore", help="You will check the batch against those already paid.")
    ] = False,
    folder: Dir = HERE,
    json: Json = False,
) -> None:
    """Write what is owed as CSV. Until you confirm the batch, exporting again gives the same file."""
    from tglm_dist.study.money import minor_digits

    with connect(folder) as operator, progress() as update:
        update("Adding up", 0, None)
        owed = operator.export_payouts(batch, after_restore=after_restore)
    if owed is None:
        if json:
            print_json({"batch": None, "file": None, "confirmed": False, "payouts": 0, "totals": {}})
        else:
            print("Nothing is owed.")
        return
    units: Counter[str] = Counter()
    for payout in owed.payouts:
        units[payout.currency] += payout.minor_units
    scale = {currency: -minor_digits(currency) for currency in units}
    path = out or Path(f"payouts-{owed.batch}.csv")
    rows = (
        (
            owed.batch,
            p.label,
            p.agent_id,
            p.currency,
            p.minor_units,
            Decimal(p.minor_units).scaleb(scale[p.currency]),
            p.reference,
        )
        for p in owed.payouts
    )
    write_csv(path, ("batch", "id", "agent_id", "currency", "minor_units", "amount", "reference"), rows)
    if owed.from_backup and not owed.confirmed:
        note("This batch is what a restored backup owed. Pay only what you have not paid since that backup.")
    totals = {currency: Decimal(total).scaleb(scale[currency]) for currency, total in units.items()}
    if json:
        summary = {"batch": owed.batch, "file": str(path), "confirmed": owed.confirmed}
        print_json(summary | {"payouts": len(owed.payouts), "totals": totals})
        return
    listed = "".join(f", {money(total, currency)}" for currency, total in totals.items())
    print(f"Wrote batch {owed.batch} to {path}: {len(owed.payouts):,} payouts{listed}.")
    print(
        "It is already marked as paid."
        if owed.confirmed
        else f"Once it is paid: tglm payouts confirm {owed.batch}"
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
