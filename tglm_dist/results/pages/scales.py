"""Numbers as text, and as positions along an axis."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self


def figure(value: float, digits: int = 3) -> str:
    """Rounded for reading, with an exponent only where plain digits would be too many."""
    if not math.isfinite(value):
        return "not a number" if math.isnan(value) else "∞" if value > 0 else "−∞"
    if value == 0:
        return "0"
    if 1e-6 <= abs(value) < 1e9:
        text = f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"
        power = ""
    else:
        text, exponent = f"{value:.{digits - 1}e}".split("e")
        power = f"e{int(exponent)}"
    text = text.rstrip("0").rstrip(".") if "." in text else text
    return (text + power).replace("-", "−")


def digits_to_tell(low: float, high: float) -> int:
    """Enough significant digits for two close numbers to look different."""
    if not low < high or not math.isfinite(high - low):
        return 3
    return min(9, max(3, 2 + math.floor(math.log10(max(abs(low), abs(high)) / (high - low)))))


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: tuple[float, ...]
    log: bool = False

    @classmethod
    def around(cls, values: Iterable[float | None], *, log: bool = False, steps: int = 4) -> Self:
        """From one round number to another, in at most `steps` steps, past every value it can show."""
        shown = [value for value in values if value is not None and _can_show(value, log)] or [1.0]
        low, high = min(shown), max(shown)
        if log:
            first = math.floor(math.log10(low))
            last = max(first + 1, math.ceil(math.log10(high)))
            powers = range(first, last + 1, math.ceil((last - first) / steps))
            return cls(10.0**first, 10.0**last, tuple(10.0**power for power in powers), log=True)
        if high - low <= 1e-7 * abs(high) + 1e-300:
            margin = abs(high) / 10 if abs(high) > 1e-290 else 1
            low, high = low - margin, high + margin
        step = round_up((high - low) / steps)
        while math.ceil(high / step) - math.floor(low / step) > steps:
            step = round_up(step * 1.1)
        ticks = tuple(step * count for count in range(math.floor(low / step), math.ceil(high / step) + 1))
        return cls(ticks[0], ticks[-1], ticks)

    @classmethod
    def counting(cls, first: float, last: float, *, steps: int = 4) -> Self:
        """From one whole number to another, such as rounds, with no margin."""
        if first == last:
            return cls(first - 1, last + 1, (first,))
        step = max(1, round_up((last - first) / steps))
        counts = range(math.ceil(first / step), math.floor(last / step) + 1)
        return cls(first, last, tuple(step * count for count in counts))

    @classmethod
    def about_zero(cls, values: Iterable[float | None]) -> Self:
        sizes = (abs(value) for value in values if value is not None and _can_show(value, log=False))
        reach = round_up(max(sizes, default=0) or 1)
        return cls(-reach, reach, (-reach, 0, reach))

    def shows(self, value: float) -> bool:
        return _can_show(value, self.log)

    def at(self, value: float) -> float:
        """Percent along the axis. What lies beyond it goes to the nearer end."""
        value = min(self.high, max(self.low, value))
        if self.log:
            return round(100 * math.log(value / self.low) / math.log(self.high / self.low), 2)
        return round(100 * (value - self.low) / (self.high - self.low), 2)

    @property
    def labels(self) -> list[tuple[float, str]]:
        digits = 1 + digits_to_tell(self.low, self.high)
        return [(self.at(tick), _short(tick, digits)) for tick in self.ticks]


def round_up(size: float) -> float:
    """The least of 1, 2, 5, 10, 20, … (or their tenths, and so on) that reaches a positive size."""
    power = 10.0 ** math.floor(math.log10(max(size, 1e-300)))
    return next((power * factor for factor in (1, 2, 5) if power * factor >= size), power * 10)


def _can_show(value: float, log: bool) -> bool:
    return 1e-150 < value < 1e150 if log else abs(value) < 1e150


def _short(tick: float, digits: int) -> str:
    for size, suffix in ((1e6, "M"), (1e3, "k")):
        if max(size, 1e4) <= abs(tick) < 1e9:
            return figure(tick / size, digits) + suffix
    return figure(tick, digits)


def span_of(value: float, low: float, high: float) -> tuple[str, str, str]:
    """An estimate and its interval's ends, with the same decimals: enough to tell the ends apart."""
    size, width = max(abs(value), abs(low), abs(high)), high - low
    if not (1e-5 < size < 1e9 and width > 1e-8):
        digits = digits_to_tell(low, high)
        return figure(value, digits), figure(low, digits), figure(high, digits)
    decimals = max(1 - math.floor(math.log10(width)), 2 if abs(value) < 10 else 1 if abs(value) < 100 else 0)
    first, second, third = (f"{each:,.{decimals}f}".replace("-", "−") for each in (value, low, high))
    return first, second, third


def ratio_ticks(low: float, high: float) -> list[tuple[float, str]]:
    """Logs of a few round ratios, with their labels. They include 1, and reach past two logs if they can."""
    ladders = [[1 + step * k for k in range(-4, 5)] for step in (0.01, 0.02, 0.05, 0.1)]
    ladders += [[0.25, 0.5, 0.7, 1, 1.5, 2, 3], [0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20]]
    ladders += [[base**k for k in range(-4, 5)] for base in (10.0, 1e3, 1e10)]
    for ladder in ladders:
        logs = list(map(math.log, ladder))
        first = max((at for at, log in enumerate(logs) if log <= min(low, 0)), default=0)
        last = min((at for at, log in enumerate(logs) if log >= max(high, 1e-9)), default=len(logs) - 1)
        if logs[0] <= low and high <= logs[-1] and last - first <= 5:
            break
    return [(logs[at], figure(ladder[at])) for at in range(first, last + 1)]
