"""Prevalences and means by group: what they cost, and whether their intervals cover."""

import itertools

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.proportion import proportion_confint

from tglm_dist import InputError
from tglm_dist.mechanism import noise
from tglm_dist.mechanism.accounting import rho_for
from tglm_dist.mechanism.run import run_follow_up, run_mechanism
from tglm_dist.mechanism.source import LocalSource
from tglm_dist.mechanism.statistics import Block
from tglm_dist.mechanism.summaries import Split, Tallies, tallies
from tglm_dist.study.follow_ups import Request, fingerprint, widened
from tglm_dist.study.study import Study
from tglm_dist.study.study_file import study_from_keys

QUESTIONS = [
    {"name": "region", "levels": ["north", "south", "west"], "optional": True},
    {"name": "sleep", "min": 3, "max": 11},
    {"name": "used", "levels": ["no", "yes"], "optional": True, "sensitive": True},
    {"name": "drinks", "min": 0, "max": 20, "optional": True, "sensitive": True},
]
REGION, SLEEP, USED, DRINKS = range(4)
TWO = {"epsilon": 4.0, "sensitive_epsilon": 1.0}


def study_of(privacy=TWO, more=None, **summaries):
    keys = {"name": "groups", "questions": QUESTIONS, "privacy": privacy, "summaries": summaries}
    return study_from_keys(keys | (more or {}), "the study")


def people(n, seed=0):
    rng = np.random.default_rng(seed)
    region = rng.choice(3, n, p=[0.55, 0.33, 0.12])
    used = rng.random(n) < np.array([0.04, 0.2, 0.5])[region]
    drinks = np.minimum(rng.exponential(2 + region + 2 * used), 20)
    rows = np.column_stack([region, np.clip(rng.normal(7.5 - used, 1.2), 3, 11), used, drinks])
    rows[rng.random(rows.shape) < [0.03, 0, 0.15, 0.1]] = np.nan
    return rows


def source_of(study, rows):
    return LocalSource(study, widened(study, rows), np.arange(len(rows)) % 2)


def released(study, rows, seed=0):
    return run_mechanism(study, source_of(study, rows), seed).summaries


def test_with_little_noise_they_are_pandas_and_wilsons():
    rows = people(20_000)
    found = released(study_of({"epsilon": 100.0}, by=["region", "used"]), rows)
    frame = pd.DataFrame(rows, columns=[each["name"] for each in QUESTIONS])
    for (_, own), level in zip(frame.groupby("region"), QUESTIONS[REGION]["levels"], strict=True):
        used, drinks = (found[name].by["region"][level] for name in ("used", "drinks"))
        assert used.answered == pytest.approx(own.used.count(), abs=4)
        assert used.prevalences["yes"].share == pytest.approx(own.used.mean(), abs=1e-3)
        wilson = proportion_confint(own.used.sum(), own.used.count(), method="wilson")
        assert used.prevalences["yes"].interval == pytest.approx(wilson, abs=1e-3)
        assert (drinks.mean, drinks.std_deviation) == pytest.approx(own.drinks.agg(["mean", "std"]), rel=0.01)
        assert np.ptp(drinks.interval) == pytest.approx(2 * 1.96 * own.drinks.sem(), rel=0.03)
    assert found["used"].prevalences["yes"].share == pytest.approx(frame.used.mean(), abs=1e-3)
    assert found["used"].levels["yes"].share == pytest.approx(frame.used.sum() / len(rows), abs=1e-3)
    assert list(found["region"].by) == ["used"] and set(found["sleep"].by) == {"region", "used"}


def test_each_part_is_within_its_sensitivity_and_reaches_it():
    study = study_of(by=["region", "used"])
    answers = [0, 1, 2, np.nan], [-5, 3, 4.5, 7, 9, 11], [0, 1, np.nan], [0, 5, 13, 20, 99, np.nan]
    rows = np.array(list(itertools.product(*answers)))
    every = tallies(study)
    splits = [Tallies((each,)) for each in every.cells if isinstance(each, Split)]
    assert len(splits) == 6
    for statistic in (*splits, every):
        terms = np.unique([Block(study, row[None]).total(statistic) for row in rows], axis=0)
        farthest = np.linalg.norm(terms[:, None] - terms, axis=2).max()
        assert statistic.diameter - 1e-6 <= farthest <= statistic.sensitivity


