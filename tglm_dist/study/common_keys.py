"""The keys of a study file that do not depend on how its questions and models are written."""

from typing import ClassVar, Literal

from pydantic import Field

from tglm_dist.study.closed_form import ClosedFormTerms
from tglm_dist.study.panel import PanelTerms
from tglm_dist.study.questions import Label, Section
from tglm_dist.study.terms import (
    UNPAID,
    CheckTerms,
    PaymentTerms,
    PrivacyTerms,
    ReserveTerms,
    RoundTerms,
    SummaryTerms,
)
from tglm_dist.study.tuning import PriorTerms
from tglm_dist.study.wording import Consent, Description, Language


class CommonKeys(Section):
    name: str = Field(pattern=r"^\w[\w .-]{0,63}$")
    """The name by which commands know the study. It has up to 64 letters, digits, spaces, dots, hyphens and
    underscores."""
    title: Label | None = None
    """The heading that respondents see."""
    description: Description | None = None
    """Why you are asking. Respondents read it before any question."""
    consent: Consent | None = None
    """The consent text that your ethics board approved."""
    contact: Label | None = None
    """Whom respondents can ask about the study."""
    closing: Consent | None = None
    """A last page in Markdown, for a debriefing or a helpline. Everyone sees it after sending."""
    markdown: bool = Field(default=False, strict=True)
    """Whether the description, the consent and each question's text and help are Markdown. Notes, ends and
    the closing page always are."""
    language: Language = "en"
    """The language of the study's text, as a code such as `es` or `pt-BR`. It also chooses the page's own
    words."""
    mechanism: Literal["newton", "closed-form", "closed-form-heavy"] = "newton"
    """The estimator. The two closed forms are the paper's own, and the heavy one is only for the linear
    family. Their guarantee is weaker, and they fit one model, with no summaries, declines, exposure or
    weights."""
    weights: Label | None = None
    """The name of the number question that holds each respondent's design weight."""
    # None only under one of the paper's schedules.
    privacy: PrivacyTerms | None = None
    payment: PaymentTerms = UNPAID
    rounds: RoundTerms = RoundTerms()
    prior: PriorTerms = PriorTerms()
    closed_form: ClosedFormTerms = ClosedFormTerms()
    summaries: SummaryTerms | None = None
    reserve: ReserveTerms | None = None
    checks: CheckTerms | None = None
    panel: PanelTerms | None = None

    LATER_KEYS = ("title", "description", "consent", "contact", "language", "summaries", "checks", "panel")
    FORMAT_3_KEYS: ClassVar[tuple[str, ...]] = ("closing", "markdown", "reserve", "weights")
