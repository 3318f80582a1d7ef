"""The forest plot: a panel for each model, or the prevalences and means of a round that has none."""

import io
import math
import textwrap
import threading
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tglm_dist.errors import InputError
from tglm_dist.protocol.documents import mark_of
from tglm_dist.results import prevalences, tabulate, wording
from tglm_dist.results.pages.scales import Axis, ratio_ticks
from tglm_dist.results.paper.contents import INTERVALS, Column, Part, columns

# In inches: the figure, where its axes start and end, and a line of text.
_WIDTH, _LEFT, _RIGHT, _LINE = 7.0, 2.9, 5.3, 0.15
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "tglm", "text.parse_math": False, "font.size": 8}
_INK, _FAINT = "#1b2330", "#6b7482"
# Matplotlib's settings are the whole process's.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class _Row:
    label: str
    text: str = ""
    # On the axis: the estimate, and its interval's ends if it has one.
    values: tuple[float, ...] = ()
    indented: bool = False
    flagged: bool = False

    @property
    def lines(self) -> list[str]:
        return _wrapped(self.label, (44 if self.indented else 47) if self.text else 110)


@dataclass(frozen=True)
class _Panel:
    title: str
    rows: list[_Row]
    measure: str
    notes: list[str]
    # "ratio": the values are logs. "difference": they are read against zero.
    scale: str


def write(parts: Sequence[Part], warning: str) -> bytes:
    panels = [_of_model(at, each) for at, each in enumerate(columns(parts), 1)]
    panels = panels or [panel for part in parts if part.summarised for panel in _of_summaries(part)]
    if not panels:
        raise InputError("this release has nothing to plot; take its summaries as CSV")
    first = parts[0]
    has_intervals = any(len(row.values) > 1 for panel in panels for row in panel.rows)
    footer = (
        f"{first.estimate.n:,} respondents. {INTERVALS * has_intervals} {first.weighting} {first.privacy}"
    )
    with _ONE_AT_A_TIME, warnings.catch_warnings(), matplotlib.rc_context():
        # Text is kept as text, so the reader's fonts draw it.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        _drawn(warning, panels, footer).savefig(saved := io.BytesIO(), format="svg", metadata={"Date": None})
    return saved.getvalue()


def _of_model(number: int, column: Column) -> _Panel:
    rows, heading = [], None
    for term in column.slopes:
        if term.heading and term.heading != heading:
            rows.append(_Row(term.heading))
        heading, each = term.heading, term.coefficient
        if each is None:
            rows.append(_Row(term.label, "reference", (0.0,), True))
            continue
        value, span = column.cells(each)
        text = value + f" ({span})" * bool(span) + tabulate.MARK * bool(each.unreliable)
        values = tuple(end for end in (each.estimate, each.low, each.high) if end is not None)
        rows.append(_Row(term.label, text, values, bool(heading), bool(each.unreliable)))
    title = f"({number}) {'Follow-up: ' * bool(column.part.follow_up)}{column.outcome}"
    notes = [f"In the model: {column.size}.", *column.notes]
    return _Panel(title, rows, column.measure, notes, "ratio" if column.is_ratio else "difference")


def _of_summaries(part: Part) -> Iterator[_Panel]:
    study, notes = part.study, list(filter(None, [mark_of(part.estimate)]))
    for at, run in groupby(prevalences.figures(study, part.estimate), lambda each: each.at):
        place, rows, heading = study.questions[at], [], None
        for each in run:
            by = each.group and wording.question(study, each.group[0])
            rows += [_Row(by)] if by and by != heading else []
            heading, (value, span) = by, each.cells
            group = study.questions[each.group[0]].choices[each.group[1]] if each.group else "All"
            label = group if each.level is None else f"{group}: {place.choices[each.level]}"
            values = tuple(end * (100 if place.levels else 1) for end in each.values or ())
            rows.append(_Row(label, value + f" ({span})" * bool(span), values, bool(by)))
        measure = "Percent of those who answered" if place.levels else "Mean"
        yield _Panel(wording.question(study, at), rows, measure, notes, "level")


