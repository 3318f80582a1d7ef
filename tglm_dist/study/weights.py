"""A study's design weights: the question that `weights` names, and what that question has to be."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from tglm_dist.study.expressions import Scope
from tglm_dist.study.models import Factor
from tglm_dist.study.questions import Place, fold

if TYPE_CHECKING:
    from tglm_dist.study.study import Study


def named(name: str | None, places: Sequence[Place]) -> Factor | None:
    """None for a name that no question has, which `check` refuses."""
    found = (Factor(place, at) for at, place in enumerate(places) if name and fold(place.name) == fold(name))
    return next(found, None)


def check(study: "Study") -> None:
    if study.weights is None:
        return
    if study.mechanism != "newton":
        raise ValueError('the closed forms take no weights; remove this, or use the mechanism "newton"')
    if study.came_short:
        raise ValueError("the short form makes every feature a term; write [[questions]] and [[models]]")
    at = Scope(study.questions).one(study.weights)
    place, element = study.questions[at], study.element_at(at)
    if place.levels:
        raise ValueError(f"'{place.name}' has levels; name a number, with a min and a max")
    if place.derived or element.stand_in:
        raise ValueError(
            f"'{place.name}' is worked out from other answers, so it cannot be attested; "
            "name a plain number, with no otherwise"
        )
    if place.bounds[0] < 0:
        raise ValueError(f"a weight cannot be negative; raise the min of '{place.name}' to 0 or more")
    for model in study.models:
        if at in study.sources(model.response.at) or at in model.predictors:
            raise ValueError(
                f"'{place.name}' holds the weights, so the model '{model.name}' cannot also have it as a "
                "response, a term or an exposure; take it out of the model"
            )
    if study.summaries and not study.summarised:
        raise ValueError("the study has nothing to summarise but its weights; add a question")
