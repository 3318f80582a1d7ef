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
    title: Label | None = None
    description: Description | None = None
    consent: Consent | None = None
    contact: Label | None = None
    # Shown once the report is sent.
    closing: Consent | None = None
    # Whether all its prose is Markdown. Notes, ends and the closing always are.
    markdown: bool = Field(default=False, strict=True)
    # Of the page's own words, and of the study's text.
    language: Language = "en"
    mechanism: Literal["newton", "closed-form", "closed-form-heavy"] = "newton"
    # The name of the question that holds design weights.
    weights: Label | None = None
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
