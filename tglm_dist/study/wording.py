"""What respondents read, apart from what their answers mean: translations, and versions for some of them."""

import re
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, Field, model_validator

from tglm_dist.study.expressions import Expression
from tglm_dist.study.questions import Help, Label, Labels, Prose, Section, Text, Unit

# A BCP 47 tag.
Language = Annotated[str, Field(pattern=r"^[a-z]{2,3}(-[A-Z][a-z]{3})?(-[A-Z]{2}|-[0-9]{3})?$")]
Description = Annotated[Prose, Field(max_length=5000)]
Consent = Annotated[Prose, Field(max_length=20_000)]


def _beside_the_study(path: str) -> str:
    if re.search(r"^/|[:\\]|(^|/)\.\.(/|$)", path):
        raise ValueError('name a file in the study file\'s folder or below it, such as "pictures/poster.png"')
    return path


Picture = Annotated[Label, AfterValidator(_beside_the_study)]


class Sparse(Section):
    """A table that only terms of format 3 have, which is written with the keys that it uses."""

    @classmethod
    def __pydantic_init_subclass__(cls, **keys: Any) -> None:
        cls.FORMAT_3_KEYS = tuple(key for key in cls.model_fields if key not in cls.EARLIER_KEYS)

    # Where a subclass stood in earlier terms too, the keys that it had there.
    EARLIER_KEYS: ClassVar[tuple[str, ...]] = ()


class Words(Sparse):
    """An element's wording in one language."""

    text: Text | None = None
    help: Help | None = None
    unit: Unit | None = None
    labels: Labels | None = None
    picture: Picture | None = None
    alt: Text | None = None


class StudyWords(Sparse):
    title: Label | None = None
    description: Description | None = None
    consent: Consent | None = None
    contact: Label | None = None
    closing: Consent | None = None
    # Of `[payment]`.
    how: Annotated[Prose, Field(max_length=500)] | None = None


_WORDING_KEYS = {*Words.model_fields, *StudyWords.model_fields} - {"picture"}
_WORDED_TABLES = {"questions", "response", "features", "items", "versions", "payment"}
# These can serve in every language.
_NEED_NO_TRANSLATION = {"picture", "contact"}


class Worded(Sparse):
    """A table with some of the keys of `Words`, in the study's first language."""

    translations: dict[Language, Words] = Field(default={})
    """Its wording in each further language, under the same keys."""

    def __hash__(self) -> int:
        return hash(getattr(self, "text", None))

    @model_validator(mode="after")
    def _translations_fit(self) -> Self:
        own = self.words()
        if own.get("picture") and not own.get("alt"):
            raise ValueError('a picture needs words for those who cannot see it; add alt = "…"')
        levels = getattr(self, "levels", None) or ()
        for language, words in self.translations.items():
            if stray := [key for key in words.later_keys if key not in type(self).model_fields]:
                raise ValueError(f"there is no {stray[0]} here; remove translations.{language}.{stray[0]}")
            if words.labels is not None and not len(set(words.labels)) == len(words.labels) == len(levels):
                raise ValueError(
                    f"translations.{language}.labels needs a different label for each of the "
                    f"{len(levels)} levels, in their order"
                )
        return self

    def words(self, language: str | None = None) -> dict[str, Any]:
        """The wording that it has, by key."""
        own = {key: value for key in Words.model_fields if (value := getattr(self, key, None))}
        return own | (self.translations[language].model_dump() if language in self.translations else {})

    @property
    def to_translate(self) -> set[str]:
        return set(self.words())

    def worded_parts(self) -> Iterator[tuple[tuple[str | int, ...], "Worded"]]:
        """Itself and the worded tables inside it, each with the keys that lead to it."""
        yield (), self


class Reported(Worded):
    """Never asked or shown. Its words are for the results, which do without a translation of them."""

    text: Text | None = None
    """How the results name it."""


class Version(Worded):
    """Wording that takes the place of an element's own, for those of whom `when` holds."""

    when: Expression
    """A condition. The first version whose condition is true is shown."""
    text: Text | None = None
    """Replaces the wording."""
    help: Help | None = None
    """Replaces the hint."""
    picture: Picture | None = None
    """Replaces the picture."""
    alt: Text | None = None
    """Describes that picture."""


def check_translated(
    keys: set[str], translations: dict[str, Words] | dict[str, StudyWords], languages: Sequence[str]
) -> None:
    """`languages` are the study's, but for the first."""
    if stray := [language for language in translations if language not in languages]:
        raise ValueError(
            f"it has a translation into '{stray[0]}', which is not among the study's further languages; "
            f'list it after the first at the top of the file, as in languages = ["en", "{stray[0]}"]'
        )
    for language in languages:
        given = translations[language].later_keys if language in translations else ()
        if absent := sorted(keys.difference(given, _NEED_NO_TRANSLATION)):
            wanted = " and ".join(f"translations.{language}.{key}" for key in absent)
            raise ValueError(f"its translation into '{language}' is missing; add {wanted}")


def without_words(table: Any) -> Any:
    """A study's JSON, or a part of it, less all that is only wording."""
    if isinstance(table, list):
        return [without_words(each) for each in table]
    kept = {}
    for key, value in table.items():
        if key == "translations":
            kept[key] = {language: without_words(words) for language, words in value.items()}
        elif key not in _WORDING_KEYS and key != "compiled":
            kept[key] = without_words(value) if key in _WORDED_TABLES and value else value
    return kept
