"""A questionnaire on a real cluster: a round of it, and mending it."""

import csv
from decimal import Decimal

import numpy as np
import pytest

from tests.questionnaire.surveys import MODELS, QUESTIONS, answers, questionnaire
from tests.rig.cluster import on_a_terminal
from tglm_dist import Fit, InputError, RefusedError, load_study
from tglm_dist.lab.demo import demo_population
from tglm_dist.mechanism.prior import first_prior
from tglm_dist.tables.reader import read_rows


def refusal(call, *arguments, **keys):
    with pytest.raises(RefusedError) as caught:
        call(*arguments, **keys)
    return caught.value.reason


def test_a_round_of_the_study_that_study_new_writes(cluster, tmp_path):
    cluster.run("study", "new", path := tmp_path / "worded.toml")
    path.write_text(path.read_text().replace("epsilon = 4.0", "epsilon = 3.0"))  # The tests' lifetime cap.
    operator, study = cluster.operator, load_study(path)
    operator.create_study(path)
    operator.open_round("worded")
    cluster.report("worded", demo_population(1500, np.random.default_rng(0))[1].rows)

    home = tmp_path / "typed"
    enrolled = on_a_terminal(operator.invite(1)[0].invitation + "\n", "agent", "enrol", "-", "--home", home)
    assert enrolled.returncode == 0 and "Paste your invitation" in enrolled.stderr
    asked = on_a_terminal("6.5\n45\n38\n3\nskip\ny\n", "agent", "submit", "worded", "--home", home)
    assert asked.returncode == 0, asked.stderr
    assert all(text in asked.stderr for text in (study.title, study.contact, study.questions[0].text))
    again = on_a_terminal("", "agent", "submit", "worded", "--home", home)
    assert "already reported" in again.stderr and study.questions[0].text not in again.stderr

    assert operator.close_round("worded").state == "settled"
    assert cluster.json("agent", "payment", "worded", "--home", home)["checked"]
    files = {name: tmp_path / name for name in ("naps.csv", "sample.csv", "release.json", "page.html")}
    options = ["--csv", files["naps.csv"], "--model", "naps", "--summaries", files["sample.csv"], "--json"]
    files["release.json"].write_text(cluster.run("round", "result", "worded", *options).stdout)
    result = operator.result("worded")
    assert result == Fit.load(files["release.json"], key=cluster.folder.key.signing_key.hex())
    assert (result.n, list(result.models)) == (1501, ["sleep", "naps"])
    assert result.coefficients["shift[night]"] == pytest.approx(
        -1.1, abs=6 * result.std_errors["shift[night]"]
    )
    night = list(csv.DictReader(files["naps.csv"].open()))[2]
    assert float(night["ratio"]) == pytest.approx(np.exp(result.models["naps"].coefficients["shift[night]"]))
    assert ("naps", "declined") in {
        (row["question"], row["answer"]) for row in csv.DictReader(files["sample.csv"].open())
    }
    cluster.run("round", "report", "worded", "--html", files["page.html"])
    assert "Rate ratio" in files["page.html"].read_text()


def test_a_decline_looks_like_any_report_and_pays_the_least_if_the_paid_model_needs_it(cluster, tmp_path):
    study = questionnaire(optional=["shift"], name="declining", rounds={"min_reports": 2})
    cluster.operator.create_study(study)
    cluster.operator.open_round(study.name)
    rows = read_rows(study, answers(20)).rows
    rows[::2, 2] = np.nan
    credentials, announcement = cluster.credentials(20), cluster.announcement(study.name)
    reports = [each.report(announcement, row, 1) for each, row in zip(credentials, rows, strict=True)]
    assert len({len(report.sealed) for report in reports}) == 1
    assert set(cluster.submit(reports)) == {"ok"}
    # The response is not the first question, and the first is attested.
    with cluster.agent(tmp_path, {"decliner": {"age": 40, "shift": "night"}}) as agent:
        given = {"hours": 7, "shift": None, "smoker": "no", "naps": 1, "weeks": 2}
        assert refusal(agent.submit, study.name, given | {"age": 41}) == "attested_mismatch"
        agent.submit(study.name, given)
        agent.submit(study.name, given)
        round_id = cluster.operator.close_round(study.name).round_id
        paid = agent.payment(study.name)
    assert (paid.amount, paid.checked) == (Decimal("0.5"), True)
    assert [amount == 500_000 for amount, _ in cluster.receipts(round_id, credentials)][::2] == [True] * 10


def test_a_study_is_mended_between_rounds(cluster, tmp_path):
    def variant(**keys):
        return questionnaire(**{"name": "mended", "rounds": {"min_reports": 2}} | keys)

    def run_round():
        operator.open_round("mended")
        terms = cluster.announcement("mended").terms
        cluster.report("mended", read_rows(terms.study, answers(50)).rows)
        assert refusal(operator.update_study, "mended", file=variant(title="Too late")) == "round_active"
        assert refusal(operator.update_study, "mended", archived=True) == "round_active"
        operator.close_round("mended")
        return terms

    operator = cluster.operator
    operator.create_study(variant())
    run_round()
    operator.update_study(
        "mended", file=variant(title="Shifts", models=MODELS[:1], questions=QUESTIONS[::-1])
    )
    first = operator.result("mended").coefficients
    terms = run_round()
    assert (terms.study.title, terms.prior.coefficients) == ("Shifts", pytest.approx(first))

    (path := tmp_path / "mended.toml").write_text(
        'name = "mended"\nfamily = "linear"\nprivacy = {epsilon = 1.0}\nrounds = {min_reports = 2}\n'
        'payment = {currency = "USD", min = 1, max = 2}\nresponse = {name = "hours", min = 2, max = 14}\n'
        'features = [{name = "weeks", min = 1, max = 8}]'
    )
    assert "pooled estimate starts afresh" in cluster.run("study", "update", "mended", "--file", path).stderr
    assert run_round().prior == first_prior(load_study(path))
    shown = cluster.json("study", "show", "mended")
    assert (len(shown["releases"]), shown["pooled"]["coefficients"]) == (
        3,
        pytest.approx(operator.result("mended").coefficients),
    )
    assert list(operator.result("mended", 1).models) == ["sleep", "naps", "smoking"]

    euros = variant(payment={"currency": "EUR", "min": 1, "max": 2})
    assert refusal(operator.update_study, "mended", file=euros) == "currency"
    assert refusal(operator.update_study, "mended", file=variant(name="other")) == "renamed"
    assert refusal(operator.delete_study, "mended") == "has_rounds"
    assert cluster.json("study", "archive", "mended")["archived"]
    assert refusal(operator.open_round, "mended") == "archived"
    assert operator.result("mended").n == 50 and not operator.verify_ledger().problems
    assert not operator.update_study("mended", archived=False).blocked


def test_a_mistyped_level_blocks_attesting_only_until_its_study_is_put_away(cluster):
    def create(name, level):
        questions = [*QUESTIONS, {"name": "ward", "levels": ["east", level]}]
        cluster.operator.create_study(questionnaire(name=name, questions=questions))

    for name, level in (("right", "west"), ("typo-1", "wset"), ("typo-2", "wets")):
        create(name, level)
    cluster.operator.delete_study("typo-1")
    with pytest.raises(InputError, match="in the study 'typo-2'"):
        cluster.operator.invite({"nurse": {"ward": "west"}})
    cluster.operator.update_study("typo-2", archived=True)
    assert cluster.operator.invite({"nurse": {"ward": "west"}})[0].label == "nurse"
    assert refusal(cluster.operator.delete_study, "typo-1") == "unknown_study"
