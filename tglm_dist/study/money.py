"""Money is integer millionths of the currency. Decimals appear only where people read or write it."""

from decimal import Decimal

MILLION = 1_000_000
# ISO 4217's code for "no currency", which a study with no payment has.
NO_CURRENCY = "XXX"


def to_millionths(amount: Decimal) -> int:
    return int(amount * MILLION)


def from_millionths(millionths: int) -> Decimal:
    return Decimal(millionths) / MILLION


def minor_digits(currency: str) -> int:
    """Digits after the point in the currency's smallest unit: 2 for USD, 0 for JPY."""
    from iso4217 import Currency  # Parses its table on import.

    if currency == NO_CURRENCY:
        return 0
    try:
        digits: int | None = Currency(currency).exponent
    except ValueError:
        digits = None
    if digits is None:
        raise ValueError(f"'{currency}' is not an ISO 4217 currency; use a code such as USD or EUR")
    return digits


def minor_unit(currency: str) -> int:
    """In millionths."""
    return int(MILLION // 10 ** minor_digits(currency))
