"""Taking a respondent through a study on a terminal. Everything here goes to stderr."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import typer

from tglm_dist.cli.agent.prompts import Prompt, wrapped
from tglm_dist.cli.output import note
from tglm_dist.client.results import Offer
from tglm_dist.errors import InputError
from tglm_dist.mechanism.claims import costly_to_decline, least
from tglm_dist.study.answers import by_place, read_answer, read_answers
from tglm_dist.study.conditions import Floats
from tglm_dist.study.kinds.element import Asked, Shown
from tglm_dist.study.kinds.end import End
from tglm_dist.study.markup import as_plain
from tglm_dist.study.questions import fold
from tglm_dist.study.rows import shown
from tglm_dist.study.study import Study
from tglm_dist.study.walk import Walk


def choose_language(study: Study, wanted: str | None, ask: bool) -> str:
    languages = {fold(each): each for each in study.languages or (study.language,)}
    listed = ", ".join(languages.values())
    while wanted is None and ask and len(languages) > 1:
        reply = typer.prompt(f"Language ({listed})", study.language, err=True)
        wanted = languages.get(fold(reply))
    if wanted is not None and fold(wanted) not in languages:
        raise InputError(f"the study is not in that language; use --language with one of {listed}")
    return languages[fold(wanted or study.language)]


def interview(
    offer: Offer, given: Mapping[str, object], confirm: bool, language: str | None = None
) -> dict[str, object]:
    """An answer to each question on the path that is not attested. An unusable given one is asked again."""
    # Whoever is screened out gets no recap, so this is where they agree.
    if confirm and offer.study.ends and not typer.confirm("Take part under these terms?", err=True):
        raise typer.Abort
    session = _Interview(offer, given, language)
    session.walk()
    while confirm and not session.ended:
        note("\nYour answers:")
        for number, (_, line) in enumerate(session.recap, 1):
            note(f"  {number}. {line}")
        reply = typer.prompt(
            "Send them under these terms? [y/N, or a number to change]", "n", show_default=False, err=True
        )
        numbered = {str(number): places for number, (places, _) in enumerate(session.recap, 1)}
        if (reply := fold(reply)) in numbered:
            session.walk(changing=numbered[reply])
        elif reply in ("n", "no"):
            raise typer.Abort
        else:
            confirm = reply not in ("y", "yes")
    return {offer.study.questions[at].name: answer for at, answer in session.answers.items()}


def parting_words(offer: Offer, answers: Mapping[str, object], language: str | None) -> str:
    """What a respondent reads once these answers are sent: an early end's text, and the closing page."""
    study = offer.study
    row = read_answers(study, answers, offer.attested | offer.assigned)
    texts = [each.wording(row, language).text for each in shown(study, row) if isinstance(each, End)]
    return "\n\n".join(
        wrapped(as_plain(text)) for text in (*texts, study.words(language).get("closing")) if text
    )


@dataclass(frozen=True)
class _Turn:
    """Places that are answered together, with the words of their own that a grid's item has."""

    places: tuple[int, ...]
    text: str | None


class _Interview:
    def __init__(self, offer: Offer, given: Mapping[str, object], language: str | None) -> None:
        self._study, self._language, self._whole = offer.study, language, offer.study.whole
        self._known = by_place(self._study, offer.attested | offer.assigned)
        self.answers = by_place(self._study, given)
        self.recap: list[tuple[tuple[int, ...], str]] = []
        self.ended = False
        # Drawn once, so that a question that is asked again looks the same.
        self._seed = np.random.SeedSequence().generate_state(1)[0]
        self._read: set[tuple[str, int | None]] = set()

    def walk(self, changing: tuple[int, ...] = ()) -> None:
        """Asks what the path lacks, and drops the answers that are off it."""
        for at in changing:
            del self.answers[at]
        walk, self.recap = Walk(np.full((1, len(self._study.questions)), np.nan)), []
        row = walk.rows[0]
        for at, value in self._known.items():
            row[at] = np.clip(
                read_answer(self._study.questions[at], value), *self._study.questions[at].bounds
            )
        for element in self._study.elements:
            if not element.step(walk)[0]:
                for at in range(element.span.start, element.span.stop):
                    self.answers.pop(at, None)
            elif isinstance(element, Asked):
                self._put(element, row)
                # Again, now that it has its answers.
                element.step(walk)
            elif isinstance(element, Shown) and not walk.ended[0]:
                self._show_once(element, row)
        self.ended = bool(walk.ended[0])

    def _show_once(self, element: Shown, row: Floats) -> None:
        if (seen := (element.name, element.version_for(row))) not in self._read:
            self._read.add(seen)
            self._show(element, row, "")

    def _put(self, element: Asked, row: Floats) -> None:
        words, is_introduced = element.wording(row, self._language), False
        for turn in self._turns(element):
            if turn.places[0] in self._known and turn.places[0] not in self.answers:
                continue
            places = [self._study.questions[at] for at in turn.places]
            prompt = Prompt(element, places, places[0].name in self._whole)
            values = [self.answers.get(at, "no") for at in turn.places]
            is_given = not self.answers.keys().isdisjoint(turn.places)
            problem = prompt.problem(values) if is_given else None
            if problem or not is_given:
                if not is_introduced:
                    self._show(element, row, "" if turn.text else self._number())
                    is_introduced = True
                if turn.text:
                    note("\n" + wrapped(self._number() + turn.text))
                if self._study.marked.intersection(turn.places):
                    note("  Extra private.")
                choices = element.offered(self._rng(element), self._language)
                values = prompt.ask(choices, words.unit, self._cost(turn.places), problem)
            self.answers |= zip(turn.places, values, strict=True)
            row[list(turn.places)] = numbers = prompt.read(values)
            heading = turn.text or self._plain(element, words.text or element.name)
            self.recap.append((turn.places, f"{heading}  {element.said(numbers, self._language)}"))

    def _turns(self, element: Asked) -> Iterator[_Turn]:
        for offsets, text in element.turns(self._rng(element), self._language):
            yield _Turn(tuple(element.span.start + offset for offset in offsets), text)

    def _rng(self, element: Asked) -> np.random.Generator:
        return np.random.default_rng([self._seed, element.span.start])

    def _number(self) -> str:
        """Out of how many is only known where there is one path."""
        if any(place.skippable for place in self._study.questions):
            return f"{len(self.recap) + 1}. "
        turns = (
            turn for each in self._study.elements if isinstance(each, Asked) for turn in self._turns(each)
        )
        total = sum(turn.places[0] in self.answers or turn.places[0] not in self._known for turn in turns)
        return f"{len(self.recap) + 1} of {total}. "

    def _show(self, element: Shown, row: Floats, number: str) -> None:
        words = element.wording(row, self._language)
        if heading := words.text or (element.name if element.asks else None):
            note("\n" + wrapped(number + self._plain(element, heading)))
        for text in filter(None, (words.picture and f"[A picture: {words.alt}]", words.help)):
            note(wrapped(self._plain(element, text), "  "))

    def _plain(self, element: Shown, text: str) -> str:
        return as_plain(text) if self._study.markdown or element.MARKED_UP else text

    def _cost(self, places: tuple[int, ...]) -> str:
        study = self._study
        if not set(costly_to_decline(study)).intersection(places):
            return ""
        may = "" if set(study.paid.declinable).intersection(places) else "may "
        return f"Without this answer you {may}{least(study)}."
