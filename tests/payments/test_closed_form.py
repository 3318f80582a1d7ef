import numpy as np
import pytest
from scipy import stats

from tests.payments.studies import FAMILIES, closed_form_study
from tglm_dist.lab.populations import draw_population
from tglm_dist.mechanism import closed_form
from tglm_dist.mechanism.noise import Noise, OverspendError
from tglm_dist.mechanism.run import run_mechanism
from tglm_dist.mechanism.source import LocalSource

N = 1000
GROUPS = np.arange(N) % 2
KINDS = [*((family, False) for family in FAMILIES), ("linear", True)]


def values(coefficients):
    return np.array(list(coefficients.values()))


def papers_estimate(family, x, y):
    """Equation (est_glm) with δ = 0.3, on the usual links."""
    if family == "linear":
        target = np.sign(y) * np.minimum(np.abs(y), N**0.05)
    elif family == "logistic":
        projected = np.where(y == 1, 1, -1) * (1 - 2 * N**-0.3)
        target = np.log((1 + projected) / (1 - projected))
    else:
        target = np.log(np.where(y == 0, N**-0.3, np.minimum(y, N**0.25)))
    return np.linalg.lstsq(x, target)[0]


@pytest.mark.parametrize("family", FAMILIES)
def test_mechanism_1_is_least_squares_on_projected_responses(family):
    study = closed_form_study(family, sensitivity_constant=1e-12, theta_radius=10)
    truth = {"x0": 1.5, "x1": -1.0, "x2": 0.5}
    rows = draw_population(study, N, np.random.default_rng(0), truth).rows
    found = run_mechanism(study, LocalSource(study, rows, GROUPS))
    for fit, part in zip(
        (found.coefficients, *found.group_coefficients), (rows, rows[::2], rows[1::2]), strict=True
    ):
        assert values(fit) == pytest.approx(papers_estimate(family, part[:, 1:], part[:, 0]), abs=1e-8)
    assert found.privacy.kind == "random joint DP, under the paper's assumptions"
    assert (found.privacy.epsilon, found.privacy.delta, found.intervals) == (1, None, None)


def test_mechanism_2_shrinks_features_in_l4():
    features = [{"name": name, "min": -100, "max": 100} for name in "ab"]
    study = closed_form_study(heavy=True, sensitivity_constant=1e-12, keys={"features": features})
    rng = np.random.default_rng(1)
    x = 2 * rng.standard_t(5, (N, 2))
    y = x @ [0.5, -0.3] + rng.standard_t(5, N)
    tau = N / np.log(N)
    norms = np.linalg.norm(x, 4, axis=1, keepdims=True)
    assert np.mean(norms > tau**0.25) > 0.1
    expected = np.linalg.lstsq(
        x * np.minimum(norms, tau**0.25) / norms, np.clip(y, -(tau**0.125), tau**0.125)
    )[0]
    found = run_mechanism(study, LocalSource(study, np.column_stack([y, x]), GROUPS))
    assert values(found.coefficients) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("heavy", [False, True])
def test_without_noise_the_linear_estimates_improve_as_n_grows(heavy):
    features = [{"name": name, "min": -100, "max": 100} for name in "ab"]
    study = closed_form_study(heavy=heavy, sensitivity_constant=1e-12, keys={"features": features})
    rng, errors = np.random.default_rng(6), []
    for n in (2000, 200_000):
        draws = rng.standard_t(5, (n, 3)) if heavy else rng.standard_normal((n, 3))
        draws[:, 0] += draws[:, 1:] @ [0.6, -0.6]
        found = run_mechanism(study, LocalSource(study, draws, np.arange(n) % 2))
        errors.append(np.linalg.norm(values(found.coefficients) - [0.6, -0.6]))
    assert errors[1] < 0.8 * errors[0]


def test_features_are_clamped_but_not_rescaled():
    keys = {"intercept": True, "features": [{"name": "income", "min": 0, "max": 1e9}]}
    study = closed_form_study(sensitivity_constant=1e-15, response_threshold=6, theta_radius=5, keys=keys)
    x = np.linspace(0, 2e9, N)
    rows = np.column_stack([1 + 3e-9 * np.minimum(x, 1e9), x])
    found = run_mechanism(study, LocalSource(study, rows, GROUPS))
    assert values(found.coefficients) == pytest.approx([1, 3e-9], rel=1e-4)


