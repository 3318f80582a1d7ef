"""A shard's rows in memory, with no cluster."""

import numpy as np

from tests.rig.studies import make_rows, make_study
from tglm_dist.cluster.actors.holding import Holding
from tglm_dist.mechanism.payments import payments
from tglm_dist.mechanism.prior import first_prior
from tglm_dist.mechanism.run import run_mechanism
from tglm_dist.mechanism.source import LocalSource
from tglm_dist.mechanism.statistics import CHUNK
from tglm_dist.protocol.documents import Announcement, Terms
from tglm_dist.store.keys import RoundKey
from tglm_dist.study.rows import clamp

STUDY = make_study()
N = 3 * CHUNK + 100
ROWS = clamp(STUDY, make_rows(N))


def filled():
    """Batches of 1,000, in which each agent's id is its row's place."""
    names = {"round_id": 1, "round": 1, "public_key": "00" * 32, "opened_at": 0, "closes_at": None}
    terms = Terms(study=STUDY, prior=first_prior(STUDY), **names)
    holding = Holding(Announcement(terms, b"", None), RoundKey())
    batches = dict(enumerate(np.split(np.arange(N), range(1000, N, 1000))))
    for batch, agents in batches.items():
        holding.keep(batch, agents, ROWS[agents], agents % 3 == 0)
    return holding, batches


def test_batches_that_shrank_or_went_leave_no_row_behind():
    holding, batches = filled()
    del batches[3]
    batches[8] = batches[8][1:]
    sizes = {batch: len(agents) for batch, agents in batches.items()}
    assert holding.lacks(sizes) == [8]
    holding.keep(8, batches[8], ROWS[batches[8]], batches[8] % 3 == 0)
    for _ in range(2):
        sheets, block = holding.freeze(sizes)
        agents = np.concatenate([sheet.agents for sheet in sheets])
        assert sorted(agents) == sorted(np.concatenate(list(batches.values())))
        assert np.array_equal(np.concatenate([*block.all_rows()]), ROWS[agents])
        assert all(np.array_equal(sheet.discreet, sheet.agents % 3 == 0) for sheet in sheets)
        assert [len(sheet.agents) for sheet in sheets[:-1]] == [CHUNK] * 2 and len(holding) == N - 1001


def test_predictions_made_ahead_pay_what_an_agent_works_out():
    holding, batches = filled()
    estimate = run_mechanism(STUDY, LocalSource(STUDY, ROWS, np.arange(N) % 2), seed=0)
    *full, last = holding.freeze({batch: len(agents) for batch, agents in batches.items()})[0]
    assert len(full) == 3 and np.isnan(last.own).all()
    for sheet in full:
        ahead = payments(STUDY, holding.terms.prior, estimate, 0, sheet.rows, own=sheet.own)
        assert abs(ahead - payments(STUDY, holding.terms.prior, estimate, 0, ROWS[sheet.agents])).max() <= 1
