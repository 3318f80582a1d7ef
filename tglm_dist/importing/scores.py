"""Recognising a calculation as a study's score: a sum or a mean of answers, some of them reversed."""

import math
from dataclasses import dataclass

from tglm_dist.importing.draft import Field, number
from tglm_dist.importing.entries import Entry, Score
from tglm_dist.importing.logic import Among, Logic, members
from tglm_dist.importing.meaning import Meaning
from tglm_dist.importing.syntax import Call, Node, Ref


@dataclass(frozen=True)
class _Term:
    """`weight` times an answer, or with no entry, the weight alone."""

    weight: float
    entry: Entry | None = None
    tick: str | None = None
    # Whether the source carries on without it if it is blank.
    forgiven: bool = False
    # What a choice's levels count as, if that is not their codes.
    values: list[float] | None = None


class _NoScoreError(Exception):
    pass


def score_of(formula: Node, shown: Logic, meaning: Meaning) -> Score | None:
    if isinstance(formula, Call) and formula.name == "round" and formula.args:
        if rounded := score_of(formula.args[0], shown, meaning):
            rounded.blank_is, rounded.is_rounded = None, True
        return rounded
    try:
        terms = _terms(formula, meaning, 1.0, False)
        items = [(term, term.entry) for term in terms if term.entry]
        values = {e: term.values or _values(e.field) for term, e in items if e.field.kind == "choice"}
        ranges = [(min(values[e]), max(values[e])) if e in values else _range(e) for _, e in items]
    except (_NoScoreError, RecursionError):
        return None
    names = [(entry.field, term.tick) for term, entry in items]
    if len(names) < 2 or len(set(names)) < len(names):
        return None
    if any(entry.values not in (None, own) or len(set(own)) < 2 for entry, own in values.items()):
        return None
    weight = abs(items[0][0].weight)
    flips = sum(weight * sum(ends) for (term, _), ends in zip(items, ranges, strict=True) if term.weight < 0)
    if not (
        all(math.isclose(abs(term.weight), weight) for term, _ in items)
        and (weight == 1 or math.isclose(weight * len(items), 1))
        and math.isclose(sum(term.weight for term in terms if not term.entry), flips, abs_tol=1e-9)
    ):
        return None
    backwards = [name for name, (term, _) in zip(names, items, strict=True) if term.weight < 0]
    for entry, own in values.items():
        entry.values = own
    score = Score("sum" if weight == 1 else "mean", names, backwards)
    gaps = [term for term, entry in items if entry.may_be_blank]
    score.may_be_blank = bool(gaps)
    if isinstance(formula, Call) and formula.name == "mean" and gaps:
        is_alike = len(set(ranges)) == 1 and len(formula.args) == len(items)
        is_alike &= not any(term.tick or term.values for term in gaps)
        score.min_answered, score.blank_is = (1, "") if is_alike else (None, None)
    elif len({field for field, _ in names}) == 1 and not backwards:
        score.blank_is = 0.0
    elif any(term.forgiven for term in gaps):
        score.blank_is = None
    # A score has no condition of its own, so it is the source's only if its items have that condition.
    has_it = [set(members(shown, True)) <= set(members(entry.shown, True)) for _, entry in items]
    if shown is not True and not (all(has_it) and score.blank_is == ""):
        score.blank_is, score.may_be_blank = None, True
    if any(entry.field.codes or (entry.score and entry.score.blank_is != "") for _, entry in items):
        score.blank_is = None
    return score


def _terms(node: Node, meaning: Meaning, weight: float, forgiven: bool) -> list[_Term]:
    match node:
        case float():
            return [_Term(weight * node)]
        case Ref(key, tick) if (entry := meaning.entry(key)) and not entry.dropped:
            if entry.field.kind != "ticks" and tick is None:
                return [_Term(weight, entry, None, forgiven)]
            if own := [option.level for option in entry.field.options if option.code == tick]:
                return [_Term(weight, entry, own[0] if entry.field.kind == "ticks" else None, True)]
        case Call("if", _):
            return [_recoded(node, meaning, weight)]
        case Call("count-selected", (Ref(key),)) if (entry := meaning.entry(key)) and not entry.dropped:
            if entry.field.kind == "ticks":
                return [_Term(weight, entry, option.level, True) for option in entry.field.options]
        case Call("+" | "-" as sign, (left, right)):
            second = weight if sign == "+" else -weight
            return _terms(left, meaning, weight, forgiven) + _terms(right, meaning, second, forgiven)
        case Call("/", (part, float(by))) if by:
            return _terms(part, meaning, weight / by, forgiven)
        case Call("*", (part, float(by))) | Call("*", (float(by), part)):
            return _terms(part, meaning, weight * by, forgiven)
        case Call("sum" | "mean" as how, parts) if parts:
            share = weight if how == "sum" else weight / len(parts)
            return [term for part in parts for term in _terms(part, meaning, share, True)]
        case Call("coalesce", (part, 0.0)):
            return _terms(part, meaning, weight, True)
        case Call("number" | "int" as name, (part,)):
            terms = _terms(part, meaning, weight, forgiven)
            if name == "number" or (isinstance(part, Ref) and _is_whole(terms[0].entry)):
                return terms
    raise _NoScoreError


def _recoded(node: Node, meaning: Meaning, weight: float) -> _Term:
    """Points for the levels of one choice, as in if(x = "often", 2, if(x = "sometimes", 1, 0))."""
    points: dict[tuple[Field, str | None], float | None] = {}
    for when, value in meaning.cases(node):
        if not isinstance(when, Among):
            raise _NoScoreError
        points |= {(when.field, level): number(value) for level in when.levels}
    field, *others = {field for field, _ in points}
    values = [own for option in field.options if (own := points.get((field, option.level))) is not None]
    if others or field.kind != "choice" or len(values) < len(field.options):
        raise _NoScoreError
    return _Term(weight, meaning.entries[field], None, True, values)


def _values(field: Field) -> list[float]:
    values = [number(option.level) if option.value is None else option.value for option in field.options]
    if None in values:
        raise _NoScoreError
    return [value for value in values if value is not None]


def _is_whole(entry: Entry | None) -> bool:
    if entry and entry.field.kind == "choice":
        return not any(value % 1 for value in _values(entry.field))
    return entry is not None and entry.field.whole


def _range(entry: Entry) -> tuple[float, float]:
    """NaN where it is not known, so that no such item passes as reversed."""
    field = entry.field
    if field.kind == "ticks" or (entry.indicator is not None and entry.no_yes == (0, 1)):
        return 0, 1
    if field.kind != "number" and not entry.score:
        raise _NoScoreError
    return (math.nan, math.nan) if field.low is None or field.high is None else (field.low, field.high)
