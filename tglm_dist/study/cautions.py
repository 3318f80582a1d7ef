"""What a study may say, but is probably not what its author meant."""

import shlex
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from tglm_dist.study.form import worded
from tglm_dist.study.markup import looks_marked_up

if TYPE_CHECKING:
    from tglm_dist.study.study import Study

_MOST_NAMED = 12
_MANY_SUMMARIES = 50


def cautions(study: "Study") -> list[str]:
    found = study.panel.cautions(study.rounds, study.pays) if study.panel else []
    return [*found, *_of_models(study), *_of_weights(study), *_of_marks(study), *_of_words(study)]


def _named(study: "Study", places: Iterable[int]) -> str:
    names = [f"'{name}'" for name in dict.fromkeys(study.questions[at].element for at in sorted(places))]
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")


def _of_models(study: "Study") -> Iterator[str]:
    first = next((question for question in study.features if question.levels), None)
    if study.came_short and not study.intercept and first and first.levels:
        yield (
            f"With intercept = false, the level '{first.levels[0]}' of '{first.name}' is fixed at 0. "
            "To estimate every level, as R does, write a [[models]] formula with - 1."
        )
    used = {at for model in study.models for at in (*model.needs, *model.selecting)} | study.described
    for element in reversed(study.elements):
        if used.intersection(range(element.span.start, element.span.stop)):
            used |= {*element.depends_on, *range(element.span.start, element.span.stop)}
    if unused := {at for at, place in enumerate(study.questions) if not place.derived} - used:
        yield (
            f"No model uses {_named(study, unused)}, so nothing would be released about those answers. "
            f"Add {'them to summaries.questions' if study.summaries else '[summaries]'}, or do not ask."
        )
    if study.summaries and not study.summaries.questions and len(study.summarised) > _MANY_SUMMARIES:
        yield (
            f"The summaries share their budget among {len(study.summarised):,} answers, so each will be "
            "noisy. List those that you will report under [summaries], as questions = [...]."
        )


def _of_weights(study: "Study") -> Iterator[str]:
    if weight := study.weight:
        yield (
            f"In a round, a respondent whose '{weight.name}' you have not attested is asked for it, and so "
            "chooses their own weight. Nothing in the release would show that. Invite everyone with "
            f"`tglm agents invite --roster FILE --attest {shlex.quote(weight.name)}`"
            + (", which people who come by the panel's link are not." if study.panel else ".")
        )


def _of_marks(study: "Study") -> Iterator[str]:
    marks = [at for at, question in enumerate(study.questions) if question.sensitive]
    if marks and not study.marked:
        yield (
            f"sensitive = true does nothing for {_named(study, marks)} without a budget of its own. "
            "Add sensitive_epsilon under [privacy], below epsilon."
        )
    if ends := study.marked.intersection(study.ends):
        yield (
            f"{_named(study, ends)} ends the study on a marked answer, so every question after it is marked "
            "too, and intervals will be wider. Screen on an unmarked answer if you can."
        )


def _of_words(study: "Study") -> Iterator[str]:
    texts = [study.description, study.consent]
    for _, element, part in worded(study.elements):
        texts += [] if element.MARKED_UP else [part.words().get(key) for key in ("text", "help")]
    if not study.markdown and any(map(looks_marked_up, filter(None, texts))):
        yield "Some text looks like Markdown, but would be shown as typed. Add markdown = true at the top."
