import json

import numpy as np
import pytest
import statsmodels.api as sm

import tglm_dist
from tests.payments.studies import FAMILIES, formula_study, make_study, release
from tests.payments.test_commands import run
from tests.payments.vectors import PAYMENT, VISITS, WAGES
from tglm_dist.errors import InputError
from tglm_dist.lab.incentives.audit import audit_incentives
from tglm_dist.lab.incentives.hiding import HIDING, hidden
from tglm_dist.lab.incentives.pilot_audit import audit_on_pilot
from tglm_dist.lab.pilots import from_pilot, with_fit
from tglm_dist.lab.planning.plan import make_plan
from tglm_dist.lab.planning.samples import Pilot
from tglm_dist.lab.populations import draw_population
from tglm_dist.mechanism.prior import first_prior, next_prior
from tglm_dist.protocol.documents import Release
from tglm_dist.study.rows import design, offsets

STUDY = """\
name = "spending"  # Café
family = "linear"
privacy = { epsilon = 1.0 }
payment = { currency = "USD", min = 0.5, max = 2, rule = "robust" }
response = { name = "y", min = 0, max = 5000 }

[prior]
mean = 100

[[features]]
name = "age"
min = 20
max = 60
"""
AREA = '\n# Where they live.\n[[features]]\nname = "area"\nlevels = ["town", "café"]\n'


def spending(n, rng):
    """Skewed, with a spread that grows with age, in a corner of its bounds."""
    age = rng.uniform(20, 60, n)
    return np.column_stack([np.minimum(age * rng.lognormal(0, 1.2, n), 5000), age, rng.integers(2, size=n)])


@pytest.fixture
def files(tmp_path):
    lines = [
        f"{y},{age},{['town', 'café'][int(area)]}" for y, age, area in spending(600, np.random.default_rng(0))
    ]
    (tmp_path / "pilot.csv").write_text("\n".join(["y,age,area", *lines]), encoding="utf-8")
    (tmp_path / "study.toml").write_text(STUDY, encoding="utf-8")
    return tmp_path / "study.toml", tmp_path / "pilot.csv"


def from_the_pilot(path, pilot):
    return run("study", "prior", path, "--pilot", pilot, "--agents", 500)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_pilots_prior_is_its_fit_as_statsmodels_finds_it(family):
    study, rng = make_study(family), np.random.default_rng(0)
    if family == "poisson":
        study = formula_study("y ~ age + area + offset(log(years))", family, VISITS)
    rows = draw_population(study, 3000, rng).rows
    known = from_pilot(study, Pilot(study, rows, rng), 500, rng)
    x, y = design(study.paid, rows)
    kind = {"linear": sm.families.Gaussian, "logistic": sm.families.Binomial, "poisson": sm.families.Poisson}
    plain = sm.GLM(y, x, kind[family](), offset=offsets(study.paid, rows)).fit(cov_type="HC0")
    assert (np.abs(known.coefficients - plain.params) < 0.02 * plain.bse).all()
    assert np.sqrt([row[-1] for row in known.covariance]) == pytest.approx(plain.bse, rel=0.02)
    assert first_prior(with_fit(study, known)).releases == 1


def test_a_level_that_the_pilot_lacks_stays_unknown():
    study, rng = make_study("logistic"), np.random.default_rng(0)
    rows = draw_population(study, 900, rng).rows
    known = from_pilot(study, Pilot(study, rows[rows[:, 2] < 2], rng), 500, rng)
    city, farm = np.diag(first_prior(with_fit(study, known)).scaled_covariance)[2:]
    assert city < 0.3 and farm > 4


@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("cp1252", "\r\n"), ("utf-16", "\n")]
)
def test_the_command_adds_its_table_once_and_leaves_the_rest_of_the_file(files, encoding, end):
    path, pilot = files
    path.write_bytes(before := (STUDY + AREA).replace("\n", end).encode(encoding))
    mode = path.stat().st_mode
    assert "study file is public" in from_the_pilot(path, pilot).stderr
    once = path.read_bytes()
    from_the_pilot(path, pilot)
    assert once.startswith(before) and path.read_bytes() == once and path.stat().st_mode == mode
    study = tglm_dist.load_study(path)
    assert (study.prior.fit.names, study.prior.mean) == (("intercept", "age", "area[café]"), 100)


def test_after_the_model_changes_the_command_mends_the_table(files):
    path, pilot = files
    from_the_pilot(path, pilot)
    path.write_text(path.read_text("utf-8") + AREA, "utf-8")
    with pytest.raises(InputError, match="tglm study prior"):
        tglm_dist.load_study(path)
    from_the_pilot(path, pilot)
    assert len(tglm_dist.load_study(path).prior.fit.names) == 3 and AREA in path.read_text("utf-8")


