"""A study's questions as a form offers them: to tick, to put in a formula, or to make a condition of."""

import json
import keyword
import textwrap
from collections.abc import Iterable, Iterator, Sequence

from tglm_dist.console.fields import Option
from tglm_dist.study.form import places_of
from tglm_dist.study.formulas import is_call
from tglm_dist.study.kinds.element import Element
from tglm_dist.study.questions import Place

_MOST_CONDITIONS = 600


def brief(text: object, width: int = 110) -> str:
    return textwrap.shorten(str(text or "").replace("**", ""), width, placeholder="…")


def term(name: str) -> str:
    """As a formula or a condition writes it."""
    parts = name.removesuffix("]").split("[")
    is_plain = (
        len(parts) <= 2 and all(part.isidentifier() for part in parts) and not keyword.iskeyword(parts[0])
    )
    return name if is_plain else f"`{name}`"


def _is(place: Place, level: str) -> str:
    return f"{term(place.name)} == {json.dumps(level, ensure_ascii=False)}"


def places(elements: Iterable[Element]) -> list[Place]:
    return [place for place in places_of(elements) if place.kind != "end" and not is_call(place.name)]


def named(elements: Iterable[Element]) -> list[Option]:
    """A grid or a tick-all as a whole."""
    own = (each for each in elements if each.places and each.kind != "end" and not is_call(each.name))
    return [Option(each.name, each.name, brief(getattr(each, "text", None))) for each in own]


def answers(chosen: Iterable[Place]) -> list[Option]:
    return [Option(place.name, place.name, brief(place.text)) for place in chosen]


def conditions(earlier: Sequence[Element]) -> list[Option]:
    """The nearest questions first. Each hint is the question that its condition is about."""
    found: list[Option] = []
    for place in reversed(places(earlier)):
        about = brief(f"{place.name}: {place.text}" if place.text else place.name, 70)
        if place.is_indicator:
            found += [Option(term(place.name), "yes", about), Option(f"not {term(place.name)}", "no", about)]
        elif place.levels:
            pairs = zip(place.levels, place.choices, strict=True)
            found += [Option(_is(place, level), brief(label, 60), about) for level, label in pairs]
        else:
            middle = f"{sum(place.bounds) / 2:g}"
            found += [Option(f"{term(place.name)} >= {middle}", f"at least {middle}", about)]
            found += [Option(f"{term(place.name)} < {middle}", f"below {middle}", about)]
        if len(found) > _MOST_CONDITIONS:
            break
    return found


def outcomes(elements: Iterable[Element]) -> Iterator[tuple[Option, str]]:
    """What can stand before a formula's ~, each with the family that suits it."""
    for place in places(elements):
        name, label = term(place.name), brief(f"{place.name}: {place.text}" if place.text else place.name, 80)
        if place.kind == "arm":
            continue
        if not place.levels:
            yield Option(name, label), "linear"
        elif len(place.levels) == 2:
            yield Option(name, f"{label} (the chance of “{brief(place.choices[1], 30)}”)"), "logistic"
        else:
            if place.numbers:
                yield Option(f"value({name})", f"{label} (as a number)"), "linear"
            for level, choice in zip(place.levels[:12], place.choices, strict=False):
                yield (
                    Option(f"I({_is(place, level)})", f"{label} (the chance of “{brief(choice, 30)}”)"),
                    "logistic",
                )
