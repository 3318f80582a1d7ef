"""Reading a condition, such as `age >= 18 and reasons[safety]`.

`ast` parses it, and the tree is only matched against the forms below. Nothing is evaluated.
"""

import ast
import difflib
import re
from collections.abc import Iterable
from itertools import pairwise
from typing import Annotated

from pydantic import Field

from tglm_dist.study.conditions import COMPARISONS, Among, Answered, Compared, Condition, Not, joined
from tglm_dist.study.questions import MAX_BOUND, Place, Prose, fold, level_named

Expression = Annotated[Prose, Field(max_length=5000)]

STRING = r"""(?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
# A name, and perhaps a level of it: reasons[low risk], or `a name`["a [bracketed] level"].
NAME = (
    r"(?:`(?P<quoted>[^`]+)`|(?<![\w.])(?!in\[)(?P<word>[\w.]++))"
    r"""(?:\[\s*(?:"(?P<double>[^"]*)"|'(?P<single>[^']*)'|(?P<bare>[^\]]*))\s*\])?"""
)

_PIECES = re.compile(rf"{STRING}|{NAME}(?P<call>\s*\()?|(?P<comment>#.*)")
_NO_NAME = re.compile(r"[0-9.]+(e[0-9]*)?|and|or|not|in")
_SIGNS = {ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_MIRRORED = str.maketrans("<>", "><")
_MOST_NESTED = 20
_FORMS = 'write one such as x == "yes", age >= 18, x in ["a", "b"], reasons[safety] or answered(x)'
# What other tools write, outside quotation marks.
_FIXES = {
    r"[“”‘’„]": 'use straight quotation marks (")',
    r"<>": "write != for <>",
    r"(?<![=!<>])=(?!=)": "write == to compare, with two signs",
    r"[&|]|!(?!=)|\b(AND|OR|NOT)\b": "write and, or and not as words, in lower case",
    r"\$\{|(?<!in )(?<!in)\[\w+(\(\w+\))?\]": "write a question's name alone, with no brackets around it",
}


def name_in(piece: re.Match[str]) -> str:
    """The name of the place that a match of NAME stands for."""
    name, level = piece["quoted"] or piece["word"], piece["double"] or piece["single"] or piece["bare"]
    return f"{name}[{level.strip()}]" if level else name


class Scope:
    """The places that a condition or a score may read: those before it."""

    def __init__(self, places: Iterable[Place] = (), names: Iterable[str] = ()) -> None:
        """`names` has those of later questions too, so that a mistake about one can be explained."""
        self.places: list[Place] = []
        # The place of the last end so far.
        self.end: int | None = None
        self._names = set(map(fold, names))
        self._at: dict[str, int] = {}
        self._groups: dict[str, list[int]] = {}
        self.extend(places)

    def extend(self, places: Iterable[Place]) -> None:
        for at, place in enumerate(places, len(self.places)):
            self.places.append(place)
            self._at[fold(place.name)] = at
            self._groups.setdefault(fold(place.element), []).append(at)
            self.end = at if place.kind == "end" else self.end

    def all_of(self, name: str) -> list[int]:
        """The place of that name, or those of a grid or a tick-all."""
        if (key := fold(name)) in self._at:
            return [self._at[key]]
        if key in self._groups:
            return self._groups[key]
        stem, bracket, level = name.removesuffix("]").partition("[")
        if bracket and (group := self._groups.get(fold(stem))):
            if self.places[group[0]].kind != "ticks":
                raise ValueError(f"'{stem}' has no multiple = true, so write {stem} == \"{level}\"")
            ticks = [self.places[at].name[len(self.places[at].element) + 1 : -1] for at in group]
            return [group[level_named(stem, ticks, level)]]
        if key in self._names or fold(stem) in self._names:
            raise ValueError(f"'{stem}' has no answer by then; only earlier questions count, so move it up")
        close = difflib.get_close_matches(name[:60], [place.name for place in self.places], n=1)
        fix = f"did you mean '{close[0]}'?" if close else "use a question's name, and put a level in quotes"
        raise ValueError(f"{name[:60]!r} is no question; {fix}")

    def one(self, name: str) -> int:
        at = self.all_of(name)[0]
        if fold(name) not in self._at:
            raise ValueError(f"'{name}' has several answers; name one, such as {self.places[at].name}")
        return at


def read_condition(text: str, scope: Scope) -> Condition:
    try:
        code = _PIECES.sub(_as_python, text).replace("\n", " ")
        return _Reader(scope).condition(ast.parse(code.strip(), mode="eval").body, 0)
    except (SyntaxError, RecursionError, MemoryError, _FormError):
        bare = re.sub(rf"{STRING}|(?<=\w)\[[^\]]*\]", "", text)
        fix = next((fix for pattern, fix in _FIXES.items() if re.search(pattern, bare)), _FORMS)
        raise ValueError(f"the condition {text[:80]!r} cannot be read; {fix}") from None


class _FormError(Exception):
    pass


def _as_python(piece: re.Match[str]) -> str:
    """Each name as Q("name"), since `class` and `Q3.1` are none in Python."""
    if piece["comment"]:
        return ""
    if piece["string"] or piece["call"] or (piece["word"] and _NO_NAME.fullmatch(piece[0])):
        return piece[0]
    return f"Q({name_in(piece)!r})"


def _name(node: ast.expr) -> str | None:
    match node:
        case ast.Call(func=ast.Name("Q"), args=[ast.Constant(str(name))], keywords=[]):
            return name
    return None


def _constant(node: ast.expr) -> str | float:
    match node:
        case ast.Constant(str(text)):
            return text
        case ast.Constant(int(number) | float(number)) if abs(number) <= MAX_BOUND:
            return float(number)
        case ast.UnaryOp(ast.USub(), ast.Constant(int() | float()) as number):
            return -float(_constant(number))
    if name := _name(node):
        raise ValueError(f'a level stands in quotation marks; write "{name[:60]}"')
    raise _FormError


class _Reader:
    def __init__(self, scope: Scope) -> None:
        self._scope = scope

    def condition(self, node: ast.expr, depth: int) -> Condition:
        if depth > _MOST_NESTED:
            raise ValueError(f"the limit is {_MOST_NESTED} brackets inside one another; use an indicator")
        match node:
            case ast.BoolOp(op, parts):
                read = [self.condition(part, depth + 1) for part in parts]
                return joined("all" if isinstance(op, ast.And) else "any", read)
            case ast.UnaryOp(ast.Not(), part):
                return Not(self.condition(part, depth + 1))
            case ast.Compare(left, ops, rights):
                pairs = zip(ops, pairwise([left, *rights]), strict=True)
                return joined("all", [self._comparison(op, *pair) for op, pair in pairs])
            case ast.Call(func=ast.Name("answered"), args=[inner], keywords=[]) if name := _name(inner):
                places = self._scope.all_of(name)
                return joined("all", [Answered(at) for at in places])
        if (name := _name(node)) is None:
            raise _FormError
        place = self._scope.places[at := self._scope.one(name)]
        if not place.is_indicator:
            example = f'== "{place.levels[-1]}"' if place.levels else f"> {place.bounds[0]:g}"
            raise ValueError(f"'{place.name}' is neither true nor false; compare it, as in {name} {example}")
        return Among(at, (1,))

    def _comparison(self, op: ast.cmpop, left: ast.expr, right: ast.expr) -> Condition:
        if isinstance(op, ast.In | ast.NotIn):
            if not (name := _name(left)) or not isinstance(right, ast.List | ast.Tuple) or not right.elts:
                raise _FormError
            at = self._scope.one(name)
            among = joined("any", [self._against(at, "==", _constant(each)) for each in right.elts])
            if self._scope.places[at].levels:
                levels = {level for leaf in among.leaves if isinstance(leaf, Among) for level in leaf.levels}
                among = Among(at, tuple(sorted(levels)))
            return among if isinstance(op, ast.In) else Not(among)
        if (sign := _SIGNS.get(type(op))) is None:
            raise _FormError
        if _name(left) is None:
            left, right, sign = right, left, sign.translate(_MIRRORED)
        if (name := _name(left)) is None:
            raise _FormError
        at, places = self._scope.one(name), self._scope.places
        if (other := _name(right)) is None or places[at].levels:
            return self._against(at, sign, _constant(right))
        if places[second := self._scope.one(other)].levels:
            raise ValueError(f"'{other}' has levels, and '{name}' is a number; compare it with a number")
        return Compared(at, sign, other=second)

    def _against(self, at: int, sign: str, value: str | float) -> Condition:
        place = self._scope.places[at]
        if value == "":
            raise ValueError(f"for whether it has an answer, write answered({place.name})")
        if place.levels is None:
            if isinstance(value, str):
                raise ValueError(f"'{place.name}' is a number; compare it with one, with no quotation marks")
            return Compared(at, sign, value)
        if not isinstance(value, str) and place.numbers:
            if sign in ("==", "!=") and value not in place.numbers:
                raise ValueError(f"no level of '{place.name}' has the value {value:g}; use a level's name")
            compare = COMPARISONS[sign]
            return Among(at, tuple(i for i, number in enumerate(place.numbers) if compare(number, value)))
        if sign not in ("==", "!="):
            raise ValueError(
                f'{sign} compares numbers; list the levels, as in {place.name} in ["{place.levels[0]}"], '
                "or give them values and compare with a number"
            )
        level = level_named(place.name, place.levels, value if isinstance(value, str) else f"{value:g}")
        return Among(at, tuple(i for i in range(len(place.levels)) if (i == level) == (sign == "==")))
