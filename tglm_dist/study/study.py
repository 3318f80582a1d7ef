"""The study: a questionnaire and its models, with privacy, payment and round terms."""

from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)

from tglm_dist.study.closed_form import ClosedFormTerms
from tglm_dist.study.model_terms import Focus, read_model, steered, steering, written
from tglm_dist.study.models import MAX_COEFFICIENTS, FamilyName, Model, main_effects
from tglm_dist.study.panel import PanelTerms
from tglm_dist.study.questions import Label, Prose, Question, Section, TermsFormat, fold
from tglm_dist.study.terms import MAX_MONEY, CheckTerms, PaymentTerms, PrivacyTerms, RoundTerms, SummaryTerms
from tglm_dist.study.tuning import PriorTerms

MAX_QUESTIONS = 300
MAX_LEVELS = 2000
MAX_MODELS = 10


class _EitherForm(Section):
    name: str = Field(pattern=r"^\w[\w .-]{0,63}$")
    title: Label | None = None
    description: Annotated[Prose, Field(max_length=5000)] | None = None
    consent: Annotated[Prose, Field(max_length=20_000)] | None = None
    contact: Label | None = None
    # Of the page's own words, and of the study's text. A BCP 47 tag.
    language: str = Field(default="en", pattern=r"^[a-z]{2,3}(-[A-Z][a-z]{3})?(-[A-Z]{2}|-[0-9]{3})?$")
    mechanism: Literal["newton", "closed-form", "closed-form-heavy"] = "newton"
    # None only under one of the paper's schedules.
    privacy: PrivacyTerms | None = None
    payment: PaymentTerms
    rounds: RoundTerms = RoundTerms()
    prior: PriorTerms = PriorTerms()
    closed_form: ClosedFormTerms = ClosedFormTerms()
    summaries: SummaryTerms | None = None
    checks: CheckTerms | None = None
    panel: PanelTerms | None = None

    LATER_KEYS = ("title", "description", "consent", "contact", "language", "summaries", "checks", "panel")


class ShortForm(_EitherForm):
    """One model of main effects, written without a formula. Terms of format 1 have this form."""

    family: FamilyName
    intercept: bool = Field(default=True, strict=True)
    response: Question
    features: tuple[Question, ...] = Field(min_length=1)
    focus: Focus = ()
    cut: bool = Field(default=True, strict=True)


def is_short(unverified: dict[str, Any]) -> bool:
    keys = unverified.keys()
    return not keys & {"questions", "models"} and bool(keys & {"family", "response", "features"})


def _read_model(unverified: object, info: ValidationInfo) -> Model | None:
    if isinstance(unverified, Model):
        return unverified
    # With a mistake in the questions the study is refused anyway, and every formula would seem wrong too.
    return read_model(unverified, info.data["questions"]) if "questions" in info.data else None


