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
    epsilon: float
    """The most privacy that the round can cost."""
    delta: float | None
    """The closed forms have none, and a `caveat` instead."""
    caveat: str | None
    currency: str
    min_payment: Decimal
    max_payment: Decimal
    attested: Attested = field(repr=False)
    """The answers that the operator has attested, which the respondent need not give."""
    _announcement: Announcement = field(repr=False)
    assigned: dict[str, str] = field(default_factory=dict, repr=False)
    """The arm that was drawn for each assigned question. Do not show it to the respondent."""

    @property
    def corrections(self) -> list[Correction]:
        """The wording that was mended during the round. `study` already has the changes."""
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
    """What one round pays one respondent."""

    study: str
    round: int
    state: str
    amount: Decimal | None = field(repr=False)
    """It is None until the round ends, and zero if it ends with no release and guaranteed nothing."""
    currency: str
    checked: bool
    """Whether the amount was recomputed from the release, and agreed. That needs the answers that are kept in
    the respondent's folder."""
    mismatch: bool
    """Whether it was recomputed, and did not agree. `Agent.payment` refuses such an amount."""
    group: int | None = None
    """0 or 1, as the terms and the release prove it. None with no release, or if the terms promised no
    proof."""
    draw: float | None = field(default=None, repr=False)
    """A lottery pays the most if this is below `chance`."""
    chance: float | None = field(default=None, repr=False)
    """The chance of the most, if the respondent's folder has the answers."""
    spot_check: str | None = field(default=None, repr=False)
    """Under spot checks: `not checked`, `right` or `off`."""
    true_answer: float | str | None = field(default=None, repr=False)
    """The operator's record, if the respondent's folder can open it."""
    checks_promised: int | None = None
    """How many of the round's reports the terms promised to check."""
    checks_made: int | None = None
    """How many of those were checked."""
    erased: bool = False
    """Whether the operator has since erased the round's amounts. If so, `amount` is None."""
    before_reissue: bool = False
    """Whether the report came under a credential that was since replaced, and so may be somebody else's."""
    follow_ups: tuple[str, ...] = ()
    """Each analysis that was chosen after the round, in words, with its signature checked."""


def describe_follow_up(made: FollowUp) -> str:
    study = made.questionnaire
    models = [f"the model {model.formula}" for model in study.models] if study else []
    what = models[0] if models else f"a summary of {', '.join(made.summaries)}"
    return f"{mark_of(made)} It published {what}."


@dataclass(frozen=True)
class Account:
    """A respondent's payments, and the privacy that they have spent by their own ledger."""

    agent_id: int
    payments: list[Payment]
    epsilon: float
    """The total over all rounds, at `delta`."""
    delta: float
    rho: float
    """The part of it that comes from the default estimator."""
    closed_form_epsilon: float
    """The part that holds only under the closed forms' assumptions."""
    lifetime_epsilon: float
    cluster_lifetime_epsilon: float
    sensitive_epsilon: float | None = None
    """The total for an answer that was marked whenever it was asked for. Any other has `epsilon`. It is None
    if no round had two budgets."""
