"""What a study should achieve: a margin for an estimate, or the power to find an effect."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from tglm_dist.errors import InputError
from tglm_dist.lab.planning.forecast import MAX_FLAGGED, Forecast
from tglm_dist.lab.planning.published import find_slope, main_slopes, slopes_of
from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.study.questions import fold
from tglm_dist.study.study import Study


@dataclass(frozen=True)
class Target:
    # None for a prediction.
    name: str | None
    # A margin, or the size of an effect.
    size: float
    # The effect, with its sign.
    effect: float | None = None

    def reached(self, found: Forecast) -> float:
        """The smallest `size` that these rounds meet."""
        if self.name is None:
            return found.prediction_margin
        if self.effect is not None:
            return found.detectable(self.name)
        return found.margins[self.name] if found.flagged[self.name] <= MAX_FLAGGED else math.inf

    def is_met(self, found: Forecast) -> bool:
        return self.reached(found) <= self.size


def read_precision(study: Study, names: Sequence[str], text: str) -> Target:
    """Reads "0.05", a margin for a prediction, or "age=0.01", one for any of the `names`."""
    name, equals, number = text.rpartition("=")
    if not 1e-30 <= (margin := read_number(number)) <= 1e30:
        raise InputError(f"{text!r} is not a precision; give a positive margin, such as 0.05 or NAME=0.01")
    if not equals and not study.models:
        raise InputError(
            f"this study has no model to predict with; name an estimate, as in {names[0]}={number}"
        )
    return Target(_named(names, name) if equals else None, margin)


def read_effect(study: Study, text: str) -> Target:
    """Reads "arm=0.7", a coefficient, or "arm=2x", an odds or rate ratio. The focus needs no name."""
    if not study.models or mechanism_of(study).conditional:
        raise InputError("this study publishes no intervals for a model, so it has no power; use --precision")
    given, equals, number = text.rpartition("=")
    main = main_slopes(study, study.paid)
    if not equals and len(main) > 1:
        raise InputError(f"say which coefficient has the effect, as in --effect '{main[0]}={number}'")
    slopes = [name for model in study.models for name in slopes_of(study, model)]
    name, number = _named(slopes, given) if equals else main[0], number.strip()
    effect = read_number(number.rstrip("xX×"))
    place = find_slope(study, name)
    assert place is not None
    if number.endswith(("x", "X", "×")):
        if not family_of(study.models[place[0]]).ratio:
            raise InputError(f"the effect of {name} is a difference, not a ratio; leave the x out")
        effect = math.log(effect) if effect > 0 else math.nan
    if not 1e-30 <= abs(effect) <= 1e30:
        raise InputError(
            f"{text!r} is not an effect; give a coefficient other than 0, such as NAME=0.5, "
            "or a ratio other than 1, such as NAME=2x"
        )
    return Target(name, abs(effect), effect)


def read_number(text: str) -> float:
    """NaN if it is none."""
    try:
        return float(text)
    except ValueError:
        return math.nan


def _named(names: Sequence[str], given: str) -> str:
    """By its whole name, or without its level if it has only one."""
    whole = [name for name in names if fold(name) == fold(given)]
    found = whole or [name for name in names if fold(name.rpartition("[")[0]) == fold(given) != ""]
    if len(found) != 1:
        choices = found or names
        listed = ", ".join(choices[:40]) + ", …" * (len(choices) > 40)
        raise InputError(f"{given!r} is not a coefficient; choose from {listed}")
    return found[0]
