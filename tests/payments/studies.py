"""Small studies and releases for the tests of payments, the closed forms, the audit and the planner."""

from tglm_dist.mechanism.estimate import Estimate, Guarantee
from tglm_dist.study.study import Study

FAMILIES = ["linear", "logistic", "poisson"]
RESPONSES = {
    "linear": {"name": "y", "min": -6, "max": 6},
    "logistic": {"name": "y", "levels": ["no", "yes"]},
    "poisson": {"name": "y", "min": 0, "max": 40},
}
FEATURES = [{"name": "age", "min": 20, "max": 60}, {"name": "area", "levels": ["town", "city", "farm"]}]


def unit_features(count):
    return [{"name": f"x{index}", "min": -1, "max": 1} for index in range(count)]


def make_study(family="linear", **keys):
    terms = {"privacy": {"epsilon": 1.0}, "payment": {"currency": "USD", "min": "0.5", "max": "2"}}
    if keys.get("closed_form", {}).get("schedule"):
        terms = {"payment": {"currency": "USD"}}
    shape = {"name": "test", "family": family, "response": RESPONSES[family], "features": FEATURES}
    return Study.model_validate(shape | terms | keys)


def formula_study(formula, family="linear", questions=None, **keys):
    terms = make_study().model_dump(include={"name", "privacy", "payment"})
    shape = {
        "questions": questions or [*FEATURES, RESPONSES[family]],
        "models": [{"family": family, "formula": formula}],
    }
    return Study.model_validate(terms | shape | keys)


def closed_form_study(family="linear", d=3, heavy=False, keys=None, **closed_form):
    mechanism = "closed-form-heavy" if heavy else "closed-form"
    shape = {"mechanism": mechanism, "intercept": False, "features": unit_features(d)}
    return make_study(family, closed_form=closed_form, **shape | (keys or {}))


def release(study, theta, groups=None, n=10_000, **fields):
    def named(values):
        return dict(zip(study.coefficient_names, map(float, values), strict=True))

    return Estimate(
        n=n,
        coefficients=named(theta),
        group_coefficients=tuple(map(named, groups or (theta, theta))),
        privacy=Guarantee(kind="joint DP", epsilon=1, delta=1e-6, rho=0.02),
        **fields,
    )
