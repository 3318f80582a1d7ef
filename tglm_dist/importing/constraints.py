"""What an XLSForm's constraint says of a number's bounds, or of which ticks go together."""

import math
import re
from itertools import combinations

from tglm_dist.importing.draft import Draft, Field, number
from tglm_dist.importing.meaning import Meaning
from tglm_dist.importing.syntax import Call, Node, Ref

Spans = list[tuple[float, float]]

_ANY: Spans = [(-math.inf, math.inf)]
_MIRRORED = str.maketrans("<>", "><")
# How forms write "do not know" and "refused", away from the other answers.
_IS_CODE = re.compile(r"-\d+|[6-9]{2,}|9{2,}\d").fullmatch
_MOST_SPANS = 100
_MOST_TICKS = 60


def bound(field: Field, constraint: Node) -> bool:
    """Gives a number bounds that hold all that the constraint allows. True if they say all that it does."""
    allowed, is_exact = _allowed(constraint, field.whole)
    wide = [span for span in allowed if span[0] < span[1] or not _IS_CODE(f"{span[0]:g}")]
    if not wide:
        return False
    low, high = min(span[0] for span in wide), max(span[1] for span in wide)
    field.codes = tuple(sorted({span[0] for span in allowed if not low <= span[0] <= high}))
    field.low, field.high = (end if math.isfinite(end) else None for end in (low, high))
    return is_exact and len(wide) == 1


def _allowed(node: Node, whole: bool) -> tuple[Spans, bool]:
    match node:
        case Call("or" | "and" as how, parts):
            found = [_allowed(part, whole) for part in parts]
            spans = [span for each, _ in found for span in each] if how == "or" else _ANY
            for each, _ in found if how == "and" else ():
                pairs = ((max(a[0], b[0]), min(a[1], b[1])) for a in spans for b in each)
                if len(spans := list({pair for pair in pairs if pair[0] <= pair[1]})) > _MOST_SPANS:
                    break
            if len(spans) <= _MOST_SPANS:
                return spans, all(is_exact for _, is_exact in found)
        case Call(sign, (str() | float() as value, Ref("."))):
            return _allowed(Call(sign.translate(_MIRRORED), (Ref("."), value)), whole)
        case Call("=" | "<" | "<=" | ">" | ">=" as sign, (Ref("."), str() | float() as value)):
            if (edge := number(value)) is not None:
                if whole and sign != "=":
                    above = math.floor(edge) + 1 if sign in (">", "<=") else math.ceil(edge)
                    edge = float(above - (sign[0] == "<"))
                span = (-math.inf if sign[0] == "<" else edge, math.inf if sign[0] == ">" else edge)
                return [span], whole or "=" in sign
    return _ANY, False


def limit_ticks(field: Field, constraint: Node) -> bool:
    """Finds by trial the levels that stand alone, and the most ticks. True if that explains every try."""
    codes = [option.code for option in field.options]
    if len(codes) > _MOST_TICKS:
        return False

    def allows(*ticked: str) -> object:
        return Meaning(Draft("XLSForm", []), {".": " ".join(ticked)}).truth(constraint)

    pairs = {pair: allows(*pair) for pair in combinations(codes, 2)}
    if any(allows(code) is not True for code in codes) or not set(pairs.values()) <= {True, False}:
        return False
    free = [code for code in codes if any(fits for pair, fits in pairs.items() if code in pair)]
    if not free:
        field.max_ticks = 1
        return True
    for option in field.options:
        option.exclusive = option.code not in free
    if not all(fits for pair, fits in pairs.items() if set(pair) <= set(free)):
        return False
    tried = [(allows(*free[:count]), allows(*free[-count:])) for count in range(1, len(free) + 1)]
    most = tried.count((True, True))
    if tried[most:] != [(False, False)] * (len(free) - most):
        return False
    field.max_ticks = most if most < len(free) else None
    return True
