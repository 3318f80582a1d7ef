"""The kinds of `[[questions]]` table, a class for each."""

from typing import Any

from pydantic import SerializationInfo

from tglm_dist.study.kinds.arm import Arm
from tglm_dist.study.kinds.choice import Choice
from tglm_dist.study.kinds.element import Element
from tglm_dist.study.kinds.end import End
from tglm_dist.study.kinds.grid import Grid
from tglm_dist.study.kinds.indicator import Indicator
from tglm_dist.study.kinds.note import Note
from tglm_dist.study.kinds.number import Number
from tglm_dist.study.kinds.score import Score
from tglm_dist.study.kinds.ticks import Ticks
from tglm_dist.study.located import mistake_in
from tglm_dist.study.questions import Question

# A table is of the first kind that knows one of its keys.
KINDS: tuple[type[Element], ...] = (Note, End, Indicator, Score, Arm, Grid, Ticks, Choice, Number)
KEYS = tuple(dict.fromkeys(key for kind in KINDS[::-1] for key in kind.model_fields))


def read_element(unverified: object) -> Element:
    """From a table of the study file, or from what `written` gives."""
    if isinstance(unverified, Element):
        return unverified
    if isinstance(unverified, Question):
        unverified = unverified.model_dump()
    if not isinstance(unverified, dict):
        return Number.model_validate(unverified)
    # Only the keys count, so that what is run is what people read.
    keys = {key: value for key, value in unverified.items() if key != "compiled"}
    keys = {
        key: value for key, value in keys.items() if key not in ("multiple", "note") or value is not False
    }
    kind = next((each for each in KINDS if any(keys.get(key) is not None for key in each.KNOWN_BY)), Number)
    for key in keys:
        if key in KEYS and key not in kind.model_fields:
            homes = [each.CALLED for each in KINDS if key in each.model_fields]
            with mistake_in(key):
                raise ValueError(f"this is {kind.CALLED}, and the key is for {' or '.join(homes)}; remove it")
    return kind.model_validate(keys)


def written(element: Element, info: SerializationInfo) -> dict[str, Any]:
    keys, compiled = element.model_dump(mode=info.mode, exclude_none=info.exclude_none), element.compiled()
    # A number or a choice that everyone is asked stands as it did in earlier terms.
    return (
        keys if compiled in ({"kind": Number.kind}, {"kind": Choice.kind}) else keys | {"compiled": compiled}
    )
