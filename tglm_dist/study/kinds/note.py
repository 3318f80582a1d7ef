"""Words or a picture between questions. It has no place in a row."""

from typing import Literal, Self

from pydantic import model_validator

from tglm_dist.study.kinds.element import OnPath


class Note(OnPath):
    kind = "note"
    KNOWN_BY = ("note",)
    CALLED = "a note"
    MARKED_UP = True

    note: Literal[True]
    """Makes this a note."""

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if not (self.text or self.picture):
            raise ValueError(f"the note '{self.name}' is empty; add text or a picture")
        return self

    def described(self) -> list[str]:
        return ["a note", *self._path()]
