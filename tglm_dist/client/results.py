"""What an agent's client returns."""

from dataclasses import dataclass, field
from decimal import Decimal

from tglm_dist.mechanism.accounting import cost_of
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.mechanism.payments import payment_range
from tglm_dist.protocol.credentials import Attested
from tglm_dist.protocol.documents import Announcement, Correction, FollowUp, mark_of
from tglm_dist.study.money import from_millionths
from tglm_dist.study.questions import fold
from tglm_dist.study.study import Study


@dataclass(frozen=True)
class Offer:
    """A round's terms, with the cluster's signature checked."""

    study: Study
    round: int
    state: str
    closes_at: float | None
    # What the round can cost at most. The closed forms have no delta, and a caveat instead.
    epsilon: float
    delta: float | None
    caveat: str | None
    currency: str
    min_payment: Decimal
    max_payment: Decimal
    # Features that the operator has attested, which need no answer.
    attested: Attested = field(repr=False)
    _announcement: Announcement = field(repr=False)
    # The level that was drawn for each assigned question. Do not show it to the respondent.
    assigned: dict[str, str] = field(default_factory=dict, repr=False)

    @property
    def corrections(self) -> list[Correction]:
        """To the wording, during the round. `study` has them made."""
        return self._announcement.amendment.corrections if self._announcement.amendment else []

    @property
    def sensitive_epsilon(self) -> float | None:
        """What the round can cost the marked answers together. None with one budget."""
        return self.study.privacy.sensitive_epsilon if self.study.privacy else None

    @property
    def marked(self) -> list[str]:
        """The names of the questions that `sensitive_epsilon` covers."""
        asked = (each for each in self.study.elements if each.asks)
        return [each.name for each in asked if each.span.start in self.study.marked]


def make_offer(
    announcement: Announcement, state: str, attested: Attested, arms: dict[str, int] | None = None
) -> Offer:
    terms, study = announcement.terms, (announcement.amendment or announcement.terms).study
    low, high = payment_range(study)
    privacy = None if mechanism_of(study).conditional else study.privacy
    folded = {fold(name): value for name, value in attested.items()}
    return Offer(
        study=study,
        round=terms.round,
        state=state,
        closes_at=terms.closes_at,
        epsilon=privacy.epsilon if privacy else cost_of(study).closed_form_epsilon,
        delta=privacy.delta if privacy else None,
        caveat=mechanism_of(study).caveat,
        currency=study.payment.currency,
        min_payment=from_millionths(low),
        max_payment=from_millionths(high),
        attested={c.name: folded[fold(c.name)] for c in study.features if fold(c.name) in folded},
        _announcement=announcement,
        assigned={arm.name: arm.levels[arms[arm.name]] for arm in study.arms} if arms else {},
    )


@dataclass(frozen=True)
class Payment:
    """What one round pays this agent."""

    study: str
    round: int
    state: str
    # None until the round ends, and zero if it ends with no release and guaranteed nothing.
    amount: Decimal | None = field(repr=False)
    currency: str
    # Whether the amount was recomputed from the release, and agreed or did not. Neither is true without the
    # answers kept in the agent's folder.
    checked: bool
    mismatch: bool
    # 0 or 1, as the terms and the release prove it. None with no release, or if the terms promised no proof.
    group: int | None = None
    # Under a lottery: it pays the most if the draw is below the chance, which takes the answers to work out.
    draw: float | None = field(default=None, repr=False)
    chance: float | None = field(default=None, repr=False)
    # Under spot checks: "not checked", "right" or "off", and the operator's record if the folder opens it.
    spot_check: str | None = field(default=None, repr=False)
    true_answer: float | str | None = field(default=None, repr=False)
    # The round's reports that the terms promised to check, and how many of them were checked.
    checks_promised: int | None = None
    checks_made: int | None = None
    # The round was paid, and the operator has since erased its amounts. So `amount` is None.
    erased: bool = False
    # The report came under a credential that has since been reissued, so it may be somebody else's.
    before_reissue: bool = False
    # Each analysis that was chosen after the round, in words, with its signature checked.
    follow_ups: tuple[str, ...] = ()


def describe_follow_up(made: FollowUp) -> str:
    study = made.questionnaire
    models = [f"the model {model.formula}" for model in study.models] if study else []
    what = models[0] if models else f"a summary of {', '.join(made.summaries)}"
    return f"{mark_of(made)} It published {what}."


@dataclass(frozen=True)
class Account:
    """An agent's payments, and the privacy that it has spent by its own ledger."""

    agent_id: int
    payments: list[Payment]
    # All rounds composed, at `delta`.
    epsilon: float
    delta: float
    # The two parts of it. The second holds only under the closed forms' assumptions.
    rho: float
    closed_form_epsilon: float
    lifetime_epsilon: float
    cluster_lifetime_epsilon: float
    # All rounds composed, for an answer that was marked whenever it was asked for. Any other has `epsilon`.
    # None if no round had two budgets.
    sensitive_epsilon: float | None = None
