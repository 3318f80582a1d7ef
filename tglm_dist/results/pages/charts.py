"""Charts, laid out in percent of their box, so that they stretch to any screen while their text does not."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from tglm_dist.results.pages.scales import Axis, digits_to_tell, figure, ratio_ticks

# With more points than this, dots would hide the line.
_MAX_DOTS = 24


@dataclass(frozen=True)
class Interval:
    """One row of a forest plot."""

    label: str
    value: float
    low: float | None = None
    high: float | None = None
    # Neighbouring rows with the same `scale` share an axis.
    scale: str = ""
    # The level that its neighbours are differences from.
    reference: bool = False
    # For a plot of ratios: the value and the interval as they are written. The numbers above are then logs.
    ratios: tuple[str, str] | None = None


@dataclass(frozen=True)
class Series:
    """A line, with a band from `low` to `high` if both are given."""

    label: str
    x: Sequence[float]
    y: Sequence[float]
    low: Sequence[float] = ()
    high: Sequence[float] = ()


def forest(intervals: Sequence[Interval]) -> list[dict[str, Any]]:
    """Runs of rows, each with its axis. Where there are several, zero is in the middle of all."""
    runs = [list(run) for _, run in itertools.groupby(intervals, key=lambda interval: interval.scale)]
    laid_out = []
    for run in runs:
        values = [0, *(value for row in run for value in (row.value, row.low, row.high))]
        axis = Axis.about_zero(values) if len(runs) > 1 else Axis.around(values)
        ticks = axis.labels
        if any(row.ratios for row in run):
            reach = max(abs(value) for value in values if value is not None)
            logs = ratio_ticks(-reach, reach)
            reach = max(-logs[0][0], logs[-1][0])
            axis = Axis(-reach, reach, ())
            ticks = [(axis.at(tick), label) for tick, label in (logs[0], (0, "1"), logs[-1])]
        laid_out.append({"zero": axis.at(0), "ticks": ticks, "rows": [_row(row, axis) for row in run]})
    return laid_out


def _row(interval: Interval, axis: Axis) -> dict[str, Any]:
    value, low, high = interval.value, interval.low, interval.high
    row: dict[str, Any] = {"label": interval.label, "at": None if math.isnan(value) else axis.at(value)}
    row["reference"] = interval.reference
    if low is None or high is None:
        return row | {
            "value": "reference" if interval.reference else (interval.ratios or [figure(value)])[0],
            "span": None,
            "hollow": False,
        }
    digits = digits_to_tell(low, high)
    shown, span = interval.ratios or (
        figure(value, digits),
        f"{figure(low, digits)} to {figure(high, digits)}",
    )
    return row | {
        "value": shown,
        "span": (axis.at(low), axis.at(high)),
        "range": f"({span})",
        "hollow": low <= 0 <= high,
    }


def plot(series: Sequence[Series], log_x: bool, log_y: bool, reference: float | None) -> dict[str, Any]:
    xs = [x for line in series for x in line.x]
    if xs and not log_x and all(float(x).is_integer() for x in xs):
        across = Axis.counting(min(xs), max(xs))
    else:
        across = Axis.around(xs, log=log_x)
    up = Axis.around(
        [reference, *(y for line in series for y in (*line.y, *line.low, *line.high))], log=log_y
    )

    def points(xs: Sequence[float], ys: Sequence[float]) -> list[tuple[float, float]]:
        pairs = zip(xs, ys, strict=True) if len(ys) else ()
        return [(across.at(x), round(100 - up.at(y), 2)) for x, y in pairs if across.shows(x) and up.shows(y)]

    lines = []
    for line in series:
        path = points(line.x, line.y)
        band = points(line.x, line.low) + points(line.x, line.high)[::-1]
        dots = path if len(path) <= _MAX_DOTS else []
        lines.append({"label": line.label, "path": path, "band": band, "dots": dots})
    return {
        "x_ticks": across.labels,
        "y_ticks": [(round(100 - at, 2), label) for at, label in up.labels],
        "gutter": max(len(label) for _, label in up.labels),
        "reference": None if reference is None else round(100 - up.at(reference), 2),
        "lines": lines,
    }
