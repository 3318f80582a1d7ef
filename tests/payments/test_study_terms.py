import pytest
from pydantic import ValidationError

from tests.payments.studies import closed_form_study, formula_study, make_study
from tglm_dist.study.study import Study

OWN_PAYMENT = {"currency": "USD", "min": "1", "max": "2"}
FIT = {"names": ["intercept"], "coefficients": [1], "covariance": [[1]]}


@pytest.mark.parametrize(
    ("family", "keys", "message"),
    [
        ("linear", {"privacy": None}, r"\[privacy\] is missing"),
        ("linear", {"payment": {"currency": "USD", "min": "1"}}, "payment.max is missing"),
        ("linear", {"payment": {"currency": "USD", "max": "1"}}, "payment.min is missing"),
        ("linear", {"closed_form": {"rate": 0.3}}, "does nothing here"),
        ("linear", {"prior": {"mean": 6}}, "strictly between -6 and 6"),
        ("logistic", {"prior": {"mean": 0}}, "strictly between 0 and 1"),
        ("linear", {"prior": {"drift": -1}}, "greater than or equal to 0"),
        ("linear", {"prior": {"spread": 0}}, "greater than or equal to"),
        ("poisson", {"prior": {"residual_sd": 1}}, "no residual_sd"),
        ("poisson", {"prior": {"spread": 11}}, "link's scale"),
        ("logistic", {"prior": {"drift": 11}}, "link's scale"),
        ("logistic", {"mechanism": "closed-form-heavy"}, "for the linear family"),
        ("linear", {"mechanism": "closed-form", "prior": {"mean": 1}}, "centred on zero"),
        ("linear", {"mechanism": "closed-form", "payment": OWN_PAYMENT | {"rule": "robust"}}, "paper's rule"),
        ("linear", {"payment": OWN_PAYMENT | {"lottery": 0}}, "greater than or equal to"),
        ("linear", {"checks": {"share": 0}}, "greater than 0"),
        ("linear", {"checks": {"share": 0.1, "stake": 0}}, "greater than 0"),
        ("linear", {"checks": {"share": 0.1, "stake": "1.500001"}}, "which is 1.5"),
        ("linear", {"checks": {"share": 0.1, "tolerance": 12}}, "lower checks.tolerance"),
        ("logistic", {"checks": {"share": 0.1, "tolerance": 0.5}}, "remove checks.tolerance"),
        ("linear", {"prior": {"fit": FIT}}, "other coefficients"),
        ("linear", {"prior": {"fit": FIT | {"covariance": [[1, 0]]}}}, "differ in length"),
        ("linear", {"mechanism": "closed-form", "prior": {"fit": FIT}}, "centred on zero"),
    ],
)
def test_terms_that_cannot_work_are_refused(family, keys, message):
    with pytest.raises(ValidationError, match=message):
        make_study(family, **keys)


@pytest.mark.parametrize(
    ("family", "terms", "message"),
    [
        ("linear", {"response_margin": 0.1}, "needs no margin"),
        ("logistic", {"response_threshold": 2}, "never clipped"),
        ("poisson", {"response_threshold": 0.5}, "clip every count"),
        ("linear", {"schedule": True, "keys": {"privacy": {"epsilon": 1}}}, r"remove \[privacy\]"),
        ("linear", {"schedule": True, "keys": {"payment": OWN_PAYMENT}}, "remove payment.min"),
        ("linear", {"schedule": True, "keys": {"checks": {"share": 0.1}}}, r"remove \[checks\]"),
    ],
)
def test_closed_form_terms_that_cannot_work_are_refused(family, terms, message):
    with pytest.raises(ValidationError, match=message):
        closed_form_study(family, **terms)


@pytest.mark.parametrize(
    ("family", "heavy", "low", "high"),
    [
        ("linear", False, 1 / 4, 1 / 3),
        ("logistic", False, 1 / 4, 1 / 2),
        ("poisson", False, 1 / 4, 1 / 3),
        ("linear", True, 1 / 9, 1 / 8),
    ],
)
def test_the_rate_stays_inside_its_corollarys_interval(family, heavy, low, high):
    for rate in (low + 1e-6, high - 1e-6):
        assert closed_form_study(family, heavy=heavy, rate=rate).closed_form.rate == rate
    for rate in (low, high):
        with pytest.raises(ValidationError, match="strictly between"):
            closed_form_study(family, heavy=heavy, rate=rate)


@pytest.mark.parametrize("study", [make_study(prior={"drift": 0.1}), closed_form_study(schedule=True)])
def test_a_study_survives_json(study):
    assert Study.model_validate_json(study.model_dump_json()) == study


@pytest.mark.parametrize("keys", [{"rule": "robust"}, {"lottery": 1}, {"guaranteed": True}])
def test_only_a_study_that_uses_a_later_key_needs_the_later_format(keys):
    plain = make_study(payment=OWN_PAYMENT | {"rule": "standard", "guaranteed": False})
    assert (plain.terms_format, set(plain.model_dump()["payment"])) == (
        1,
        {"currency", "min", "max", "budget"},
    )
    assert "checks" not in plain.model_dump() and "fit" not in plain.model_dump()["prior"]
    assert make_study(payment=OWN_PAYMENT | keys).terms_format == 2
    assert make_study(checks={"share": 0.1}).terms_format == 2


@pytest.mark.parametrize(
    ("keys", "rule"),
    [
        ({}, "robust"),
        ({"payment": OWN_PAYMENT | {"rule": "standard"}}, "standard"),
        ({"mechanism": "closed-form"}, "standard"),
    ],
)
def test_a_study_with_questions_is_robust_unless_it_says_otherwise(keys, rule):
    study = formula_study("y ~ age", **keys)
    assert study.payment.rule == Study.model_validate_json(study.model_dump_json()).payment.rule == rule
