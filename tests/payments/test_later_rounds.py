import numpy as np
import pytest

import tglm_dist
from tests.payments.independent_payment import pay
from tests.payments.studies import make_study
from tests.payments.vectors import PAYMENT
from tglm_dist.errors import InputError
from tglm_dist.mechanism.prior import next_prior
from tglm_dist.results.fit import Fit

FEATURES = [{"name": "x", "min": -1, "max": 1}]
ROBUST = make_study(features=FEATURES, payment=PAYMENT | {"rule": "robust"})


def table(rng, slope=0.0, n=4000):
    x = rng.uniform(-1, 1, n)
    return {"y": (1 + slope) * x + rng.normal(size=n), "x": x}


def chain(slopes, rng):
    last = None
    for slope in slopes:
        data = table(rng, slope)
        last = tglm_dist.fit(ROBUST, data, after=last, seed=0)
    return last, data


@pytest.mark.parametrize(("step", "least", "most"), [(0.5, 0.02, 0.1), (0, -0.003, 0.003)])
def test_a_borrowed_answer_loses_where_the_population_moves_and_gains_nothing_elsewhere(step, least, most):
    rng = np.random.default_rng(0)
    last, data = chain(step * 3**0.5 * np.array([0, 1, 0, -1, 0]), rng)
    loss = last.pay(data) - last.pay(data | {"y": rng.permutation(data["y"])})
    assert least < loss.mean() / 1.5 < most


def test_each_agent_is_paid_under_the_prior_that_the_whole_chain_gives():
    rng = np.random.default_rng(1)
    first = tglm_dist.fit(ROBUST, table(rng), seed=0)
    second = tglm_dist.fit(ROBUST, table(rng, 1), after=first, seed=0)
    third = tglm_dist.fit(ROBUST, data := table(rng), after=second, seed=0)
    paid = third.pay(data)
    assert paid.sum() == pytest.approx(third.payments["total"])
    terms = ROBUST.model_dump(mode="json"), next_prior(ROBUST, first.estimate, second.estimate).model_dump()
    for y, x, amount in zip(data["y"][:20], data["x"], paid, strict=False):
        either = [pay(*terms, third.estimate.group_coefficients, [y, x], group)["amount"] for group in (0, 1)]
        assert round(amount * 1e6) in either


def test_the_expectation_is_over_checks_and_the_lottery():
    data = table(np.random.default_rng(2), n=500)
    lies = data | {"y": -data["y"] + np.sign(-data["y"])}
    losses = {}
    checks = {"checks": {"share": 0.2, "stake": "0.5"}}
    for name, keys in {
        "plain": {},
        "checks": checks,
        "both": checks | {"payment": PAYMENT | {"lottery": 1}},
    }.items():
        fit = tglm_dist.fit(make_study(features=FEATURES, **keys), data, seed=0)
        losses[name] = fit.pay(data) - fit.pay(lies)
    assert losses["checks"] == pytest.approx(losses["plain"] * (1.5 - 0.5) / 1.5 + 0.2 * 0.5, abs=3e-6)
    assert losses["both"] == pytest.approx(losses["checks"] * (np.e - 1) / (np.e + 1))
    assert (fit.payments["min"], fit.payments["max"]) == (0.5, 2)


def test_what_cannot_be_followed_or_paid_is_refused():
    data = table(np.random.default_rng(3), n=200)
    fit = tglm_dist.fit(ROBUST, data, seed=0)
    with pytest.raises(InputError, match="had 200 reports, and this table has 199"):
        fit.pay({name: column[1:] for name, column in data.items()})
    with pytest.raises(InputError, match="what `fit` returns"):
        Fit(ROBUST, fit.estimate).pay(data)
    with pytest.raises(InputError, match="another model"):
        tglm_dist.fit(make_study("poisson", features=FEATURES), data, after=fit)
    with pytest.raises(InputError, match="None for a first round"):
        tglm_dist.fit(ROBUST, data, after=fit.estimate)