@pytest.mark.parametrize(
    ("questions", "by", "is_marked"),
    [
        (["used", "sleep"], "region", True),
        (["sleep"], "used", True),
        (["region", "drinks"], "used", True),
        (["sleep"], "region", False),
    ],
)
def test_whatever_a_marked_answer_can_move_is_paid_for_as_marked(questions, by, is_marked, monkeypatch):
    study, rows, seen = study_of(questions=questions, by=by), people(200), []
    gaussian = noise.Noise.gaussian

    def recording(self, total, sensitivity, rho, groups, marked):
        seen.append((total, noise.gaussian_scale(sensitivity, rho)))
        return gaussian(self, total, sensitivity, rho, groups, marked)

    def loss(one, other):
        """zCDP's Δ²/2σ², from the sums themselves and not from what the code claims for them."""
        seen.clear()
        for row in (one, other):
            released(study, np.vstack([row, rows]))
        pairs = zip(seen[: len(seen) // 2], seen[len(seen) // 2 :], strict=True)
        return sum(np.sum((first - second) ** 2) / (2 * scale**2) for (first, scale), (second, _) in pairs)

    monkeypatch.setattr(noise.Noise, "gaussian", recording)
    marks = [[0, 11, used, drinks] for used in (0, 1, np.nan) for drinks in (0, 20, np.nan)]
    worst = max(loss(*pair) for pair in itertools.combinations(marks, 2))
    assert (0.8 * rho_for(1, 1e-6) < worst <= rho_for(1, 1e-6)) if is_marked else worst == 0
    assert 0.9 * rho_for(4, 1e-6) < loss([0, 11, 0, 0], [1, 3, 1, 20]) <= rho_for(4, 1e-6)


def coverage(n, rounds, privacy=TWO):
    """For each figure: the share of rounds that showed it, and the share of those that covered."""
    study = study_of(privacy, questions=["used", "drinks"], by="region")
    population, rng, hits = people(200_000), np.random.default_rng(1), []
    groups = [population, *(population[population[:, REGION] == level] for level in range(3))]
    truths = [np.nanmean(group[:, at]) for at in (USED, DRINKS) for group in groups]
    for seed in range(rounds):
        found = released(study, population[rng.integers(len(population), size=n)], seed)
        used, drinks = ([found[name], *found[name].by["region"].values()] for name in ("used", "drinks"))
        spans = [each.prevalences and each.prevalences["yes"].interval for each in used]
        spans += [each.interval for each in drinks]
        hits.append([s[0] <= truth <= s[1] if s else np.nan for s, truth in zip(spans, truths, strict=True)])
    hits = pd.DataFrame(hits, dtype=float)
    return hits.notna().mean(), hits.mean()


@pytest.mark.parametrize("n", [1000, 10_000])
def test_the_intervals_cover_the_population_without_being_vague(n):
    shown, covered = coverage(n, 400)
    assert shown.drop([3, 7]).min() > 0.99
    assert covered[shown > 0.9].min() >= 0.92 and covered[shown > 0.9].mean() < 0.975


def test_a_group_that_noise_hides_has_no_figures():
    rows = people(1000)
    found = released(study_of(by="region"), rows[rows[:, REGION] != 2])
    assert found["used"].by["region"]["west"].prevalences is None
    assert found["drinks"].by["region"]["west"].mean is None


def test_a_follow_up_can_go_by_a_question_or_a_condition():
    study, rows = study_of({"epsilon": 100.0}, more={"reserve": {"share": 0.5, "keep": "1d"}}), people(5000)
    request = Request(0.5, summarise="used", by=["I(sleep < 7)", "region"])
    later = request.study(study)
    short = (
        run_follow_up(later, source_of(later, rows), request.parts, 0).summaries["used"].by["I(sleep < 7)"]
    )
    assert short["yes"].prevalences["yes"].share == pytest.approx(
        np.nanmean(rows[rows[:, SLEEP] < 7, USED]), abs=0.005
    )
    asked = [Request(0.1, summarise="used", by=by).study(study) for by in ("region", "Region", ())]
    first, again, plain = (fingerprint(each, 100_000) for each in asked)
    assert first == again != plain
    with pytest.raises(InputError, match="by goes with"):
        Request(0.1, "linear", "sleep ~ region", by="region")


def test_the_key_needs_the_latest_terms_and_is_written_only_if_used():
    plain = [{key: value for key, value in each.items() if key != "sensitive"} for each in QUESTIONS]
    keys = {"name": "s", "questions": plain, "privacy": {"epsilon": 1.0}}
    keys |= {"payment": {"currency": "USD", "min": 1, "max": 2}}
    keys |= {"models": [{"family": "linear", "formula": "sleep ~ region"}]}
    without, split = (study_from_keys(keys | {"summaries": table}, "s") for table in ({}, {"by": "region"}))
    assert (without.terms_format, split.terms_format) == (2, 3)
    assert "by" not in without.model_dump()["summaries"]
    assert Study.model_validate_json(split.model_dump_json()).splits == ((1, 0), (2, 0), (3, 0))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"by": "sleep"}, "is a number.*sleep >= 7"),
        ({"by": "regoin"}, "did you mean 'region'"),
        ({"by": "region", "questions": ["region"]}, "by itself"),
        ({"by": ["region"] * 11}, "10"),
        ({"by": "town"}, "limit is 5,000"),
    ],
)
def test_a_bad_key_is_refused_with_its_cause(keys, message):
    towns = {"name": "town", "levels": list(map(str, range(800)))}
    table = {"name": "s", "questions": [*QUESTIONS, towns], "privacy": TWO, "summaries": keys}
    with pytest.raises(InputError, match=message):
        study_from_keys(table, "the study")
