"""The lookup from amounts to answers, by someone who holds a store with its master key, or a payout file.

The attacker works out what every possible row would be paid, and keeps the rows that fit all that it finds.
"""

import itertools
import math
from contextlib import closing
from importlib.resources import files

import numpy as np
import pytest

from tests.store.books import KEY, Books
from tests.store.paid_rounds import PaidRound
from tglm_dist import load_study
from tglm_dist.lab.demo import demo_population
from tglm_dist.mechanism.payments import chances, earnings, payment_range
from tglm_dist.protocol import groups, lottery, rounding
from tglm_dist.protocol.documents import verify_release
from tglm_dist.store import forgetting, payouts, rounds, settlement, studies
from tglm_dist.store.database import Database

EXAMPLES = files("tglm_dist.study") / "examples"
TEMPLATE = load_study(EXAMPLES / "logistic.toml")
NO_LOTTERY = TEMPLATE.model_copy(update={"payment": TEMPLATE.payment.model_copy(update={"lottery": None})})
# The answers that the payment reads, the secret one first, and then one that it does not.
ROWS = np.array([(*row, 0) for row in itertools.product((0, 1), range(18, 91), range(11), range(3))], float)
N = 300
# Each group's fit. How much an amount tells depends on these, so they are not left to the noise.
PEERS = tuple(
    dict(zip(TEMPLATE.coefficient_names, theta, strict=True))
    for theta in ((-1.0, -0.01, 0.12, 0.3, 0.9), (-0.8, -0.013, 0.1, 0.2, 1.1))
)


@pytest.fixture
def books(tmp_path):
    (tmp_path / "store.db").touch()
    with closing(Database(f"sqlite:///{tmp_path}/store.db")) as database:
        database.migrate(KEY.signing_key)
        yield Books(database)


class Attack:
    def __init__(self, books, study, discreet=True):
        books.write(studies.create, study)
        self.books, self.people, round = books, books.invite(N), PaidRound(books, study.name)
        chosen = np.random.default_rng(0).integers(len(ROWS), size=N)
        self.truth = {person.agent_id: at for person, at in zip(self.people, chosen, strict=True)}
        round.report(self.people, ROWS[chosen], discreet=discreet)
        round.release(group_coefficients=PEERS)
        round.pay()
        self.file = {agent: cents * 10_000 for (_, agent), cents in books.export()[1].items()}
        books.write(payouts.confirm, 1, books.now)
        self.round, self.terms, self.study = round.round, round.terms, round.terms.study
        release = verify_release(KEY.signing_key, books.read(rounds.document, self.round.id, "release"))
        self._key = bytes.fromhex(release.group_key)
        self._tables = [earnings(self.study, self.terms.prior, release, group, ROWS) for group in (0, 1)]
        self._rounds = discreet

    def stored(self):
        """By agent, the amount and any ticket: from the receipts, or else from the batch or the total."""
        round = self.books.get(self.round)

        def read(connection):
            pages = settlement.payments(connection, KEY, round.id)
            receipts = {int(a): int(paid) for page in pages for a, paid in zip(*page, strict=True)}
            lines = [line for *_, part in payouts.parts(connection, KEY) for line in part.tolist()]
            amounts = {
                agent: cents * 10_000 + rest for agent, cents, rest in lines if cents or rest
            } | receipts
            if unexplained := round.total(KEY) - sum(amounts.values()):
                amounts |= dict.fromkeys(self.truth.keys() - amounts.keys(), unexplained)
            tickets = {agent: own for agent, _, own in settlement.details(connection, KEY, round)}
            return {agent: (amount, tickets.get(agent, b"")) for agent, amount in amounts.items()}

        return self.books.read(read)

    def likelihoods(self, agent, amount, ticket=b""):
        """Of what was found, for each possible row."""
        earned, (least, most) = self._tables[groups.place(self._key, agent) % 2], payment_range(self.study)
        if self.study.payment.lottery:
            won = chances(self.study, earned)
            if lottery.Judge(self.terms.lottery_key).accepts(agent, self.round.id, ticket):
                won = 1.0 * (lottery.draw(ticket) < won)
            return won if amount == most else (1 - won) * (amount == least)
        if self._rounds:
            earned = rounding.rounded(earned, rounding.draws(self._key, [agent]), 10_000, least, most)
        return 1.0 * (abs(earned - amount) <= 1)

    def exposed(self, found):
        """Those whose secret answer is certain, each rightly."""
        certain = set()
        for agent, seen in found.items():
            possible = self.likelihoods(agent, *seen) > 0
            assert possible[self.truth[agent]]
            certain |= {agent} if len(set(ROWS[possible, 0])) == 1 else set()
        return certain

    def epsilon(self, found):
        """The most that anything found favours one row over another."""
        each = [self.likelihoods(agent, *seen) for agent, seen in found.items()]
        return max(math.log(its.max() / its.min()) if its.min() else math.inf for its in each)


def test_every_template_and_the_demo_pay_by_lottery():
    shipped = [load_study(path) for path in EXAMPLES.iterdir() if path.name.endswith(".toml")]
    assert len(shipped) >= 3 and len(ROWS) == 4818
    assert all(
        study.payment.lottery for study in (*shipped, demo_population(10, np.random.default_rng(0))[0])
    )


def test_a_templates_store_and_payout_file_tell_no_more_than_the_lottery_allows(books):
    attack = Attack(books, TEMPLATE)
    for found in (attack.stored(), {agent: (amount,) for agent, amount in attack.file.items()}):
        assert len(found) == N and attack.exposed(found) == set()
        assert 0 < attack.epsilon(found) <= TEMPLATE.payment.lottery


def test_the_lookup_would_use_a_draw_that_was_not_masked(books):
    attack = Attack(books, TEMPLATE, discreet=False)
    assert attack.epsilon(attack.stored()) == math.inf


@pytest.mark.parametrize(("study", "discreet"), [(NO_LOTTERY, False), (NO_LOTTERY, True), (TEMPLATE, True)])
def test_after_forgetting_the_lookup_finds_nothing(books, study, discreet):
    attack = Attack(books, study, discreet)
    exposed = attack.exposed(attack.stored())
    assert len(exposed) >= N * (0 if study.payment.lottery else 0.05 if discreet else 0.8)
    person = next(each for each in attack.people if each.agent_id in (exposed or attack.truth))
    books.write(forgetting.forget, KEY, person.label)
    assert attack.stored().keys() == attack.truth.keys() - {person.agent_id} and books.problems() == []
    books.write(forgetting.forget_round, KEY, attack.round.id, True)
    assert attack.stored() == {} and books.problems() == []
