"""A follow-up: one model, or some summaries, chosen after a round and paid for from its reserve.

It is run as a study of its own, with the round's questions and then any that its formula derives. So it is
checked as a study file is, and a mark on an answer reaches all that is derived from it by the same rule.
"""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from tglm_dist.errors import InputError, RefusedError
from tglm_dist.study import model_terms
from tglm_dist.study.formulas import derived_in
from tglm_dist.study.questions import fold
from tglm_dist.study.rows import Floats, clamp
from tglm_dist.study.study import Study
from tglm_dist.study.study_file import study_from_keys
from tglm_dist.study.terms import LEAST_PARTS, PARTS, to_parts

# About the round's own models, or its payments, which a follow-up leaves as they are.
_NOT_CARRIED = ("models", "summaries", "payment", "prior", "checks", "panel")
_MOST_NAMES, _LONGEST = 2000, 5000


@dataclass(frozen=True)
class Request:
    """What the researcher asks for. The keys are those of a `[[models]]` table, or `summarise` and `by`."""

    # Of the round's whole budget.
    share: float
    family: str | None = None
    formula: str | None = None
    focus: Sequence[str] = ()
    subset: str | None = None
    exposure: str | None = None
    name: str | None = None
    cut: bool = True
    summarise: Sequence[str] = ()
    by: Sequence[str] = ()

    def __post_init__(self) -> None:
        share: object = self.share
        if (
            isinstance(share, bool)
            or not isinstance(share, Real)
            or not LEAST_PARTS / PARTS <= self.share < 1
        ):
            raise InputError(
                f"the share is a part of the round's whole budget, from {LEAST_PARTS / PARTS:g} up to what "
                "its reserve has left, such as 0.1"
            )
        for key in ("focus", "summarise", "by"):
            names = getattr(self, key) or ()
            names = tuple(names) if isinstance(names, list | tuple) else (names,)
            if len(names) > _MOST_NAMES or not all(map(_is_text, names)):
                raise InputError(f'{key} is a list of at most {_MOST_NAMES:,} names, such as ["age"]')
            object.__setattr__(self, key, names)
        for key in ("family", "formula", "subset", "exposure", "name"):
            if getattr(self, key) is not None and not _is_text(getattr(self, key)):
                raise InputError(f"the {key} is text of at most {_LONGEST:,} characters")
        if not isinstance(self.cut, bool):
            raise InputError("cut is True or False")
        if self.summarise and self._model:
            raise InputError(
                f"a summary takes no {next(iter(self._model))}; ask for a model and a summary one at a time"
            )
        if self.by and not self.summarise:
            raise InputError("by goes with the questions to summarise; for a model, use a subset or a term")
        if not (self.summarise or (self.family and self.formula)):
            raise InputError("give a family and a formula, or the questions to summarise")

    @property
    def parts(self) -> int:
        return to_parts(self.share)

    @property
    def _model(self) -> dict[str, Any]:
        keys = ("formula", "family", "focus", "subset", "exposure", "name")
        given = {key: getattr(self, key) for key in keys if getattr(self, key)}
        return given if self.cut else given | {"cut": False}

    def study(self, of: Study) -> Study:
        """The follow-up to a round of that study."""
        check_has_reserve(of)
        written = of.model_copy(update={"models": ()}).model_dump(mode="json")
        keys = {key: value for key, value in written.items() if key not in _NOT_CARRIED}
        for table in keys["questions"]:
            # A count's family had the round refuse fractions, and that model is gone.
            if table["name"] in of.whole and table.get("min") is not None:
                table["whole"] = True
        if self.summarise:
            known = {fold(table["name"]) for table in keys["questions"]}
            names = (*self.summarise, *self.by)
            derived = {fold(table["name"]): table for name in names for table in derived_in(name)}
            keys["questions"] += [table for name, table in derived.items() if name not in known]
            keys["summaries"] = {"questions": list(self.summarise), "by": list(self.by)}
        else:
            keys["models"] = [self._model]
        study = study_from_keys(keys, "the follow-up")
        for model in study.models:
            response = study.questions[model.response.at]
            if model.outcome.counted and not response.whole:
                raise InputError(
                    f"'{response.name}' could have fractions, so it is no count; use the linear family"
                )
        return study


def _is_text(value: object) -> bool:
    # A lone surrogate could be neither sent nor quoted.
    return (
        isinstance(value, str) and len(value) <= _LONGEST and value.encode(errors="replace").decode() == value
    )


def check_has_reserve(study: Study) -> None:
    if study.reserve is None:
        raise RefusedError(
            "no_reserve",
            f"this round of '{study.name}' held nothing in reserve, so its budget is spent and its reports "
            "are erased; add a [reserve] table to the study for its next round",
        )


def check_affordable(round: str, left: int, parts: int) -> None:
    if parts > left:
        raise RefusedError(
            "over_reserve",
            f"the reserve of {round} has a share of {left / PARTS:g} left, and this asks for "
            f"{parts / PARTS:g}; ask for no more than is left",
        )


def fingerprint(study: Study, parts: int) -> str:
    """The same for two follow-ups that measure the same at the same price, whatever they are called."""
    models = [
        {
            key: value
            for key, value in model_terms.written(model).items()
            if key not in ("name", "formula", "subset")
        }
        for model in study.models
    ]
    summarised = [study.questions[at].name for at in study.summarised]
    by = [study.questions[at].name for at in study.summarised_by]
    return hashlib.sha256(json.dumps([parts, models, summarised, by]).encode()).hexdigest()


def widened(study: Study, rows: Floats) -> Floats:
    """A round's clamped rows, with the places that this follow-up derives. Each is of its own row alone."""
    wide = np.full((len(rows), len(study.questions)), np.nan, order="F")
    wide[:, : rows.shape[1]] = rows
    wide[:, rows.shape[1] :] = clamp(study, wide)[:, rows.shape[1] :]
    return wide
