"""The browser's payment against Python's."""

import json

import numpy as np
import pytest

from tests.payments.test_paths import STUDY as PATHS
from tests.questionnaire.random_forms import random_answers, random_study
from tests.rig.studies import make_study
from tests.web.page.respondent import ROOT, sleep_study
from tglm_dist.mechanism.estimate import Estimate, Guarantee
from tglm_dist.mechanism.payments import earnings, payments
from tglm_dist.mechanism.prior import first_prior, next_prior, scaling
from tglm_dist.study.rows import clamp

QUESTIONS = [
    {"name": "y", "min": 1, "max": 900},
    {"name": "yes", "levels": ["no", "yes"]},
    {"name": "count", "min": 0, "max": 300},
    {"name": "x", "min": -3, "max": 8},
    {"name": "time", "min": 0.5, "max": 40},
    {"name": "town", "levels": ["a", "b", "c"], "optional": True},
]
MODELS = [
    {"family": "linear", "formula": "log(y) ~ x * town + I(x**2) + sqrt(time)"},
    {"family": "linear", "formula": "y ~ town + x:time - 1"},
    {"family": "logistic", "formula": "yes ~ town + log1p(count) + I(x**3)"},
    {"family": "poisson", "formula": "count ~ x + town:yes", "exposure": "time"},
]
# Wide enough to show a difference of one part in 10⁹.
PAY = {"min": "10", "max": "1010"}
ROBUST = PAY | {"rule": "robust"}
STUDIES = [
    *(make_study(family, payment=PAY) for family in ("linear", "logistic", "poisson")),
    *(make_study(family, payment=PAY, prior={"spread": 10.0}) for family in ("logistic", "poisson")),
    *(make_study(family, payment=ROBUST) for family in ("linear", "logistic", "poisson")),
    make_study("poisson", payment=PAY, intercept=False),
    *(sleep_study("any", payment=ROBUST, questions=QUESTIONS, models=[model]) for model in MODELS),
]


def any_rows(study, rng, n=150):
    """From all over the bounds, with their corners and some declines."""
    low, high = np.array([question.bounds for question in study.questions]).T
    rows = low + (high - low) * np.clip(rng.uniform(-0.1, 1.1, (n, len(low))), 0, 1) ** rng.choice(
        [1, 4], (n, 1)
    )
    for question, column in zip(study.questions, rows.T, strict=True):
        if question.levels or question.name in study.whole:
            column[:] = column.round()
        column[rng.random(n) < 0.1 * question.optional] = np.nan
    return rows


def any_release(study, rng):
    def near(centre):
        moves = rng.normal(0, 0.2, len(centre)) / scaling(study)[1]
        return {name: value + move for (name, value), move in zip(centre.items(), moves, strict=True)}

    fit = near(first_prior(study).coefficients)
    return Estimate(
        coefficients=fit,
        covariance=np.diag((0.15 / scaling(study)[1]) ** 2).tolist(),
        dispersion=2.0,
        overdispersion=3.0,
        tail_share=0.6,
        n=1000,
        group_coefficients=(near(fit), near(fit)),
        privacy=Guarantee(kind="joint DP", epsilon=1, delta=1e-6, rho=0.02),
    )


@pytest.mark.parametrize("later", [False, True], ids=["first round", "later round"])
@pytest.mark.parametrize("study", STUDIES, ids=lambda study: study.paid.formula or study.family)
def test_the_browser_works_out_pythons_payment(run, study, later):
    rng = np.random.default_rng(0)
    release, rows = any_release(study, rng), any_rows(study, rng)
    prior = next_prior(study, release) if later else first_prior(study)
    due = payments(study, prior, release, 0, rows)
    found = run(
        "study/study study/payments",
        "return given.rows.map((row) => earnings(readStudy(given.study), given.prior, given.peers, row))",
        {
            "study": study.model_dump(mode="json"),
            "prior": prior.model_dump(mode="json"),
            "peers": release.group_coefficients[1],
            "rows": rows.tolist(),
        },
    )
    assert len(set(due)) > 30
    assert np.abs(found - due).max() <= 1


def test_the_browser_pays_as_python_does_on_any_path(run):
    rng, seen = np.random.default_rng(1), set()
    body = """const study = readStudy(given.study);
    return given.rows.map((row) => earnings(study, given.prior, given.peers, row));"""
    for study in [PATHS, *(random_study(rng) for _ in range(25))]:
        release, prior = any_release(study, rng), first_prior(study)
        rows = clamp(study, random_answers(study, rng, 40))
        due = earnings(study, prior, release, 0, rows)
        given = {"study": study.model_dump(mode="json"), "prior": prior.model_dump(mode="json")}
        given |= {"peers": release.group_coefficients[1], "rows": rows.tolist()}
        assert np.abs(run("study/study study/payments", body, given) - due).max() <= 1
        seen |= set(due)
    # PATHS pays 1 to one who declined, and 4 to one who was left out.
    assert {1_000_000, 4_000_000} < seen and len(seen) > 50


def test_the_browser_gives_every_published_vector(run):
    cases = json.loads((ROOT / "proto" / "payment-vectors.json").read_text())["cases"]
    body = """return given.flatMap(({study: written, prior, group_coefficients, reports}) => {
      const study = readStudy(written), {at} = study.models[0].response.question;
      return reports.map((report) => {
        // The page asks again for an answer that Python would clamp.
        const row = study.questions.map(({min, max, at}) => clamp(report.row[at] ?? NaN, min, max));
        const off = report.true != null && isOff(study, row[at], report.true);
        const earned = earnings(study, prior, group_coefficients[1 - report.group], row, off);
        return [off, earned, amountDue(study, earned, report.draw)];
      });
    });"""
    off, *amounts = zip(*run("study/study study/posterior study/payments", body, cases), strict=True)
    reports = [report for case in cases for report in case["reports"]]
    assert list(off) == [report["off"] for report in reports]
    for key, found in zip(("earned", "amount"), amounts, strict=True):
        assert list(found) == pytest.approx([report[key] for report in reports], abs=1)


def test_the_browser_rounds_as_published(run):
    cases = json.loads((ROOT / "proto" / "payment-vectors.json").read_text())["rounding"]
    body = """return Promise.all(given.map(async (each) => {
      const {group_key, agent, earned, unit, least, most} = each;
      const draw = await roundingDraw(fromHex(group_key), BigInt(agent));
      const study = {payment: {min: `${least}e-6`, max: `${most}e-6`}};
      return [draw, roundedAmount(study, earned, draw, unit)];
    }));"""
    found = run("protocol/bytes client/checking study/payments", body, cases)
    assert found == [[case["draw"], case["amount"]] for case in cases]
