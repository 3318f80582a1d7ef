"""Exporting a batch of payouts, and what whoever pays it must know."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from tglm_dist.client.operator import Operator
from tglm_dist.client.statuses import PayoutBatch
from tglm_dist.workflows.figures import when
from tglm_dist.workflows.payout_files import SERVICES, Service, Tally, Written, write_for, write_plain


@dataclass(frozen=True)
class Export:
    owed: PayoutBatch
    whole: Tally
    files: list[Written]
    # What the service cannot pay.
    rest: Written | None
    service: Service | None
    with_synthetic: bool

    def warnings(self) -> Iterator[str]:
        owed, files, rest, service = self.owed, self.files, self.rest, self.service
        if service and rest:
            yield (
                f"Warning: {service.name} cannot make {rest.tally.count:,} of these payouts, as it needs "
                f"{service.needs}. They are in {rest.path}; pay them another way before you confirm the "
                "batch."
            )
        if service and files:
            again = "This batch is marked as paid" if owed.confirmed else "Send each file once"
            yield (f"{again}: {service.name} may pay a file again if it is sent again.")
        if owed.first_exported_at is not None:
            advice = "It is marked as paid, so" if owed.confirmed else "If you have paid it, confirm it, and"
            yield (
                f"Warning: batch {owed.batch} was exported before, at {when(owed.first_exported_at)}, and "
                f"these are the same payouts. {advice} do not pay it again."
            )
        if owed.waiting_rounds:
            yield (f"Rounds waiting for the next batch: {owed.waiting_rounds:,}. Confirm the last one first.")
        if owed.synthetic and self.with_synthetic:
            yield (f"Warning: {owed.synthetic:,} of these are synthetic respondents. Do not pay this file.")
        elif owed.synthetic:
            yield (
                f"Left out {owed.synthetic:,} synthetic respondents of `tglm fleet`, who stand for nobody."
            )
        if owed.from_backup and not owed.confirmed:
            covered = "; ".join(f"round {r.round} of '{r.study}', {r.state}" for r in owed.rounds)
            yield (
                f"This batch is what a restored backup owed ({covered}). "
                "Pay only what you have not paid since that backup."
            )
        if owed.withheld:
            yield (
                f"Revoked panel ids left out of this batch: {owed.withheld:,}. To pay one after all, "
                f"reissue it, export again with --batch {owed.batch}, and pay that line alone."
            )
        if owed.revealing:
            names = ", ".join(f"'{name}'" for name in owed.revealing)
            yield (
                f"Warning: the amounts of {names} reveal answers: a person's amount alone can be enough to "
                "work them out. Show this only to those whom you trust with the answers, run "
                "`tglm round forget STUDY --round N` once it is paid, and set payment.lottery for later "
                "rounds."
            )


def export_batch(
    operator: Operator,
    out: Path | None = None,
    folder: Path = Path(),
    *,
    batch: int | None = None,
    after_restore: bool = False,
    format: str = "csv",
    decimal: str = ".",
    with_synthetic: bool = False,
) -> Export | None:
    """Writes to `out`, or else under the batch's number in `folder`. None if nothing is owed."""
    owed, payouts = operator._exporting(batch, after_restore, with_synthetic)
    if owed is None:
        return None
    whole, service, rest = Tally(), SERVICES.get(format), None
    if service:
        path = out or folder / f"payouts-{owed.batch}-{format}.csv"
        files, rest = write_for(service, path, owed.batch, whole.of(payouts), decimal)
    else:
        files = [write_plain(out or folder / f"payouts-{owed.batch}.csv", owed.batch, whole.of(payouts))]
    return Export(owed, whole, files, rest, service, with_synthetic)