@pytest.mark.parametrize("seeded", [True, False])
def test_each_estimates_noise_has_the_papers_distribution(seeded):
    """With all answers zero, a release is its noise: a Gamma(d, Δ/ε) length in a uniform direction."""
    study = closed_form_study(theta_radius=1e9, response_threshold=2)
    rows = draw_population(study, 100, np.random.default_rng(2)).rows * [0, 1, 1, 1]
    source = LocalSource(study, rows, GROUPS[:100])
    releases = [run_mechanism(study, source, seed if seeded else None) for seed in range(1200)]
    noise = np.array([[values(fit) for fit in (r.coefficients, *r.group_coefficients)] for r in releases])
    # The system's randomness cannot be seeded, so each check fails by chance less than once in 10⁸.
    for draws, size in zip(noise.transpose(1, 0, 2), (100, 50, 50), strict=True):
        scale = 2 * np.sqrt(3 * np.log(size) / size) / 0.5
        lengths = np.linalg.norm(draws, axis=1)
        assert stats.kstest(lengths, stats.gamma(3, scale=scale).cdf).pvalue > 1e-9
        # In three dimensions, each coordinate of a uniform direction is itself uniform.
        for coordinate in draws.T / lengths:
            assert stats.kstest(coordinate, stats.uniform(-1, 2).cdf).pvalue > 1e-9
        assert lengths.mean() == pytest.approx(3 * scale, rel=0.1)
        assert np.mean(lengths**2) == pytest.approx(3 * 4 * scale**2, rel=0.23)
    assert np.abs(np.corrcoef(noise.reshape(-1, 9).T) - np.eye(9)).max() < 0.2


def test_a_round_spends_exactly_its_epsilon():
    study = closed_form_study(schedule=True)
    rows = draw_population(study, N, np.random.default_rng(3)).rows
    noise = Noise(study, N)
    found = closed_form.estimate(study, LocalSource(study, rows, GROUPS), noise)
    assert found.privacy.epsilon == pytest.approx(2 * 10**-0.9)
    for group in (0, 1):
        with pytest.raises(OverspendError):
            noise.l2_laplace(np.zeros(3), 1.0, 1e-6, (group,))


@pytest.mark.parametrize(("family", "radius"), [("linear", 0.01), ("logistic", 0.02)])
def test_estimates_are_projected_on_the_ball(family, radius):
    study = closed_form_study(family, theta_radius=0.01)
    rows = draw_population(study, N, np.random.default_rng(4)).rows
    found = run_mechanism(study, LocalSource(study, rows, GROUPS), seed=0)
    for fit in (found.coefficients, *found.group_coefficients):
        assert np.linalg.norm(values(fit)) == pytest.approx(radius)
    assert "mean little" in found.warnings[0]


def test_a_groups_estimate_ignores_the_other_group():
    study = closed_form_study(theta_radius=100)
    rows = draw_population(study, N, np.random.default_rng(5)).rows
    changed = np.where(GROUPS[:, None] == 1, -rows[::-1] / 2, rows)
    before, after = (
        run_mechanism(study, LocalSource(study, part, GROUPS), seed=0) for part in (rows, changed)
    )
    assert before.group_coefficients[0] == after.group_coefficients[0]
    assert before.group_coefficients[1] != after.group_coefficients[1]


@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
@pytest.mark.parametrize(("family", "heavy"), KINDS)
@pytest.mark.parametrize("schedule", [False, True])
@pytest.mark.parametrize(
    "rows",
    [
        np.zeros((50, 4)),
        np.ones((50, 4)),
        np.ones((50, 4)) * [1, 1e-160, 1e-90, 1e300],
        np.column_stack([np.arange(50) % 2, *[np.linspace(-1, 1, 50)] * 3]),
        np.ones((2, 4)),
        np.ones((1, 4)),
        np.ones((0, 4)),
    ],
    ids=["zeros", "constant", "extreme", "duplicated", "two", "one", "none"],
)
def test_singular_data_and_an_empty_group_still_give_a_release(family, heavy, schedule, rows):
    study = closed_form_study(family, heavy=heavy, schedule=schedule)
    found = run_mechanism(study, LocalSource(study, rows, np.zeros(len(rows))))
    for fit in (found.coefficients, *found.group_coefficients):
        assert 0 < np.linalg.norm(values(fit)) <= (2 if family == "logistic" else 1) + 1e-12
