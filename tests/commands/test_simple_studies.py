"""A flat payment, no payment, and summaries with no model: from the study file to the books."""

import json
from decimal import Decimal

import numpy as np
import pytest
from typer.testing import CliRunner

from tglm_dist import InputError, fit, load_study
from tglm_dist.cli.agent.describing import describe_offer, describe_payment
from tglm_dist.cli.main import app
from tglm_dist.mechanism.prior import next_prior
from tglm_dist.study.study_file import study_from_json

QUESTIONS = """
[privacy]
epsilon = 2.0
[[questions]]
name = "smokes"
levels = ["no", "yes"]
optional = true
[[questions]]
name = "age"
min = 18
max = 80
"""
MODEL = '[[models]]\nname = "smoking"\nfamily = "logistic"\nformula = "smokes ~ age"\n'
FLAT = '[payment]\ncurrency = "USD"\nmin = 1.25\nmax = 1.25\n'
RANGE = FLAT.replace("max = 1.25", "max = 2")
SUMMARIES = "[summaries]\n"
KINDS = {"flat": MODEL + FLAT, "unpaid": MODEL, "poll": SUMMARIES, "paid-poll": SUMMARIES + FLAT}
N = 400
ROWS = np.column_stack([np.arange(N) % 4 == 0, 18 + np.arange(N) % 63]).astype(float)
TABLE = {"smokes": np.where(ROWS[:, 0], "yes", "no"), "age": ROWS[:, 1]}


def written(folder, name, tables):
    (path := folder / f"{name}.toml").write_text(f'name = "simple-{name}"{QUESTIONS}{tables}')
    return path


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


@pytest.mark.parametrize(
    ("tables", "mistake"),
    [
        ("", "would release nothing"),
        (SUMMARIES + RANGE, "scored by the first model, and there is none"),
        (SUMMARIES + "[prior]\nmean = 0.2", "prior.* is about the first model"),
        (MODEL + FLAT + "lottery = 1.0", "nothing to draw"),
        (MODEL + FLAT + "[checks]\nshare = 0.1", "no such range"),
        (MODEL + RANGE.replace("USD", "XXX"), "no currency"),
        (MODEL + "[panel]\ncap = 10\nreward = 1", "reward needs a currency"),
    ],
)
def test_what_cannot_work_without_a_range_or_a_model_is_refused(tmp_path, tables, mistake):
    with pytest.raises(InputError, match=mistake):
        load_study(written(tmp_path, "wrong", tables))


@pytest.mark.parametrize("kind", KINDS)
def test_it_is_checked_and_fitted_with_no_budget_for_scoring(tmp_path, kind):
    study = load_study(path := written(tmp_path, kind, KINDS[kind]))
    assert study_from_json(study.model_dump_json()) == study and study.terms_format == 3
    result = fit(study, TABLE, after=fit(study, TABLE, seed=0), seed=1)
    assert result.estimate.group_coefficients == ({}, {})
    assert result.payments["total"] == N * 1.25 * study.pays
    assert ("smokes" in result.summary()) and "400" in result._repr_html_()
    if study.summaries:
        assert result.summaries["smokes"].levels["yes"].share == pytest.approx(0.25, abs=0.05)
    (data := tmp_path / "data.csv").write_text(
        "smokes,age\n" + "".join(f"{a},{b}\n" for a, b in zip(*TABLE.values(), strict=True))
    )
    printed = run("check", path, data) + run("fit", path, data, "--repeat", 2)
    assert ("Payments: 1.25 USD each" in printed) == study.pays
    assert not any(words in printed for words in ("XXX", "decides the payment", "lottery"))
    with pytest.raises(InputError, match="nothing to audit"):
        run("audit", "incentives", path)


def test_a_study_can_be_scored_from_a_later_round_on(tmp_path):
    flat, scored = (load_study(written(tmp_path, "later", MODEL + each)) for each in (FLAT, RANGE))
    release = fit(flat, TABLE, seed=0).estimate
    prior = next_prior(scored, release)
    assert prior.coefficients == release.coefficients and np.isfinite(prior.window)


@pytest.mark.parametrize("kind", ["flat", "poll"])
def test_a_round_is_released_paid_reported_and_forgotten(cluster, tmp_path, kind):
    operator, study = cluster.operator, load_study(written(tmp_path, kind, KINDS[kind]))
    name = operator.create_study(study).name
    operator.open_round(name)
    cluster.report(name, ROWS)
    with cluster.agent(tmp_path / "agent", [f"{name}-ana"]) as agent:
        told = describe_offer(agent.submit(name, {"smokes": None, "age": 40}))
        operator.close_round(name)
        paid = agent.payment(name)
    assert (paid.amount, paid.checked) == (Decimal("1.25") * study.pays, True)
    told += describe_payment(paid)
    assert not any(words in told for words in ("reward", "predicts", "reveal", "least", "XXX"))
    release = operator.release(name)
    assert (release.n, list(release.coefficients)) == (N + 1, study.coefficient_names)

    def served(*arguments):
        return run(*arguments, "--dir", cluster.server.folder)

    served("round", "report", name, "--html", page := tmp_path / "page.html")
    assert "smokes" in page.read_text() and "own payment" not in page.read_text()
    shown = served("study", "show", name) + served("round", "result", name)
    assert "401 reports" in shown and "XXX" not in shown
    assert json.loads(served("round", "result", name, "--json"))["n"] == N + 1
    owed = []
    while batch := operator.export_payouts():
        owed += [each.minor_units for each in batch.payouts if each.label == f"{name}-ana"]
        assert name not in batch.revealing
        operator.confirm_payouts(batch.batch)
    assert owed == [125] * study.pays
    assert "Erased the amounts" in served("round", "forget", name, "--round", 1)
    assert operator.verify_ledger().problems == []
