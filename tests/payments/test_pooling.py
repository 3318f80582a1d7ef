import numpy as np
import pytest

from tests.payments.studies import make_study, release, unit_features
from tglm_dist.errors import InputError
from tglm_dist.mechanism.pooling import pool

STUDY = make_study(intercept=False, features=unit_features(1))


def one_round(value, error=None, n=100):
    return release(STUDY, [value], n=n, std_errors=None if error is None else {"x0": error})


def test_rounds_count_by_their_precision():
    pooled = pool([one_round(1, 1), one_round(6, 2)])
    assert (pooled.coefficients["x0"], pooled.std_errors["x0"]) == pytest.approx((2, 1.2))
    assert pooled.intervals["x0"] == pytest.approx((2 - 2.352, 2 + 2.352), abs=1e-3)
    assert "same respondents" in pooled.note


@pytest.mark.parametrize("correlation", [0, 0.5, 1])
def test_intervals_cover_however_many_agents_return(correlation):
    rng, errors = np.random.default_rng(0), np.array([1, 1, 1.5, 2])
    draws = correlation**0.5 * rng.normal(size=(1500, 1)) + (1 - correlation) ** 0.5 * rng.normal(
        size=(1500, 4)
    )
    intervals = [pool(list(map(one_round, draw * errors, errors))).intervals["x0"] for draw in draws]
    covered = np.mean([low <= 0 <= high for low, high in intervals])
    assert 0.935 < covered <= (0.965 if correlation == 1 else 1)


def test_closed_forms_count_by_their_reports_and_have_no_intervals():
    pooled = pool([one_round(1, n=300), one_round(5, n=100)])
    assert (pooled.coefficients, pooled.std_errors, pooled.intervals) == ({"x0": 2}, None, None)


@pytest.mark.parametrize("error", [0, 1e-200])
def test_a_vanishing_error_takes_all_the_weight(error):
    assert pool([one_round(1, error), one_round(5, 1e100)]).coefficients["x0"] == 1


def test_nothing_and_different_studies_are_refused():
    with pytest.raises(InputError, match="no release"):
        pool([])
    with pytest.raises(InputError, match="different coefficients"):
        pool([one_round(1), release(make_study(), [0] * 4)])
