"""A study on the cluster, as its operator handles it."""

from decimal import Decimal

import numpy as np

from tests.payments.independent_payment import rounded, rounding_draw
from tglm_dist.mechanism.payments import payments
from tglm_dist.protocol.groups import place


class Fielded:
    def __init__(self, cluster, study):
        self.cluster, self.operator, self.study, self.name = cluster, cluster.operator, study, study.name
        self.operator.create_study(study)

    def open(self):
        self.operator.open_round(self.name)
        return self

    def invite(self, who=1):
        return self.operator.invite(who, link_to=self.name)[0]

    def link(self):
        return self.invite().link

    def crowd(self, n):
        """Reports over gRPC."""
        rng = np.random.default_rng(0)
        shift, age = rng.integers(0, 3, n), rng.integers(18, 81, n)
        hours = 8.5 - 0.6 * shift - 0.01 * age + rng.normal(0, 1, n)
        self.cluster.report(self.name, np.column_stack([hours, shift, age, rng.poisson(1 + shift)]))
        return self

    def close(self, **options):
        self.operator.close_round(self.name, **options)

    @property
    def reports(self):
        return self.operator.round(self.name).reports

    def due(self, agent_id, row):
        """As the page should show it."""
        release, terms = self.operator.release(self.name), self.cluster.announcement(self.name).terms
        group = place(bytes.fromhex(release.group_key), agent_id) % 2
        earned = int(payments(self.study, terms.prior, release, group, np.array([row]))[0])
        draw = rounding_draw(release.group_key, agent_id)
        return f"${Decimal(rounded(earned, draw, 10_000, 0, 10**12)) / 10**6:.2f}"