class Study(_EitherForm):
    # In the order of the numbers in a row.
    questions: tuple[Question, ...] = Field(min_length=1, max_length=MAX_QUESTIONS)
    models: tuple[Annotated[Model, PlainValidator(_read_model), PlainSerializer(written)], ...] = Field(
        min_length=1, max_length=MAX_MODELS
    )

    @model_validator(mode="before")
    @classmethod
    def _from_short_form(cls, unverified: object) -> object:
        if not isinstance(unverified, dict):
            return unverified
        if not is_short(unverified):
            payment = unverified.get("payment")
            if isinstance(payment, dict) and unverified.get("mechanism", "newton") == "newton":
                return unverified | {"payment": {"rule": "robust"} | payment}
            return unverified
        short = ShortForm.model_validate(unverified)
        questions = (short.response, *short.features)
        model = main_effects(short.response.name, short.family, questions, short.intercept)
        shared = {key: getattr(short, key) for key in _EitherForm.model_fields}
        return shared | {"questions": questions, "models": (steered(model, short.focus, short.cut),)}

    @model_serializer(mode="wrap")
    def _written(self, write: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """In the form in which it came."""
        keys = self._without_unused(write(self))
        if self.paid.formula is None and {"questions", "models"} <= keys.keys():
            response, *features = keys.pop("questions")
            del keys["models"]
            keys |= {"family": self.family, "intercept": self.intercept}
            keys |= {"response": response, "features": features} | steering(self.paid)
        elif self.paid.formula and "payment" in keys:
            keys["payment"]["rule"] = self.payment.rule
        return keys

    @field_validator("questions")
    @classmethod
    def _few_enough_levels(cls, questions: tuple[Question, ...]) -> tuple[Question, ...]:
        if sum(len(question.levels or ()) for question in questions) > MAX_LEVELS:
            raise ValueError(f"the limit is {MAX_LEVELS:,} levels over all questions; merge some")
        return questions

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(len(model.coefficient_names) for model in self.models) > MAX_COEFFICIENTS:
            raise ValueError(f"the limit is {MAX_COEFFICIENTS} coefficients in all; drop terms or a model")
        _check_distinct(question.name for question in self.questions)
        _check_distinct(model.name for model in self.models)
        for model in self.models:
            _check_distinct(model.coefficient_names)
        if (self.payment.max or 0) * self.rounds.max_reports > MAX_MONEY:
            raise ValueError(f"payment.max times rounds.max_reports is above {MAX_MONEY:,}; lower either")
        return self

    @model_validator(mode="after")
    def _terms_suit_the_mechanism(self) -> Self:
        self.closed_form.check(self)
        self.prior.check(self.paid)
        own = {"[privacy]": self.privacy, "payment.min": self.payment.min, "payment.max": self.payment.max}
        for key, value in own.items():
            if not self.closed_form.schedule and value is None:
                example = "a [privacy] table with epsilon = 1.0" if key == "[privacy]" else "an amount"
                raise ValueError(f"{key} is missing; add {example}")
        if self.checks:
            self.checks.check(self.response, self.payment)
        return self

    @model_validator(mode="after")
    def _marks_have_a_use(self) -> Self:
        two_budgets = self.privacy is not None and self.privacy.sensitive_epsilon is not None
        if two_budgets and not self.marked:
            raise ValueError(
                "privacy.sensitive_epsilon covers the marked questions, and there is none; "
                "add sensitive = true to each question that it should cover, or remove it"
            )
        return self

    @property
    def marked(self) -> frozenset[int]:
        """The places in a row that a marked answer can change. Empty without `sensitive_epsilon`."""
        if self.privacy is None or self.privacy.sensitive_epsilon is None:
            return frozenset()
        return frozenset(at for at, question in enumerate(self.questions) if question.sensitive)

    @property
    def paid(self) -> Model:
        """The first model, which decides the payment."""
        return self.models[0]

    @property
    def whole(self) -> frozenset[str]:
        """The names of the questions whose answers must be whole numbers."""
        counts = [model.response.question for model in self.models if model.outcome.counted]
        return frozenset(each.name for each in self.questions if each.whole or each in counts)

    @property
    def terms_format(self) -> TermsFormat:
        """The earliest format of the terms that can hold it."""
        tables = [*(value for _, value in self if isinstance(value, Section)), *self.questions]
        models: TermsFormat = 3 if any(map(steering, self.models)) else 2 if self.paid.formula else 1
        return max(models, super().terms_format, *(table.terms_format for table in tables))

    @property
    def cautions(self) -> list[str]:
        """What is allowed, but is probably not what the author meant."""
        found = self.panel.cautions(self.rounds) if self.panel else []
        first = next((question for question in self.features if question.levels), None)
        if self.paid.formula is None and not self.intercept and first and first.levels:
            found.append(
                f"With intercept = false, the level '{first.levels[0]}' of '{first.name}' is fixed at 0. "
                "To estimate every level, as R does, write a [[models]] formula with - 1."
            )
        if not self.marked and (marks := [f"'{each.name}'" for each in self.questions if each.sensitive]):
            found.append(
                f"sensitive = true does nothing for {', '.join(marks)} without a budget of its own. "
                "Add sensitive_epsilon under [privacy], below epsilon."
            )
        used = {at for model in self.models for at in model.needs}
        unused = [f"'{question.name}'" for at, question in enumerate(self.questions) if at not in used]
        if unused and not self.summaries:
            found.append(
                f"No model uses {', '.join(unused)}, so nothing would be released about those answers. "
                "Add [summaries], or do not ask."
            )
        return found

    def continues(self, earlier: "Study") -> bool:
        """Whether the earlier study's releases estimate what this one's first model does, in the same way."""
        return self.mechanism == earlier.mechanism and self.paid.estimates_the_same(earlier.paid)

    # The rest describe the first model, as the short form's keys do.

    @property
    def columns(self) -> tuple[Question, ...]:
        return self.questions

    @property
    def family(self) -> FamilyName:
        return self.paid.family

    @property
    def intercept(self) -> bool:
        return self.paid.intercept

    @property
    def response(self) -> Question:
        return self.paid.response.question

    @property
    def features(self) -> tuple[Question, ...]:
        """Every other question. These are the ones that an operator can attest."""
        at = self.paid.response.at
        return self.questions[:at] + self.questions[at + 1 :]

    @property
    def coefficient_names(self) -> list[str]:
        return self.paid.coefficient_names


def _check_distinct(names: Iterable[str]) -> None:
    spelled = list(names)
    counts = Counter(map(fold, spelled))
    if repeated := next((name for name in spelled if counts[fold(name)] > 1), None):
        raise ValueError(f"the name '{repeated}' is used twice; rename one")
