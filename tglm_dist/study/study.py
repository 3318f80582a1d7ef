"""The study: a questionnaire and its models, with privacy, payment and round terms."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Annotated, Any, Self

from pydantic import (
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)

from tglm_dist.errors import InputError
from tglm_dist.study import form, kinds, model_terms, weights
from tglm_dist.study.cautions import cautions
from tglm_dist.study.common_keys import CommonKeys
from tglm_dist.study.expressions import Scope
from tglm_dist.study.formulas import is_call
from tglm_dist.study.kinds.arm import Arm
from tglm_dist.study.kinds.element import Element
from tglm_dist.study.kinds.end import End
from tglm_dist.study.located import mistake_in
from tglm_dist.study.long_form import lengthened, shortened
from tglm_dist.study.markup import Node, parsed
from tglm_dist.study.models import MAX_COEFFICIENTS, Factor, FamilyName, Model
from tglm_dist.study.money import NO_CURRENCY
from tglm_dist.study.questions import Place, Question, Section, TermsFormat
from tglm_dist.study.terms import MAX_MONEY
from tglm_dist.study.tuning import PriorTerms
from tglm_dist.study.wording import Language, Reported, StudyWords, check_translated, without_words

MAX_ELEMENTS = 2000
MAX_MODELS = 10
MAX_LANGUAGES = 20
MAX_SPLIT_FIGURES = 5000


def _read_model(unverified: object, info: ValidationInfo) -> Model | None:
    # With a mistake in the questions the study is refused anyway, and every formula would seem wrong too.
    if "elements" not in info.data:
        return None
    places = form.places_of(info.data["elements"])
    model = unverified if isinstance(unverified, Model) else model_terms.read_model(unverified, places)
    return replace(model, weight=weights.named(info.data.get("weights"), places))


_Element = Annotated[Element, PlainValidator(kinds.read_element), PlainSerializer(kinds.written)]
_Model = Annotated[Model, PlainValidator(_read_model), PlainSerializer(model_terms.written)]


class Study(CommonKeys):
    model_config = ConfigDict(serialize_by_alias=True)

    languages: tuple[Language, ...] = Field(default=(), max_length=MAX_LANGUAGES)
    """The languages that a respondent can choose from, starting with that of the plain keys."""
    translations: dict[Language, StudyWords] = Field(default={})
    """For each further language, the `title`, `description`, `consent`, `contact`, `closing` and the
    payment's `how`."""
    pictures: dict[str, Annotated[str, Field(pattern="^[0-9a-f]{64}$")]] = Field(default={})
    """The SHA-256 of each picture's file, by its name. It is filled in when the file is read."""
    elements: tuple[_Element, ...] = Field(alias="questions", min_length=1, max_length=MAX_ELEMENTS)
    models: tuple[_Model, ...] = Field(default=(), max_length=MAX_MODELS)

    FORMAT_3_KEYS = (*CommonKeys.FORMAT_3_KEYS, "languages", "translations", "pictures")

    def __hash__(self) -> int:
        return hash((self.name, self.privacy, self.payment))

    @model_validator(mode="before")
    @classmethod
    def _in_the_long_form(cls, unverified: object) -> object:
        return lengthened(unverified) if isinstance(unverified, dict) else unverified

    @model_serializer(mode="wrap")
    def _written(self, write: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """In the form in which it came."""
        keys = self._without_unused(write(self))
        if not self.came_short and "payment" in keys:
            keys["payment"]["rule"] = self.payment.rule
        if "questions" in keys and (markdown := self._parsed_prose()):
            keys["compiled"] = {"markdown": markdown}
        is_whole = {"questions", "models"} <= keys.keys()
        return shortened(keys, self.paid) if self.came_short and is_whole else keys

    @field_validator("elements")
    @classmethod
    def _in_their_places(cls, elements: tuple[Element, ...]) -> tuple[Element, ...]:
        return form.bound(elements)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(len(model.coefficient_names) for model in self.models) > MAX_COEFFICIENTS:
            raise ValueError(f"the limit is {MAX_COEFFICIENTS} coefficients in all; drop terms or a model")
        if not any(element.asks for element in self.elements):
            raise ValueError("the study asks nothing; add a [[questions]] table with bounds or levels")
        form.check_distinct(model.name for model in self.models)
        for model in self.models:
            form.check_distinct(model.coefficient_names)
            place = self.questions[model.response.at]
            if model.outcome.counted and place.derived and not place.whole:
                raise ValueError(
                    f"'{place.name}' can have fractions, so it is no count; use the linear family, "
                    "or a sum of whole numbers with no min_answered"
                )
        if (self.payment.max or 0) * self.rounds.max_reports > MAX_MONEY:
            raise ValueError(f"payment.max times rounds.max_reports is above {MAX_MONEY:,}; lower either")
        return self

    @model_validator(mode="after")
    def _terms_suit_the_mechanism(self) -> Self:
        self.closed_form.check(self)
        if self.models:
            self.prior.check(self.paid)
        own = {"[privacy]": self.privacy, "payment.min": self.payment.min, "payment.max": self.payment.max}
        for key, value in own.items():
            if not self.closed_form.schedule and value is None:
                example = "a [privacy] table with epsilon = 1.0" if key == "[privacy]" else "an amount"
                raise ValueError(f"{key} is missing; add {example}")
        if not self.models:
            self._check_needs_no_model()
        if self.checks and not self.scored:
            raise ValueError(
                "a failed spot check costs part of max less min, and this study has no such range; "
                "remove [checks], or set a max above min under [payment]"
            )
        if self.checks:
            self.checks.check(self.response, self.payment)
        if self.panel and self.panel.reward and self.payment.currency == NO_CURRENCY:
            raise ValueError("panel.reward needs a currency; add [payment] with one, and min = 0 and max = 0")
        return self

    def _check_needs_no_model(self) -> None:
        if not self.summaries:
            raise ValueError("the study would release nothing; add a [[models]] table, [summaries], or both")
        if self.scored:
            raise ValueError(
                "a payment between min and max is scored by the first model, and there is none; "
                "add a [[models]] table, or set min equal to max"
            )
        if self.prior != PriorTerms():
            raise ValueError("[prior] is about the first model, and there is none; remove it")

    @model_validator(mode="after")
    def _marks_have_a_use(self) -> Self:
        two_budgets = self.privacy is not None and self.privacy.sensitive_epsilon is not None
        if two_budgets and not self.marked:
            raise ValueError(
                "privacy.sensitive_epsilon covers the marked questions, and there is none; "
                "add sensitive = true to each question that it should cover, or remove it"
            )
        return self

    @model_validator(mode="after")
    def _reserve_can_be_spent(self) -> Self:
        with mistake_in("reserve"):
            if self.reserve and self.mechanism != "newton":
                raise ValueError("the paper's closed forms spend all of a round at once; remove it")
        return self

    @model_validator(mode="after")
    def _weights_are_a_number(self) -> Self:
        with mistake_in("weights"):
            weights.check(self)
        return self

    @model_validator(mode="after")
    def _screening_stays_secret(self) -> Self:
        with mistake_in("panel", "screened_out"):
            if self.panel and self.panel.screened_out and not self.ends:
                raise ValueError("nobody is screened out; add a question with end_if, or remove this")
            if self.panel and self.panel.screened_out and self.marked.intersection(self.ends):
                raise ValueError("it would tell the panel a marked answer; remove it, or screen on another")
        return self

    @model_validator(mode="after")
    def _worded_in_every_language(self) -> Self:
        first, *others = self.languages or (self.language,)
        if first != self.language or len({first, *others}) <= len(others):
            raise ValueError(f"languages must start with the language, '{self.language}', and list each once")
        with mistake_in("translations"):
            check_translated(set(self.words()), self.translations, others)
            for language in others:
                if only := sorted(self.words(language).keys() - self.words().keys() - {"contact"}):
                    raise ValueError(
                        f"'{language}' has words for {only[0]} and '{first}' has none; add those, "
                        f"or remove translations.{language}.{only[0]}"
                    )
        for key, _, part in form.worded(self.elements):
            with mistake_in(*key):
                check_translated(part.to_translate, part.translations, others)
        for index, element in enumerate(self.elements):
            if isinstance(element, Reported):
                with mistake_in("questions", index):
                    check_translated(set(), element.translations, others)
        self._parsed_prose()
        return self

    def words(self, language: str | None = None) -> dict[str, str]:
        """The study's own wording, by the keys of `StudyWords`."""
        own = {key: getattr(self.payment if key == "how" else self, key) for key in StudyWords.model_fields}
        own |= self.translations[language].model_dump() if language in self.translations else {}
        return {key: text for key, text in own.items() if text}

    def _parsed_prose(self) -> dict[str, list[Node]]:
        """Each text that is Markdown and has marks, in any language."""
        languages = self.languages or (self.language,)
        keys = ("closing", "description", "consent") if self.markdown else ("closing",)
        texts: list[tuple[tuple[str | int, ...], str | None]]
        texts = [((key,), self.words(language).get(key)) for key in keys for language in languages]
        for where, element, part in form.worded(self.elements):
            for language in languages if self.markdown or element.MARKED_UP else ():
                texts += [((*where, key), part.words(language).get(key)) for key in ("text", "help")]
        found: dict[str, list[Node]] = {}
        for where, text in texts:
            with mistake_in(*where):
                found |= {text: nodes} if text and (nodes := parsed(text)) else {}
        return found

    @cached_property
    def questions(self) -> tuple[Place, ...]:
        """One for each number of a row, in its order."""
        return form.places_of(self.elements)

    @property
    def weight(self) -> Factor | None:
        return weights.named(self.weights, self.questions)

    @cached_property
    def _owners(self) -> tuple[Element, ...]:
        return tuple(element for element in self.elements for _ in element.places)

    def element_at(self, at: int) -> Element:
        return self._owners[at]

    def sources(self, at: int) -> tuple[int, ...]:
        """The answered places that this one is worked out from, or else itself."""
        return tuple(sorted(form.sources(self.elements, [at])))

    @cached_property
    def is_plain(self) -> bool:
        """Whether everyone is asked everything, and nothing is derived."""
        return not any(place.skippable or place.derived for place in self.questions)

    @model_validator(mode="after")
    def _summaries_name_questions(self) -> Self:
        with mistake_in("summaries", "questions"):
            self._places_named(self.summaries.questions if self.summaries else ())
        with mistake_in("summaries", "by"):
            self._check_splits()
        return self

    def _check_splits(self) -> None:
        for place in (self.questions[at] for at in self.summarised_by):
            if not place.levels:
                raise ValueError(
                    f"'{place.name}' is a number, and has no levels to go by; name a question with levels, "
                    f"or an indicator such as {place.name} >= {sum(place.bounds) / 2:g}"
                )
        if self.summarised_by and not self.splits:
            raise ValueError("a question cannot be described by itself; summarise another one too")
        sizes = [len(place.choices) or 1 for place in self.questions]
        if sum(sizes[at] * sizes[by] for at, by in self.splits) > MAX_SPLIT_FIGURES:
            raise ValueError(
                f"the limit is {MAX_SPLIT_FIGURES:,} prevalences and means by group; "
                "list only those that you will report under questions"
            )

    def _places_named(self, names: Sequence[str]) -> list[int]:
        """A tick stands for its whole question, whose ticks are counted together."""
        scope = Scope(self.questions if names else ())
        wholes = (self.element_at(at).name_of(at) for name in names for at in scope.all_of(name))
        return [at for name in wholes for at in scope.all_of(name)]

    @property
    def summarised(self) -> tuple[int, ...]:
        """The places that the summaries describe."""
        if self.summaries is None:
            return ()
        every = {at for at, place in enumerate(self.questions) if not (place.derived and is_call(place.name))}
        every -= {self.weight.at} if self.weight else set()
        return tuple(sorted(set(self._places_named(self.summaries.questions) or every)))

    @property
    def summarised_by(self) -> tuple[int, ...]:
        """The places within whose levels they are described again."""
        names = self.summaries.by if self.summaries else ()
        return tuple(sorted(set(map(Scope(self.questions if names else ()).one, names))))

    @property
    def splits(self) -> tuple[tuple[int, int], ...]:
        """Each summarised place, with each other place that it is described by."""
        return tuple((at, by) for at, by in product(self.summarised, self.summarised_by) if at != by)

    @property
    def described(self) -> frozenset[int]:
        """All the places that the summaries read."""
        weight = [self.weight.at] if self.weight and self.summaries else []
        return frozenset((*self.summarised, *self.summarised_by, *weight))

    @property
    def arms(self) -> tuple[Arm, ...]:
        return tuple(element for element in self.elements if isinstance(element, Arm))

    @property
    def ends(self) -> tuple[int, ...]:
        """The places that say whether a respondent was screened out."""
        return tuple(element.span.start for element in self.elements if isinstance(element, End))

    @property
    def picture_names(self) -> tuple[str, ...]:
        """Of every picture, in any version or language."""
        parts = [part for _, _, part in form.worded(self.elements)]
        names = (
            part.words(language).get("picture") for part in parts for language in (None, *self.languages)
        )
        return tuple(sorted(set(filter(None, names))))

    @property
    def came_short(self) -> bool:
        """Whether its file has the short form."""
        return bool(self.models) and self.paid.formula is None

    @property
    def scored(self) -> bool:
        """Whether payments depend on the answers."""
        return not self.payment.is_flat

    @property
    def pays(self) -> bool:
        return self.payment.max != 0

    @cached_property
    def _changed_by_marks(self) -> frozenset[int]:
        return form.changed_by_marks(self.elements)

    @property
    def marked(self) -> frozenset[int]:
        """The places in a row that a marked answer can change. Empty without `sensitive_epsilon`."""
        if self.privacy is None or self.privacy.sensitive_epsilon is None:
            return frozenset()
        return self._changed_by_marks

    @property
    def paid(self) -> Model:
        """The first model, which decides the payment if that is scored."""
        if not self.models:
            raise InputError(
                f"this needs a model, and '{self.name}' has only summaries; add a [[models]] table"
            )
        return self.models[0]

    @property
    def whole(self) -> frozenset[str]:
        """The names of the questions whose answers must be whole numbers."""
        counts = [model.response.question for model in self.models if model.outcome.counted]
        return frozenset(each.name for each in self.questions if each.whole or each in counts)

    @property
    def terms_format(self) -> TermsFormat:
        """The earliest format of the terms that can hold it."""
        # Readers of earlier terms have lower limits.
        is_large = len(self.questions) > 300 or sum(len(each.choices) for each in self.questions) > 2000
        if is_large or any(model.subset or model_terms.steering(model) for model in self.models):
            return 3
        tables = [*(value for _, value in self if isinstance(value, Section)), *self.elements]
        models: TermsFormat = 1 if self.came_short else 2
        return max(models, super().terms_format, *(table.terms_format for table in tables))

    @property
    def cautions(self) -> list[str]:
        return cautions(self)

    def without_words(self) -> object:
        """Equal for two studies that differ only in their wording."""
        return without_words(self.model_dump(mode="json"))

    def continues(self, earlier: "Study") -> bool:
        """Whether the earlier study's releases estimate what this one's first model does, in the same way."""
        is_alike = bool(self.models and earlier.models) and self.mechanism == earlier.mechanism
        return is_alike and self.paid.estimates_the_same(earlier.paid)

    # The rest describe the first model, as the short form's keys do.

    @property
    def columns(self) -> tuple[Place, ...]:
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
    def features(self) -> tuple[Place, ...]:
        """The questions that an operator can attest: single answers that the response is not made of."""
        paid = self.sources(self.paid.response.at) if self.models else ()
        return tuple(
            place
            for at, (place, element) in enumerate(zip(self.questions, self._owners, strict=True))
            if element.asks and place.name == element.name and not element.stand_in and at not in paid
        )

    @property
    def coefficient_names(self) -> list[str]:
        return self.paid.coefficient_names if self.models else []
