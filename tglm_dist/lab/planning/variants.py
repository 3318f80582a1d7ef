"""A study with one thing changed. Each variant reads the same rows as the study."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from tglm_dist.study.models import Model
from tglm_dist.study.study import Study
from tglm_dist.study.terms import PrivacyTerms
from tglm_dist.study.tuning import PriorTerms


def edited(study: Study, questions: Mapping[str, Mapping[str, Any]]) -> Study:
    """With other keys for these questions. It is checked as a study file is."""
    keys = study.model_dump()
    for each in keys.get("questions") or [keys["response"], *keys["features"]]:
        each.update(questions.get(each["name"], {}))
    return Study.model_validate(keys)


def with_budgets(study: Study, epsilon: float, sensitive_epsilon: float | None) -> Study:
    assert study.privacy is not None
    terms = PrivacyTerms(epsilon=epsilon, delta=study.privacy.delta, sensitive_epsilon=sensitive_epsilon)
    return study.model_copy(update={"privacy": terms})


def with_model(study: Study, index: int, model: Model) -> Study:
    models = (*study.models[:index], model, *study.models[index + 1 :])
    same = models[0].coefficient_names == study.coefficient_names
    prior = study.prior if same else study.prior.model_copy(update={"fit": None})
    return study.model_copy(update={"models": models, "prior": prior})


def unweighted(study: Study) -> Study:
    names = tuple(study.questions[at].name for at in study.summarised)
    summaries = study.summaries and study.summaries.model_copy(update={"questions": names})
    models = tuple(replace(model, weight=None) for model in study.models)
    return study.model_copy(update={"weights": None, "models": models, "summaries": summaries})


def alone(study: Study, model: Model) -> Study:
    """With this as its first model, for code that reads only that."""
    return study.model_copy(update={"models": (model,), "prior": PriorTerms()})


def keeping(model: Model, kept: Sequence[int]) -> Model:
    """With only these of its regressors."""
    focus = tuple(new for new, old in enumerate(kept) if old in model.focus)
    return replace(model, regressors=tuple(model.regressors[at] for at in kept), focus=focus)
