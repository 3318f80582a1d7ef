"""Results laid out once, for the terminal and for a page."""

from collections.abc import Sequence
from dataclasses import dataclass

from tglm_dist.results.pages.page import Page
from tglm_dist.results.pages.scales import figure


@dataclass(frozen=True)
class Finding:
    title: str
    lines: Sequence[str] = ()
    header: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()
    note: str = ""

    def add_to(self, page: Page) -> None:
        page.heading(self.title)
        if self.lines:
            page.bullets(self.lines)
        if self.rows:
            page.table(self.header, self.rows)
        if self.note:
            page.note(self.note)


def percent(share: float) -> str:
    """Two digits or more, down to a thousandth of a percent."""
    size = abs(share)
    places = 0 if size < 5e-6 else 3 if size < 1e-3 else 2 if size < 1e-2 else 1
    return f"{share:z.{places}%}".replace("-", "−")


def amount(value: float) -> str:
    """Money, with more digits only where cents would hide it."""
    return f"{value:z,.2f}" if abs(value) >= 0.1 or value == 0 else figure(value, 2)
