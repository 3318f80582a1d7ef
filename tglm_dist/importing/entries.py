"""What becomes of one field."""

import dataclasses
from dataclasses import dataclass

from tglm_dist.importing.draft import Field, Words
from tglm_dist.importing.logic import Logic, reads
from tglm_dist.importing.syntax import Constant


@dataclass
class Score:
    how: str
    # Each is a field, and for a tick-all one of its levels.
    items: list[tuple[Field, str | None]]
    reversed: list[tuple[Field, str | None]]
    min_answered: int | None = None
    may_be_blank: bool = False
    is_rounded: bool = False
    # What the source has where the study has no score. None if that varies.
    blank_is: str | float | None = ""


@dataclass(eq=False)
class Entry:
    field: Field
    shown: Logic = True
    indicator: Logic | None = None
    # What the source has for an indicator's no and yes.
    no_yes: tuple[Constant, Constant] = (False, True)
    # What a choice's levels count as, once a score has used them.
    values: list[float] | None = None
    score: Score | None = None
    text: Words = dataclasses.field(default_factory=dict)
    versions: list[tuple[Logic, Words]] = dataclasses.field(default_factory=list)
    # Why it is not written at all, or else why it is written commented out.
    dropped: str = ""
    needs: str = ""
    changes: list[str] = dataclasses.field(default_factory=list)

    @property
    def is_carried(self) -> bool:
        return not (self.dropped or self.needs)

    @property
    def optional(self) -> bool:
        return self.field.asks and (not self.field.required or bool(self.field.codes))

    @property
    def may_be_blank(self) -> bool:
        if self.field.kind == "calculation":
            return self.score is not None and self.score.may_be_blank
        return self.field.kind != "arm" and (self.optional or self.shown is not True)

    @property
    def reads(self) -> list[Field]:
        if self.score:
            return [item for item, _ in self.score.items]
        logics = [self.shown, self.indicator or True, *(when for when, _ in self.versions)]
        return list(dict.fromkeys(each for logic in logics for each in reads(logic)))