def test_a_file_that_cannot_take_the_table_is_left_as_it_is(files):
    path, pilot = files
    path.write_text(before := STUDY.replace("[prior]\nmean = 100", "prior = { mean = 100 }"), "utf-8")
    with pytest.raises(InputError, match="left as it is"):
        from_the_pilot(path, pilot)
    assert path.read_text("utf-8") == before and len(list(path.parent.iterdir())) == 2


def test_an_earlier_release_gives_the_prior_that_a_next_round_would_have(files, tmp_path):
    path, _ = files
    study, exported = tglm_dist.load_study(path), tmp_path / "release.json"
    shape = {"covariance": [[90, -2], [-2, 0.05]], "dispersion": 9000, "tail_share": 0.5}
    earlier = release(study, [3, 2], [[20, 1.5], [-9, 2.1]], **shape)
    keys = {"study": "old", "round": 1, "round_id": 1, "terms_digest": "0" * 64}
    exported.write_text(Release(**dict(earlier), **keys).model_dump_json())
    run("study", "prior", path, "--release", exported)
    assert first_prior(tglm_dist.load_study(path)) == next_prior(study, earlier)
    path.write_text(STUDY + AREA, "utf-8")
    with pytest.raises(InputError, match="another model"):
        run("study", "prior", path, "--release", exported)
    with pytest.raises(InputError, match="either --pilot"):
        run("study", "prior", path)


def shares(found):
    return {row.strategy: row.share_of_range.value for row in found.deviations}


@pytest.mark.slow
def test_on_skewed_answers_hiding_gains_little_after_a_fit_and_loses_under_checks(files):
    study, rows = tglm_dist.load_study(files[0]), spending(5000, np.random.default_rng(1))[:, :2]
    audit = audit_on_pilot(study, rows, 5000, 10)
    for found in (audit.with_pilot_prior, audit.later_round):
        assert min(shares(found).values()) > -0.003
        assert not found.truth_pays and "next to nothing" in found.verdict and "add [checks]" in found.verdict
    assert audit.later_round.verdict in audit.warnings
    checked = audit_on_pilot(
        type(study).model_validate(study.model_dump() | {"checks": {"share": 0.1}}), rows, 1000, 10
    )
    for found in (checked.first_round, checked.with_pilot_prior, checked.later_round):
        assert found.truth_pays and min(shares(found).values()) > 0.05
    assert checked.warnings == []


def test_the_audit_of_a_pilot_prints_json_and_writes_a_page(files, tmp_path):
    command = ["audit", "incentives", files[0], "--pilot", files[1], "--agents", 300, "--rounds", 10]
    audit = json.loads(run(*command, "--json", "--html", tmp_path / "audit.html").stdout)
    assert [row["strategy"] for row in audit["later_round"]["deviations"]] == [*HIDING, "random"]
    assert "The second round" in (tmp_path / "audit.html").read_text("utf-8")


def test_hiding_changes_only_a_given_response_and_on_the_models_scale():
    study = formula_study("log(wage) ~ age", questions=WAGES)
    rows = np.array([[30, 100, 0, 0], [40, 400, 1, np.nan], [50, np.nan, 2, 1]], dtype=float)
    found = hidden(study, first_prior(study), rows, np.random.default_rng(0))
    np.testing.assert_allclose(found["mean"][:, 1], [200, 200, np.nan])
    np.testing.assert_allclose(found["prediction"][:, 1], [500, 500, np.nan])
    for reported in found.values():
        np.testing.assert_array_equal(np.delete(reported, 1, axis=1), np.delete(rows, 1, axis=1))


@pytest.mark.parametrize(
    "study",
    [
        formula_study("log(wage) ~ age + area", questions=WAGES),
        formula_study("y ~ age + offset(log(years))", "poisson", VISITS),
    ],
)
@pytest.mark.slow
def test_the_audit_follows_a_formula(study):
    found = audit_incentives(study, 3000, rounds=10, liar_shares=()).first_round
    assert found.best_gain.value < 0.003
    assert {row.strategy: row.loss.low > 0.015 for row in found.deviations}["borrowed"]


def test_the_audit_counts_checks_and_the_lottery():
    study = make_study("logistic", checks={"share": 0.1, "stake": 1.5}, payment=PAYMENT | {"lottery": 1})
    found = audit_incentives(study, 300, rounds=10, liar_shares=()).later_round
    (flipped,) = (row.loss.value for row in found.deviations if row.strategy == "flipped")
    assert flipped == pytest.approx(0.1 * 1.5 * (np.e - 1) / (np.e + 1))
    assert found.best_gain.value == 0


def test_a_plan_says_when_hiding_pays_and_what_to_change():
    study, rng = make_study("logistic"), np.random.default_rng(0)
    rows = draw_population(
        study, 3000, rng, dict.fromkeys(study.coefficient_names, 0) | {"intercept": -1.5}
    ).rows
    first, second, *_ = make_plan(
        study, rows, sizes=[3000], epsilons=[1], repeats=3, targets=["9"]
    ).incentives
    assert "first round, hiding pays" in first and "tglm study prior" in first
    assert "second round" in second and "add [checks]" in second
