"""Times and amounts as people read them."""

import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from decimal import Decimal


def when(seconds: float | None) -> str:
    return "" if seconds is None else time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(seconds))


def money(amount: "Decimal | None", currency: str) -> str:
    """Every digit that the amount has, and at least those of the currency's minor unit."""
    from tglm_dist.study.money import NO_CURRENCY, minor_digits

    if amount is None or currency == NO_CURRENCY:
        return ""
    digits = max(minor_digits(currency), -int(amount.normalize().as_tuple().exponent))
    return f"{amount:,.{digits}f} {currency}"


def about(amount: "Decimal | None", currency: str) -> str:
    """In whole minor units, rounded down as a payout is. Less than one of them keeps its digits."""
    from tglm_dist.study.money import minor_digits

    if amount is None:
        return ""
    units = 10 ** minor_digits(currency)
    return money(amount * units // 1 / units or amount, currency)
