import pytest
from pydantic import ValidationError

from tests.payments.studies import closed_form_study, make_study
from tglm_dist.study.study import Study

OWN_PAYMENT = {"currency": "USD", "min": "1", "max": "2"}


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
