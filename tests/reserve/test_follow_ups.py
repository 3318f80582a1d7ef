"""What a follow-up reads, and what it spends of each budget."""

from fractions import Fraction

import numpy as np
import pytest

from tests.reserve.made import answers, follow_up_of, reserved
from tests.rig.studies import make_rows, make_study
from tglm_dist import Fit, InputError, RefusedError
from tglm_dist.mechanism import noise
from tglm_dist.mechanism.accounting import cost_of, rho_for
from tglm_dist.mechanism.run import run_follow_up, run_mechanism
from tglm_dist.mechanism.source import LocalSource
from tglm_dist.study.follow_ups import Request, fingerprint, widened
from tglm_dist.study.study import Study

STUDY, ROWS = reserved(), answers(600)
WHOLE, MARKED = rho_for(8, 1e-6), rho_for(3, 1e-6)
LINEAR = {"family": "linear", "formula": "sleep ~ age"}
ASKED = [
    {"family": "logistic", "formula": "smokes ~ age + region", "focus": ["region"]},
    {"family": "linear", "formula": "sleep ~ age + I(drinks > 2)"},
    {"family": "logistic", "formula": "I(drinks > 2) ~ age"},
    {"family": "linear", "formula": "sleep ~ I(age > 50 and drinks > 1)"},
    LINEAR | {"subset": 'smokes == "yes" and age > 30'},
    {"family": "poisson", "formula": "drinks ~ age"},
    {"summarise": ["region", "I(drinks > 2)"]},
    LINEAR,
]


def source_of(study, rows):
    return LocalSource(study, widened(study, rows), np.arange(len(rows)) % 2)


@pytest.fixture
def draws(monkeypatch):
    """Each sum that gets noise, with its groups, its noise's deviation and its two sensitivities."""
    seen, gaussian = [], noise.Noise.gaussian

    def recording(self, total, sensitivity, rho, groups, marked=None):
        drawn = gaussian(self, total, sensitivity, rho, groups, marked)
        seen.append((total, drawn, groups, noise.gaussian_scale(sensitivity, rho), sensitivity, marked))
        return drawn

    monkeypatch.setattr(noise.Noise, "gaussian", recording)
    return seen


def spent(draws):
    """zCDP's Δ²/2σ², for a report in the first group."""
    own = [(whole / scale, marked / scale) for *_, groups, scale, whole, marked in draws if 0 in groups]
    return (np.array(own) ** 2 / 2).sum(axis=0)


def test_the_release_and_its_follow_ups_spend_the_stated_budgets_and_no_more(draws):
    release = run_mechanism(STUDY, source_of(STUDY, ROWS), 0)
    assert spent(draws)[1] == pytest.approx(0.7 * MARKED) and spent(draws)[0] <= 0.7 * WHOLE
    for share, asked in zip((0.1, 0.2), ASKED, strict=False):
        request = Request(share, **asked)
        study = request.study(STUDY)
        assert run_follow_up(study, source_of(study, ROWS), request.parts, 0).privacy == release.privacy
    assert spent(draws)[1] == pytest.approx(MARKED) and all(spent(draws) <= [WHOLE, MARKED])
    assert (release.privacy.rho, release.privacy.sensitive_rho) == (WHOLE, MARKED)
    assert cost_of(STUDY) == cost_of(reserved(reserve=None))


@pytest.mark.parametrize("asked", ASKED)
def test_marked_answers_change_only_sums_that_their_budget_pays_for(asked, draws, monkeypatch):
    study = Request(0.2, **asked).study(STUDY)
    run_follow_up(study, source_of(study, ROWS), 200_000, 0)
    assert all(spent(draws) <= [0.2 * WHOLE, 0.2 * MARKED])
    # With the same noisy values shown, the same sums are asked for. Every marked answer is now another.
    other, replay, moved = ROWS.copy(), iter(list(draws)), []
    other[:, 2], other[:, 3] = 10 - other[:, 2], 1 - other[:, 3]

    def replaying(self, total, *_):
        before, drawn, *_, marked = next(replay)
        moved.append(not np.array_equal(total, before))
        assert marked or not moved[-1]
        return drawn

    monkeypatch.setattr(noise.Noise, "gaussian", replaying)
    run_follow_up(study, source_of(study, other), 200_000, 0)
    assert any(moved) == (asked is not LINEAR)


