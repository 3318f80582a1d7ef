"""Rounds on a served cluster, from opening to their end."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import statsmodels.api as sm

from tests.rig.studies import make_rows, make_study
from tests.rig.waiting import eventually
from tglm_dist import RefusedError
from tglm_dist.mechanism.prior import first_prior, next_prior
from tglm_dist.protocol.v1 import agent_pb2 as pb

FAMILIES = {
    "linear": sm.families.Gaussian(),
    "logistic": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_the_release_is_near_maximum_likelihood_and_everyone_is_paid(cluster, family):
    study, rows = cluster.open(family, privacy={"epsilon": 2.9}), make_rows(6000, family=family)
    credentials = [cluster.report(study, part) for part in np.split(rows, 3)]
    round_id, release = cluster.operator.close_round(study).round_id, cluster.operator.release(study)
    x = np.column_stack([np.ones(len(rows)), rows[:, 1], rows[:, 2] == 1, rows[:, 2] == 2])
    exact = sm.GLM(rows[:, 0], x, FAMILIES[family]).fit()
    assert list(release.coefficients) == ["intercept", "age", "region[south]", "region[west]"]
    assert (abs(np.array(list(release.coefficients.values())) - exact.params) < 5 * exact.bse).all()
    assert (release.n, release.privacy.kind, release.privacy.epsilon) == (6000, "joint DP", 2.9)
    amounts, groups = np.array(
        [receipt for part in credentials for receipt in cluster.receipts(round_id, part)]
    ).T
    assert amounts.min() >= 500_000 and amounts.max() <= 2_000_000
    assert 2700 < groups.sum() < 3300
    assert cluster.operator.study(study).paid * 10**6 == int(amounts.sum())


@pytest.mark.parametrize(
    ("family", "mechanism"), [("logistic", "closed-form"), ("linear", "closed-form-heavy")]
)
def test_the_papers_mechanisms_run_on_the_cluster(cluster, tmp_path, family, mechanism):
    study = cluster.open(family, mechanism=mechanism)
    cluster.report(study, make_rows(200, family=family))
    with cluster.agent(tmp_path) as agent:
        offer = agent.submit(
            study, {"visits": "yes" if family == "logistic" else 3, "age": 40, "region": "west"}
        )
        assert offer.caveat and offer.delta is None
        cluster.operator.close_round(study)
        assert agent.payment(study).checked
        assert (agent.account().closed_form_epsilon, agent.account().rho) == (1.0, 0)
    assert cluster.operator.release(study).privacy.kind == "random joint DP, under the paper's assumptions"


def test_closing_twice_and_at_once_gives_one_release(cluster):
    study = cluster.open()
    cluster.report(study, make_rows(300))

    def close(_):
        return cluster.operator.close_round(study).state, str(cluster.operator.export_release(study))

    with ThreadPoolExecutor(4) as threads:
        (only,) = {*threads.map(close, range(4)), close(0)}
    assert only[0] == "settled"
    with pytest.raises(RefusedError, match="already_released"):
        cluster.operator.cancel_round(study)


def test_too_few_reports_release_nothing_and_the_state_says_why(cluster):
    study = cluster.open(rounds={"min_reports": 10})
    agent, *_ = cluster.report(study, make_rows(9))
    closed = cluster.operator.close_round(study)
    assert (closed.state, closed.reason) == (
        "too few reports",
        "it closed with 9 of the 10 reports that it needs",
    )
    with pytest.raises(RefusedError, match="9 of the 10"):
        cluster.operator.release(study)
    assert not cluster.stub.GetRound(pb.GetRoundRequest(study=study)).HasField("release")
    ask = pb.GetReceiptRequest(proof=agent.proof(b"receipt", closed.round_id), round_id=closed.round_id)
    assert cluster.stub.GetReceipt(ask).outcome == pb.OUTCOME_NO_RELEASE


def test_a_round_closes_by_itself_at_its_maximum(cluster):
    study = cluster.open(rounds={"max_reports": 25})
    terms = cluster.announcement(study)
    outcomes = cluster.submit(
        [c.report(terms, row, 1) for c, row in zip(cluster.credentials(60), make_rows(60), strict=True)]
    )
    assert (outcomes.count("ok"), outcomes.count("round_closed")) == (25, 35)
    eventually(lambda: cluster.operator.round(study).state == "settled")
    assert cluster.operator.release(study).n == 25


def test_a_schedule_closes_and_opens_rounds_until_paused(cluster):
    study = cluster.open(rounds={"every": "1s"})
    eventually(lambda: len(cluster.operator.rounds(study)) >= 3)
    assert cluster.operator.update_study(study, paused=True).paused
    count = len(cluster.operator.rounds(study))
    eventually(lambda: cluster.operator.round(study).state == "too few reports")
    time.sleep(1.5)
    assert len(cluster.operator.rounds(study)) == count


def test_each_prior_comes_from_the_last_release(cluster):
    study = cluster.open()
    first = cluster.announcement(study).terms
    assert first.prior == first_prior(first.study)
    cluster.report(study, make_rows(500))
    cluster.operator.close_round(study)
    cluster.operator.open_round(study)
    cluster.operator.cancel_round(study)
    cluster.operator.open_round(study)
    third = cluster.announcement(study).terms
    assert third.round == 3 and third.public_key != first.public_key
    assert third.prior == next_prior(first.study, cluster.operator.release(study)) != first.prior


def test_the_cap_holds_across_studies_that_run_at_once(cluster):
    # The cluster's cap is 3. By OpenDP's conversion, seven rounds at epsilon 1 make 2.87 and eight make 3.08.
    announcements, credentials = (
        [cluster.announcement(cluster.open()) for _ in range(10)],
        cluster.credentials(20),
    )
    row = make_rows(1)[0]
    with ThreadPoolExecutor(10) as threads:
        outcomes = np.array(
            list(
                threads.map(
                    lambda terms: cluster.submit([c.report(terms, row, 1) for c in credentials]),
                    announcements,
                )
            )
        )
    assert (outcomes == "ok").sum(axis=0).tolist() == [7] * 20
    assert (outcomes == "privacy_cap").sum(axis=0).tolist() == [3] * 20


def test_the_operators_mistakes_are_named(cluster):
    operator, study = cluster.operator, make_study()
    operator.create_study(study)
    assert operator.create_study(study).rounds == 0
    for reason, call in [
        ("study_exists", lambda: operator.create_study(make_study("linear", name=study.name))),
        ("unknown_study", lambda: operator.open_round("x'; DROP TABLE rounds; --")),
        ("unknown_round", lambda: operator.close_round(study.name)),
        ("round_active", lambda: [operator.open_round(study.name) for _ in range(2)]),
        ("unknown_round", lambda: operator.round(study.name, 2)),
        ("no_release", lambda: operator.release(study.name)),
        ("unknown_agent", lambda: operator.revoke("nobody")),
        ("unknown_batch", lambda: operator.confirm_payouts(999)),
        ("bad_label", lambda: operator.invite(["agent-99999999"])),
        ("bad_label", lambda: operator.invite(["two\nlines"])),
        ("privacy_cap", lambda: cluster.open(privacy={"epsilon": 3.5})),
    ]:
        with pytest.raises(RefusedError) as refused:
            call()
        assert refused.value.reason == reason
