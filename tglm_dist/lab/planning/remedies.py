"""What a study that is too small could change, short of recruiting more."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce

from tglm_dist.lab.planning.variants import edited, keeping, with_budgets, with_model
from tglm_dist.study.models import Model, Regressor
from tglm_dist.study.study import Study

# Marking keeps the response's ε, and gives the whole report this many times as much.
_REPORT_FACTOR = 4

# A kind of change, its words, and how to make it.
Change = tuple[str, str, Callable[[Study], Study]]


def changes(study: Study, index: int, at: int, cap: float) -> Iterator[tuple[str, str, Study]]:
    """Each change that may narrow the interval of regressor `at` in model `index`, with the changed study."""
    free = [
        *_marking(study, study.models[index], cap),
        *_focus(study, index, at),
        *_fewer_models(study, index),
    ]
    for kind, words, make in free:
        yield kind, words, make(study)
    for words, model in _fewer_terms(study.models[index], at):
        yield "fewer terms", words, with_model(study, index, model)
    if len(free) > 1:
        words = ", ".join(kind for kind, _, _ in free) + " together"
        yield "together", words, reduce(lambda changed, change: change[2](changed), free, study)


def _marking(study: Study, model: Model, cap: float) -> Iterator[Change]:
    assert study.privacy is not None
    epsilon = study.privacy.epsilon
    larger = min(_REPORT_FACTOR * epsilon, cap, 100.0)
    element = study.element_at(model.response.at)
    if study.marked or larger <= epsilon or element in study.arms:
        return
    name = element.name
    words = f"mark {name}, with sensitive_epsilon = {epsilon:g} and epsilon = {larger:g}"
    yield (
        "marking",
        words,
        lambda each: with_budgets(edited(each, {name: {"sensitive": True}}), larger, epsilon),
    )


def _focus(study: Study, index: int, at: int) -> Iterator[Change]:
    model = study.models[index]
    if model.focus != (at,) and len(model.regressors) > 1:
        words = f'focus = ["{model.regressors[at].name}"]'
        yield "focus", words, lambda each: with_model(each, index, replace(each.models[index], focus=(at,)))


def _fewer_models(study: Study, index: int) -> Iterator[Change]:
    """The first model stays, because it decides the payments."""
    kept = sorted({0, index})
    dropped = ["the other models"] * (len(study.models) > len(kept)) + ["[summaries]"] * bool(study.summaries)

    def make(each: Study) -> Study:
        return each.model_copy(update={"models": tuple(each.models[at] for at in kept), "summaries": None})

    if dropped:
        yield "fewer models", f"drop {' and '.join(dropped)}", make


def _fewer_terms(model: Model, at: int) -> Iterator[tuple[str, Model]]:
    """A question goes with all the terms that it is in, so those that stay keep their coding."""

    def asked(regressor: Regressor) -> list[str]:
        return [factor.question.name for factor in regressor.factors]

    def without(*names: str) -> Model:
        return keeping(model, [i for i, each in enumerate(model.regressors) if not {*asked(each)} & {*names}])

    used = dict.fromkeys(name for each in model.regressors for name in asked(each))
    controls = [name for name in used if name not in asked(model.regressors[at])]
    # With no intercept, dropping a question's levels would change what all the others are measured from.
    if not controls or not model.intercept:
        return
    widest = min(reversed(controls), key=lambda name: len(without(name).regressors))
    yield f"drop {widest} from the formula", without(widest)
    if len(controls) > 1:
        yield f"drop all {len(controls)} controls from the formula", without(*controls)
