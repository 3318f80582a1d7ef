"""A page, built block by block. Every string is shown as text: there is no way to pass markup in."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Integral
from typing import Any, Self

from jinja2 import Environment, PackageLoader, StrictUndefined

from tglm_dist.results.pages.charts import Interval, Series, forest, plot
from tglm_dist.results.pages.scales import figure

__all__ = ["Interval", "Page", "Series", "render"]

# What fits across a screen of 360 pixels.
_NARROW_CHARACTERS = 35


class Page:
    """`Page("Plan").heading("Precision").table(header, rows).render()` gives the HTML.

    In facts and tables, floats are rounded for reading, integers get separators and None is blank.
    """

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title, self._subtitle = title, subtitle
        self._blocks: list[tuple[str, dict[str, Any]]] = []

    def heading(self, text: str) -> Self:
        return self._add("heading", text=text)

    def text(self, text: str) -> Self:
        return self._add("paragraph", text=text)

    def note(self, text: str) -> Self:
        """Small print, such as how to read the chart above."""
        return self._add("note", text=text)

    def bullets(self, items: Iterable[str]) -> Self:
        return self._add("bullets", items=list(items))

    def warnings(self, items: Iterable[str]) -> Self:
        """Adds nothing if there are none."""
        return self._add("warnings", items=listed) if (listed := list(items)) else self

    def facts(self, facts: Mapping[str, object]) -> Self:
        """A few headline figures, by label."""
        return self._add("facts", items=[(label, as_cell(value)) for label, value in facts.items()])

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> Self:
        """The first cell names its row. On a narrow screen, a table too wide for it becomes a list."""
        cells = [[as_cell(value) for value in row] for row in rows]
        wordy = {at for row in cells for at, cell in enumerate(row) if re.search(r"[^\W\d]{4}", cell)}
        columns = zip(header, *cells, strict=True)
        width = sum(2 + max(map(len, " ".join(column).split()), default=0) for column in columns)
        stacked = len(header) > 2 and width > _NARROW_CHARACTERS
        return self._add("table", header=list(header), rows=cells, wordy=wordy, stacked=stacked)

    def forest(self, intervals: Sequence[Interval]) -> Self:
        """Values with intervals, against zero. A hollow dot marks an interval that includes it."""
        return self._add("forest", runs=forest(intervals))

    def lines(
        self,
        series: Sequence[Series],
        x_label: str,
        y_label: str,
        *,
        log_x: bool = False,
        log_y: bool = False,
        reference: float | None = None,
    ) -> Self:
        """Up to six lines on one chart, with a dashed level at `reference`."""
        return self._add(
            "lines", plot=plot(series, log_x, log_y, reference), x_label=x_label, y_label=y_label
        )

    def panels(self, series: Sequence[Series], x_label: str) -> Self:
        """A small chart for each line, each on its own scale."""
        return self._add(
            "panels", plots=[plot([line], False, False, None) for line in series], x_label=x_label
        )

    def bars(self, title: str, rows: Sequence[tuple[str, float, str]]) -> Self:
        """A bar for each label and size, with its text. The longest fills the width."""
        longest = max((size for _, size, _ in rows), default=0) or 1
        return self._add(
            "bars", title=title, rows=[(a, round(100 * size / longest, 2), b) for a, size, b in rows]
        )

    @contextmanager
    def folded(self, title: str) -> Iterator[None]:
        """What is added inside is one click away."""
        self._add("fold", title=title)
        yield
        self._add("fold_end")

    def render(self) -> str:
        return render("page.html", title=self._title, subtitle=self._subtitle, blocks=self._blocks)

    def _add(self, kind: str, **content: Any) -> Self:
        self._blocks.append((kind, content))
        return self


def render(template: str, **content: object) -> str:
    environment = Environment(
        loader=PackageLoader("tglm_dist.results.pages"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    html = environment.get_template(template).render(**content)
    # As ASCII, the page survives being written in any system's default encoding.
    return html.encode("ascii", "xmlcharrefreplace").decode() + "\n"


def as_cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if isinstance(value, float):
        return figure(value)
    return "" if value is None else str(value)