def test_parts_never_add_up_to_more_than_the_whole():
    budgets = [noise.Noise(STUDY, 9, parts=each).budget for each in (None, *[1000] * 299, 999, 1)]
    assert sum(Fraction(each.rho) for each in budgets) <= WHOLE
    assert sum(Fraction(each.sensitive_rho) for each in budgets) <= MARKED
    with pytest.raises(noise.OverspendError):
        noise.Noise(STUDY, 9, parts=300_001)


def test_derived_places_follow_the_answers_and_their_marks():
    study = Request(0.1, "linear", "sleep ~ I(age > 50) + I(drinks > 2)").study(STUDY)
    assert study.marked == {2, 3, 6}
    assert np.array_equal(widened(study, ROWS), np.column_stack([ROWS, ROWS[:, 0] > 50, ROWS[:, 2] > 2]))
    assert Study.model_validate_json(study.model_dump_json()).marked == study.marked


def test_with_little_noise_it_is_least_squares_on_the_subset():
    rows, study = answers(20_000), reserved(privacy={"epsilon": 100.0})
    fit = Fit(study, run_mechanism(study, source_of(study, rows), 0))
    fit = follow_up_of(fit, rows, share=0.3, family="linear", formula="sleep ~ smokes", subset="age > 40")
    own = rows[rows[:, 0] > 40]
    (later,), slope = fit.follow_ups, np.polyfit(own[:, 3], own[:, 4], 1)[0]
    assert later.coefficients["smokes[yes]"] == pytest.approx(slope, abs=0.02)
    assert later.chosen_after_round and not fit.chosen_after_round
    for shown in (later.summary(), later._repr_html_(), fit.summary(), later.models["sleep"].summary()):
        assert shown.count("not preregistered") == 1


def test_a_study_in_the_short_form_can_be_followed_up():
    short = make_study(reserve={"share": 0.5, "keep": "1d"})
    assert (short.terms_format, make_study().terms_format) == (3, 1)
    assert "reserve" not in make_study().model_dump()
    study = Request(0.5, summarise="visits").study(short)
    assert list(run_follow_up(study, source_of(study, make_rows(50)), 500_000).summaries) == ["visits"]


def test_a_name_or_spacing_makes_no_new_question_but_anything_measured_does():
    def of(share=0.1, **changes):
        request = Request(share, **LINEAR | changes)
        return fingerprint(request.study(STUDY), request.parts)

    assert of() == of(name="again") == of(formula="Sleep~age") == of(0.3 - 0.2)
    others = [of(0.2), of(cut=False), of(focus="age"), of(subset="age > 30"), of(subset="age > 31")]
    assert len({of(), *others}) == 6


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        *((LINEAR | {"share": share}, "whole budget") for share in (0, -1, 20, np.nan, "0.1", True)),
        ({"formula": "sleep ~ age"}, "give a family"),
        (LINEAR | {"summarise": ["age"]}, "one at a time"),
        (LINEAR | {"formula": "sleep ~ agee"}, "age"),
        (LINEAR | {"formula": "sleep ~ \ud800"}, "is text"),
        (LINEAR | {"family": "probit"}, "logistic"),
        (LINEAR | {"family": "poisson"}, "no count"),
        (LINEAR | {"subset": "age > 30 and age < 20"}, "nobody is in it"),
        (LINEAR | {"focus": ["region"]}, "no term"),
        (LINEAR | {"focus": [3]}, "list of"),
        ({"summarise": ["height"]}, "height"),
    ],
)
def test_a_bad_request_is_refused_with_its_cause(asked, message):
    with pytest.raises(InputError, match=message):
        Request(**{"share": 0.1} | asked).study(STUDY)


def test_the_reserve_is_checked_with_the_study():
    with pytest.raises(RefusedError, match=r"add a \[reserve\]"):
        Request(0.1, **LINEAR).study(reserved(reserve=None))
    for table, message in [({"share": 30, "keep": "9d"}, "at most 0.9"), ({"share": 0.3}, "keep")]:
        with pytest.raises(InputError, match=message):
            reserved(reserve=table)
    periods = [reserved(reserve={"share": 0.3, "keep": keep}).reserve.period for keep in ("90d", "25h", "1h")]
    assert periods == ["90 days", "2 days", "1 hour"]
