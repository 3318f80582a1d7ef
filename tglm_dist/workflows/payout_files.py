"""A batch of payouts as files: in our own columns, or as a payment service takes them."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from tglm_dist.client.statuses import Payout
from tglm_dist.study.money import minor_digits
from tglm_dist.workflows.spreadsheet import write_csv

_HEADER = ("batch", "id", "agent_id", "currency", "minor_units", "amount", "reference")
# Neither starts as a formula does, nor has a semicolon, so `write_csv` leaves them as they are.
_EMAIL = re.compile(r"\w[\w.%+'-]*@[a-z0-9-]+(\.[a-z0-9-]+)+", re.ASCII | re.IGNORECASE)
_PROLIFIC_ID = re.compile("[0-9a-f]{24}")
# From developer.paypal.com/docs/reports/reference/paypal-supported-currencies.
_AT_PAYPAL = frozenset(
    [
        *("AUD", "BRL", "CAD", "CHF", "CNY", "CZK", "DKK", "EUR", "GBP", "HKD", "HUF", "ILS"),
        *("JPY", "MXN", "MYR", "NOK", "NZD", "PHP", "PLN", "SEK", "SGD", "THB", "TWD", "USD"),
    ]
)
# ISO 4217 gives these a minor unit, and PayPal does not.
_WHOLE_AT_PAYPAL = ("HUF", "TWD")


class Service(NamedTuple):
    name: str
    most_rows: int
    needs: str
    # Given the decimal mark. None for a payout that the service cannot make.
    row: Callable[[Payout, str], tuple[str, ...] | None]


class Tally:
    """How many payouts have gone by, and their total in each currency."""

    def __init__(self) -> None:
        self.count, self.totals = 0, defaultdict[str, Decimal](Decimal)

    def of(self, payouts: Iterable[Payout]) -> Iterator[Payout]:
        for payout in payouts:
            self.count += 1
            self.totals[payout.currency] += amount(payout)
            yield payout


class Written(NamedTuple):
    path: Path
    tally: Tally


def amount(payout: Payout) -> Decimal:
    return Decimal(payout.minor_units).scaleb(-minor_digits(payout.currency))


def _prolific(payout: Payout, mark: str) -> tuple[str, ...] | None:
    fits = _PROLIFIC_ID.fullmatch(payout.label) and payout.currency in ("GBP", "USD")
    return (payout.label, str(amount(payout))) if fits else None


def _paypal(payout: Payout, mark: str) -> tuple[str, ...] | None:
    due, whole = amount(payout), payout.currency in _WHOLE_AT_PAYPAL
    if payout.currency not in _AT_PAYPAL or not _EMAIL.fullmatch(payout.label) or (whole and due % 1):
        return None
    # The reference, cut to the 30 characters that PayPal allows. An agent's id has at most 16.
    reference = f"{payout.reference[:10]}{payout.currency}{payout.agent_id}"
    return (
        payout.label,
        str(int(due) if whole else due).replace(".", mark),
        payout.currency,
        reference,
        "",
        "PAYPAL",
    )


SERVICES = {
    "prolific": Service("Prolific", 200, "a Prolific id, and GBP or USD", _prolific),
    "paypal": Service(
        "PayPal",
        5000,
        "an e-mail address as the id, one of its own currencies, and whole amounts of HUF or TWD",
        _paypal,
    ),
}


def write_plain(path: Path, batch: int, payouts: Iterable[Payout]) -> Written:
    """It holds none of them, so a batch of any size can be written."""
    tally = Tally()
    rows = (
        (batch, p.label, p.agent_id, p.currency, p.minor_units, amount(p), p.reference)
        for p in tally.of(payouts)
    )
    write_csv(path, _HEADER, rows)
    return Written(path, tally)


def write_for(
    service: Service, path: Path, batch: int, payouts: Iterable[Payout], mark: str
) -> tuple[list[Written], Written | None]:
    """The service's files, and a plain one of what it cannot pay. Each payout is in exactly one of them."""
    taken: defaultdict[str, list[Payout]] = defaultdict(list)
    rest: list[Payout] = []
    for payout in payouts:
        (taken[payout.currency] if service.row(payout, mark) else rest).append(payout)
    files = []
    for currency, lines in taken.items():
        starts = range(0, len(lines), service.most_rows)
        for number, start in enumerate(starts, 1):
            name = (
                path.stem
                + f"-{currency}" * (len(taken) > 1)
                + f"-{number}of{len(starts)}" * (len(starts) > 1)
            )
            files.append(file := Written(path.with_stem(name), Tally()))
            part = file.tally.of(lines[start : start + service.most_rows])
            write_csv(file.path, None, (service.row(payout, mark) or () for payout in part))
    return files, write_plain(path.with_stem(f"{path.stem}-rest"), batch, rest) if rest else None
