"""An agent's terms and account, with two budgets."""

import shutil

import pytest

from tests.commands.test_roll import epsilon_of
from tests.rig.studies import ANSWERS, make_study
from tglm_dist import Agent
from tglm_dist.client.home import Home
from tglm_dist.cluster.hosting.settings import Settings
from tglm_dist.mechanism.accounting import cost_of

VISITS = {"name": "visits", "min": 0, "max": 20, "sensitive": True}


def test_the_terms_and_both_ledgers_give_the_marked_answers_total(cluster, tmp_path):
    plain = cluster.open()
    marked = cluster.open(response=VISITS, privacy={"epsilon": 2.0, "sensitive_epsilon": 1.0})
    with cluster.agent(home := tmp_path / "agent") as agent:
        assert agent.submit(plain, ANSWERS).sensitive_epsilon is agent.account().sensitive_epsilon is None
        shutil.copytree(home, other := tmp_path / "other")
        offer = agent.terms(marked)
        assert (offer.epsilon, offer.sensitive_epsilon, offer.marked) == (2, 1, ["visits"])
        answers = (f"{name}={value}" for name, value in ANSWERS.items())
        said = " ".join(cluster.run("agent", "submit", marked, *answers, "--home", home).stderr.split())
        assert "(visits) together have the stronger epsilon 1" in said and "only epsilon 2, even if" in said
        both = pytest.approx(epsilon_of(2 * 0.024356), rel=1e-4)
        assert agent.account().sensitive_epsilon == both
        (status,) = (each for each in cluster.operator.agents() if each.agent_id == agent.agent_id)
        assert status.sensitive_epsilon_spent == both
    # This folder knows of the marked round only from the cluster.
    assert "at most epsilon 1.45" in cluster.run("agent", "account", "--home", other).stdout
    cluster.operator.cancel_round(marked)
    with Agent(other) as agent:
        assert agent.account().sensitive_epsilon is None
    # The default caps, the agent's and the cluster's, take a round at epsilon 8.
    large = cost_of(make_study(response=VISITS, privacy={"epsilon": 8.0, "sensitive_epsilon": 1.0}))
    record = Home(home).read()
    assert (record.spent + large).within(record.lifetime_epsilon, record.lifetime_delta)
    assert large.within(Settings.model_fields["lifetime_epsilon"].default, 1e-6)