def _wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(wording.one_line(text), width) or [""]


def _drawn(warning: str, panels: Sequence[_Panel], footer: str) -> Figure:
    """Laid out from the top, in inches, before the figure's height is known."""
    texts: list[tuple[float, float, str, dict[str, object]]] = []
    boxes, y = [], 0.15

    def put(lines: list[str], x: float = 0.1, **style: object) -> None:
        nonlocal y
        for line in lines:
            texts.append((x, y + _LINE / 2, line, style))
            y += _LINE

    if warning:
        put([*_wrapped(warning, 110), ""], weight="bold")
    for panel in panels:
        put(_wrapped(panel.title, 92), weight="bold", size=8.5)
        top = y = y + 0.05
        middles = []
        for row in panel.rows:
            start = y = y + 0.03
            put(row.lines, 0.25 if row.indented else 0.1)
            middles.append((start + y) / 2)
            texts.append((_WIDTH - 0.1, middles[-1], row.text, {"ha": "right"}))
            y += 0.03
        boxes.append((top, y, middles))
        y += 0.42
        put(_wrapped(" ".join(panel.notes), 128), size=7, color=_FAINT)
        y += 0.18
    put(_wrapped(footer, 128), size=7, color=_FAINT)
    height = y + 0.1
    figure = Figure((_WIDTH, height))
    for x, at, text, style in texts:
        if text:
            figure.text(x / _WIDTH, 1 - at / height, text, {"va": "center", "color": _INK} | style)
    for panel, (top, bottom, middles) in zip(panels, boxes, strict=True):
        box = _LEFT / _WIDTH, 1 - bottom / height, (_RIGHT - _LEFT) / _WIDTH, (bottom - top) / height
        axes = figure.add_axes(box, ylim=(bottom, top), yticks=[], facecolor="none")
        _plot(axes, panel, middles)
    return figure


def _plot(axes: Axes, panel: _Panel, middles: Sequence[float]) -> None:
    # A flagged interval can be wide enough to flatten all the others.
    values = [value for row in panel.rows if not row.flagged for value in row.values]
    values = values if any(values) else [value for row in panel.rows for value in row.values]
    values += [0.0] * (panel.scale != "level")
    if panel.scale == "ratio":
        ticks = ratio_ticks(min(values), max(values))
    else:
        axis = Axis.around(values)
        ticks = [(tick, label) for tick, (_, label) in zip(axis.ticks, axis.labels, strict=True)]
    low, high = ticks[0][0], ticks[-1][0]
    axes.set_xticks(*zip(*ticks, strict=True))
    axes.set(xlim=(low, high), xlabel=panel.measure + " (log scale)" * (panel.scale == "ratio"))
    axes.spines[["left", "right", "top"]].set_visible(False)
    for row, y in zip(panel.rows, middles, strict=True):
        if panel.scale != "level" and row.text:
            reach = len(row.lines) * _LINE / 2 + 0.03
            axes.plot([0, 0], [y - reach, y + reach], color=_FAINT, linewidth=0.6, clip_on=False)
        if not row.values or not all(map(math.isfinite, row.values)):
            continue
        colour, (value, *ends) = _FAINT if row.flagged or row.text == "reference" else _INK, row.values
        shown = [min(max(end, low), high) for end in ends]
        axes.plot(shown, [y] * len(ends), ":" if row.flagged else "-", color=colour, linewidth=1.2)
        marks = [(value, "s")] * (low <= value <= high)
        marks += [(low, "<")] * (min(row.values) < low) + [(high, ">")] * (max(row.values) > high)
        for x, marker in marks:
            face = "white" if row.flagged and marker == "s" else colour
            axes.plot(x, y, marker=marker, markersize=4, color=colour, markerfacecolor=face, clip_on=False)
