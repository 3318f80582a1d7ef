"""Spot checks, lotteries and guaranteed payments, from the operator's commands to the agent's."""

import csv
from decimal import Decimal

import pytest

from tests.rig.studies import ANSWERS, make_rows
from tests.rig.waiting import eventually
from tglm_dist import Agent, InputError, RefusedError


def pay_out(cluster):
    """Other tests leave debts in the shared cluster."""
    while batch := cluster.operator.export_payouts():
        cluster.operator.confirm_payouts(batch.batch)


def test_a_round_that_closes_by_itself_is_checked_and_drawn(cluster, tmp_path):
    study = cluster.open(checks={"share": 1.0}, payment={"lottery": 2.0}, rounds={"max_reports": 23})
    labels = [f"+44 {study}", f"liar {study}", f"unknown {study}"]
    homes = [tmp_path / str(number) for number in range(3)]
    for invited, home in zip(cluster.operator.invite(labels), homes, strict=True):
        Agent.enrol(invited.invitation, home).close()
    cluster.run("checks", "sample", study, "--out", listed := tmp_path / "sample.csv")
    ids = [row["id"] for row in csv.DictReader(listed.read_text().splitlines()) if row["id"].endswith(study)]
    assert ids == [f"'{labels[0]}", *labels[1:]]
    (table := tmp_path / "register.csv").write_text(
        f"id;Visits\n{ids[0]};3\n{ids[1]};17\n{ids[2]};\nnobody;1\n"
    )
    given = cluster.json("checks", "give", study, table, "--skip-missing")
    assert (given["given"], given["ignored"], given["sampled"]) == (2, 1, 0)
    with pytest.raises(InputError, match=f"the true answer of '{labels[1]}'") as refused:
        cluster.operator.give_true_answers(study, {labels[0]: 9, labels[1]: "a secret"})
    assert "secret" not in str(refused.value)

    answers = [f"{name}={value}" for name, value in ANSWERS.items()]
    terms = " ".join(cluster.run("agent", "submit", study, *answers, "--home", homes[0]).stderr.split())
    assert "check 100% of people" in terms and "A draw gives you" in terms and "truth pays best" not in terms
    for home in homes[1:]:
        with Agent(home) as agent:
            agent.submit(study, ANSWERS)
    assert "true answers for 2 of the 3 reports" in cluster.run("round", "status", study).stdout
    cluster.report(study, make_rows(20))
    eventually(lambda: cluster.operator.round(study).state == "settled")

    paid = []
    for home in homes:
        with Agent(home) as agent:
            paid.append(agent.payment(study))
    assert [(p.spot_check, p.true_answer) for p in paid] == [("right", 3), ("off", 17), ("not checked", None)]
    assert all(p.checked and p.amount == (2 if p.draw < p.chance else Decimal("0.5")) for p in paid)
    assert paid[1].chance < 0.2 < 0.8 < paid[0].chance
    shown = cluster.run("agent", "payment", study, "--home", homes[1]).stdout
    assert "which say 17" in shown and "only 2 of the 23" in shown and "Your draw was 0." in shown
    assert not {"checks", "sampled", "checked"} & cluster.operator.export_release(study).keys()
    with pytest.raises(RefusedError, match="erased"):
        cluster.operator.give_true_answers(study, {labels[1]: 3})
    assert cluster.operator.verify_ledger().problems == []


def test_the_fleet_checks_its_draws_and_a_close_warns_of_missed_checks(cluster, tmp_path):
    study = cluster.open(checks={"share": 1.0}, payment={"lottery": 1.0})
    fleet = cluster.json("fleet", study, "--agents", 30, "--processes", 1, "--close", "--home", tmp_path)
    assert (fleet["sampled"], fleet["checked"], fleet["earnings"]["truthful"]["agents"]) == (30, 0, 30)
    cluster.operator.open_round(study)
    cluster.report(study, make_rows(5))
    closed = cluster.run("round", "close", study)
    assert "true answers for 0 of the 5" in closed.stderr and "fewer than its terms promised" in closed.stdout


def test_a_guarantee_is_paid_and_only_other_amounts_are_warned_of(cluster, tmp_path):
    pay_out(cluster)
    study = cluster.open(payment={"guaranteed": True}, rounds={"min_reports": 3})
    with cluster.agent(tmp_path / "home", [email := f"{study}@example.org"]) as agent:
        agent.submit(study, ANSWERS)
        cluster.report(study, make_rows(1))
        assert cluster.operator.close_round(study).state == "too few reports"
        paid = agent.payment(study)
    assert (paid.amount, paid.checked, cluster.operator.study(study).paid) == (Decimal("0.5"), True, 1)
    assert "guaranteed 0.50 USD" in cluster.run("agent", "payment", study, "--home", tmp_path / "home").stdout
    done = cluster.run("payouts", "export", "--format", "paypal", "--out", out := tmp_path / "pay.csv")
    assert [row[:3] for row in csv.reader(out.read_text().splitlines())] == [[email, "0.50", "USD"]]
    assert "cannot make 1 of these payouts" in done.stderr and "pay-rest.csv" in done.stderr
    assert "reveal" not in done.stderr

    pay_out(cluster)
    cluster.operator.open_round(study)
    cluster.report(study, make_rows(3))
    cluster.operator.close_round(study)
    done = cluster.run("payouts", "export", "--out", tmp_path / "plain.csv")
    assert f"the amounts of '{study}' reveal answers" in done.stderr
    pay_out(cluster)
    assert cluster.operator.verify_ledger().problems == []


def test_a_rehearsal_is_not_paid_and_a_batch_that_is_repeated_says_so(cluster, tmp_path):
    def export(name, *options):
        done = cluster.run("payouts", "export", "--out", tmp_path / name, *options)
        rows = csv.DictReader((tmp_path / name).read_text().splitlines())
        return [row["id"] for row in rows], " ".join((done.stdout + done.stderr).split())

    pay_out(cluster)
    study, real = cluster.open(), ["fleet-street-1", "fleet-0123abcd-7"]
    cluster.report(study, make_rows(2), cluster.credentials(real))
    cluster.run("fleet", study, "--agents", 20, "--processes", 1, "--close", "--home", tmp_path / "fleet")
    ids, said = export("first.csv")
    assert ids == real and "20 synthetic respondents" in said and "exported before" not in said

    cluster.operator.open_round(study)
    cluster.report(study, make_rows(3))
    cluster.operator.close_round(study)
    ids, said = export("again.csv", "--with-synthetic")
    assert len(ids) == 22 and "Do not pay this file" in said
    assert "was exported before" in said and "Rounds waiting for the next batch: 1" in said
    repeated = cluster.operator.export_payouts()
    assert (len(repeated.payouts), repeated.synthetic, repeated.waiting_rounds) == (2, 20, 1)
    assert repeated.first_exported_at

    cluster.operator.confirm_payouts(repeated.batch)
    fresh = cluster.operator.export_payouts()
    assert (len(fresh.payouts), fresh.synthetic, fresh.first_exported_at) == (3, 0, None)
    pay_out(cluster)
    assert cluster.operator.verify_ledger().problems == []
