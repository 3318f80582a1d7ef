"""What a source's expression means, in terms of the questions before it.

An expression is a list of cases: under this condition it has that value. A comparison then holds in those
pairs of cases whose values compare so. What a study cannot know stays `Unknown`, and is never filled in.
"""

import math
import operator
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations, product

from tglm_dist.importing.draft import Draft, Field, number
from tglm_dist.importing.entries import Entry
from tglm_dist.importing.logic import Logic, Test, Unknown, all_of, among, any_of, named, negate
from tglm_dist.importing.syntax import Call, Constant, Node, Opaque, Ref, call
from tglm_dist.study.conditions import COMPARISONS

_MOST_STEPS = 20_000
_MOST_WAYS = 60
_OPPOSITE = {"=": "!=", "!=": "=", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul}
_MIRRORED = str.maketrans("<>", "><")
_LOGICAL = {"and", "or", "not", "boolean", "selected", "isblankormissingcode", *_OPPOSITE}


@dataclass(frozen=True)
class Answer:
    """An answer that has too many values to list: a number, ticks or text. If `counted`, how many ticks."""

    entry: Entry
    counted: bool = False


Value = Constant | Answer | Opaque
Cases = list[tuple[Logic, Value]]


class _TooLongError(Exception):
    pass


class Meaning:
    def __init__(self, draft: Draft, assumed: Mapping[str, str]) -> None:
        self._source, self._assumed = draft.source, assumed
        self._fields: dict[str, list[Field]] = {}
        for field in draft.fields:
            self._fields.setdefault(field.key, []).append(field)
        # The fields so far.
        self.entries: dict[Field, Entry] = {}
        # Those of the last expression that were taken to be blank.
        self.unfilled: list[Field] = []
        self._steps = 0

    def truth(self, node: Node) -> Logic:
        self._steps, self.unfilled = 0, []
        try:
            return self._truth(node)
        except (_TooLongError, RecursionError):
            return Unknown("logic that is too long, or that goes round in a circle")

    def cases(self, node: Node) -> Cases:
        self._steps, self.unfilled = 0, []
        try:
            return self._cases(node)
        except (_TooLongError, RecursionError):
            return [(True, Opaque("logic that is too long, or that goes round in a circle"))]

    def field(self, key: str) -> Field | None:
        fields = self._fields.get(key, [])
        return fields[0] if len(fields) == 1 else None

    def entry(self, key: str) -> Entry | None:
        return self.entries.get(field) if (field := self.field(key)) else None

    def _step(self, count: int = 1) -> None:
        self._steps += count
        if self._steps > _MOST_STEPS:
            raise _TooLongError

    def _truth(self, node: Node) -> Logic:
        self._step()
        match node:
            case Call("and", parts):
                return all_of(*map(self._truth, parts))
            case Call("or", parts):
                return any_of(*map(self._truth, parts))
            case Call("not", (part,)):
                return negate(self._truth(part))
            case Call("boolean", (part,)):
                return self._truth(part)
            case Call("isblankormissingcode", (part,)):
                return self._truth(call("=", part, ""))
            case Call(sign, (left, right)) if sign in _OPPOSITE or sign == "selected":
                if sign == "!=":
                    return negate(self._truth(call("=", left, right)))
                lefts, rights = self._cases(left), self._cases(right)
                self._step(len(lefts) * len(rights) // 20)
                pairs = product(lefts, rights)
                return any_of(*(all_of(p, q, self._compare(sign, a, b)) for (p, a), (q, b) in pairs))
            case Call(name, _) if name in _LOGICAL:
                return Unknown(f"{name}() with the wrong number of arguments")
        return any_of(*(all_of(when, _as_truth(value)) for when, value in self._cases(node)))

    def _cases(self, node: Node) -> Cases:
        self._step()
        match node:
            case Ref():
                return self._reference(node)
            case Call(name, _) if name in _LOGICAL:
                return _either(self._truth(node), True, False)
            case Call("if", (test, yes, no)):
                holds = self._truth(test)
                branches = [(when, each) for when, each in ((holds, yes), (negate(holds), no)) if when]
                found = [(all_of(p, q), value) for p, each in branches for q, value in self._cases(each)]
                return [(when, value) for when, value in found if when]
            case Call("count-selected" | "number" | "int" | "string-length" as name, (part,)):
                return [(when, _applied(name, value)) for when, value in self._cases(part)]
            case Call("+" | "-" | "*" as sign, (left, right)):
                return _worked_out(sign, self._cases(left), self._cases(right))
            case Call(name, _):
                return [(True, Opaque(f"{name}()" if name[0].isalpha() and name != "mod" else "arithmetic"))]
        return [(True, node)]

    def _reference(self, ref: Ref) -> Cases:
        fields = self._fields.get(ref.key, [])
        name = fields[0].name if fields else ref.key
        if (given := self._assumed.get(name)) is not None:
            if ref.tick is not None:
                return [(True, float(ref.tick in given.split()))]
            return [(True, {"true": True, "false": False}.get(given, given))]
        if len(fields) != 1:
            return [
                (True, Opaque(f"{name}, which is {'the name of several fields' if fields else 'no field'}"))
            ]
        field, entry = fields[0], self.entries.get(fields[0])
        if field.kind == "calculation" and (entry is None or entry.dropped):
            return [
                (when, Opaque(f"{name}, which is calculated") if isinstance(value, Opaque) else value)
                for when, value in self._cases(call("if", field.when, field.formula, ""))
            ]
        if field.kind == "other":
            return [(True, Opaque(f"{name}, which was left out"))]
        if entry is None:
            return [(True, Opaque(f"{name}, which comes later"))]
        if ref.tick is not None:
            return _either(self._compare("selected", Answer(entry), ref.tick), 1.0, 0.0)
        if entry.shown is False or field.kind in ("heading", "end"):
            return [(True, "")]
        if field.kind == "note":
            # A question with one answer, which all who see it must give.
            return _either(entry.shown, field.options[0].code, "") if field.options else [(True, "")]
        if entry.indicator is not None:
            return _either(Test(named(field), f"not {named(field)}", (field,)), *entry.no_yes[::-1])
        if field.kind in ("choice", "arm"):
            codes: dict[str | None, str] = {option.level: option.code for option in field.options}
            codes |= {None: ""} if entry.may_be_blank else {}
            possible = frozenset(codes)
            return [(among(field, [level], possible), code) for level, code in codes.items()]
        if field.kind == "ticks" and self._source == "REDCap":
            return [(True, Opaque(f"{name} as a whole, and not one of its ticks"))]
        return [(True, Answer(entry))]

    def _compare(self, sign: str, left: Value, right: Value) -> Logic:
        if opaque := next((each for each in (left, right) if isinstance(each, Opaque)), None):
            return Unknown(opaque.what)
        assert not isinstance(left, Opaque) and not isinstance(right, Opaque)
        if not isinstance(left, Answer):
            if not isinstance(right, Answer):
                return self._constants(sign, left, right)
            if sign == "selected":
                return Unknown(f"a search for the answer to {right.entry.field.name}")
            return self._compare(sign.translate(_MIRRORED), right, left)
        entry, field = left.entry, left.entry.field
        if isinstance(right, Answer):
            return _two_numbers(sign, entry, right.entry)
        if field.kind == "typed":
            if sign != "=" or right != "":
                return Unknown(f"{field.name}, which was left out")
            if not field.required:
                self.unfilled.append(field)
            return negate(entry.shown) if field.required else True
        if field.kind in ("ticks", "choice", "note") and not left.counted:
            return self._ticks(sign, entry, right)
        if left.counted and field.kind == "ticks":
            return self._count(sign, entry, right)
        if sign == "selected" or left.counted or isinstance(right, bool):
            return Unknown(f"{field.name} as something other than a number")
        return self._number(sign, entry, right)

    def _constants(self, sign: str, left: Constant, right: Constant) -> Logic:
        if sign == "selected":
            chosen = _as_text(left)
            return bool(chosen) and _as_text(right).strip() in (chosen, *chosen.split())
        a, b = (float(each) if isinstance(each, bool) else number(each) for each in (left, right))
        if isinstance(left, bool) != isinstance(right, bool):
            other = right if isinstance(left, bool) else left
            if isinstance(other, str) or other not in (0, 1):
                return Unknown("a comparison of true or false with something else")
        both_text = isinstance(left, str) and isinstance(right, str)
        if sign == "=" and both_text and (self._source == "XLSForm" or a is None or b is None):
            # Whether case counts differs between the versions of the other two.
            if self._source != "XLSForm" and left != right and str(left).lower() == str(right).lower():
                return Unknown(f"whether {left!r} counts as {right!r}")
            return left == right
        if a is None or b is None:
            is_order = sign != "=" and self._source != "XLSForm" and "" not in (left, right)
            return Unknown("the order of texts") if is_order else False
        return bool(COMPARISONS["==" if sign == "=" else sign](a, b))

    def _ticks(self, sign: str, entry: Entry, right: Constant) -> Logic:
        field, code = entry.field, _as_text(right).strip()
        if field.kind != "ticks":
            return self._truth(call("selected", Ref(field.key), code))
        ticks = _each_tick(entry)
        if sign == "selected":
            fold = str.lower if self._source == "REDCap" else str
            return any_of(*(tick for own, tick in ticks.items() if fold(own) == fold(code)))
        if sign != "=" or " " in code:
            return Unknown(f"the order of the ticks of {field.name}")
        if code and code not in ticks:
            return False
        return all_of(*(tick if own == code else negate(tick) for own, tick in ticks.items()))

    def _count(self, sign: str, entry: Entry, right: Constant) -> Logic:
        ticks = list(_each_tick(entry).values())
        passes = [self._constants(sign, float(count), right) is True for count in range(len(ticks) + 1)]

        def at_least(count: int) -> Logic:
            if math.comb(len(ticks), count) > _MOST_WAYS:
                return Unknown(f"the number of ticks of {entry.field.name}")
            return any_of(*(all_of(*each) for each in combinations(ticks, count)))

        # Each comparison with a number passes one run of counts.
        if not any(passes):
            return False
        return all_of(at_least(passes.index(True)), negate(at_least(len(passes) - passes[::-1].index(True))))

    def _number(self, sign: str, entry: Entry, right: Constant) -> Logic:
        field, value, name = entry.field, number(right), named(entry.field)
        blanks = (field,) * entry.may_be_blank
        test: Logic = False
        if value is not None and not (sign == "=" and value in field.codes):
            text, opposite = (f"{name} {_sign(each)} {value:.15g}" for each in (sign, _OPPOSITE[sign]))
            test = Test(text, opposite, (field,), blanks)
        if not blanks:
            return test
        blank = entry.score.blank_is if entry.score else ""
        if blank is None:
            return Unknown(f"{name}, which the source works out even when some of its items are blank")
        # No answer in the study is a blank in the source, or one of the codes for no answer.
        unasked = self._constants(sign, blank, right)
        asked = {self._constants(sign, code, right) for code in field.codes}
        asked |= set() if field.required and field.codes else {unasked}
        declined = asked.pop() if len(asked) == 1 else Unknown(f"which code for no answer {name} has")
        if declined is not unasked:
            unasked = any_of(all_of(entry.shown, declined), all_of(negate(entry.shown), unasked))
        absent = Test(f"answered({name})", f"not answered({name})", (field,), negated=True)
        return any_of(test, all_of(absent, unasked))


def _either(logic: Logic, yes: Value, no: Value) -> Cases:
    return [(when, value) for when, value in ((logic, yes), (negate(logic), no)) if when]


def _worked_out(sign: str, lefts: Cases, rights: Cases) -> Cases:
    """Arithmetic on choices and ticks, where they have few enough values. A blank makes the result blank."""
    values = [value for _, value in (*lefts, *rights)]
    if len(lefts) * len(rights) > _MOST_WAYS or any(isinstance(each, Answer | Opaque) for each in values):
        return [(True, Opaque("arithmetic"))]
    found: dict[Value, Logic] = {}
    for (p, left), (q, right) in product(lefts, rights):
        a, b = (float(each) if isinstance(each, bool) else number(each) for each in (left, right))
        if (a is None and left != "") or (b is None and right != ""):
            return [(True, Opaque("arithmetic on words"))]
        result = "" if a is None or b is None else _ARITHMETIC[sign](a, b)
        found[result] = any_of(found.get(result, False), all_of(p, q))
    return [(when, value) for value, when in found.items() if when]


def _sign(sign: str) -> str:
    return "==" if sign == "=" else sign


def _as_text(value: Constant) -> str:
    return value if isinstance(value, str) else f"{value:.15g}"


def _as_truth(value: Value) -> Logic:
    if isinstance(value, bool | float) or value == "":
        return bool(value)
    # The sources' own programs differ on these.
    return Unknown(value.what if isinstance(value, Opaque) else "an answer that is compared with nothing")


def _applied(name: str, value: Value) -> Value:
    if isinstance(value, Opaque):
        return value
    if isinstance(value, Answer):
        field = value.entry.field
        if name == "count-selected" and field.kind == "ticks" and not value.counted:
            return Answer(value.entry, counted=True)
        is_same = field.kind == "number" and (name == "number" or (name == "int" and field.whole))
        return value if is_same else Opaque(f"{name}() of {field.name}")
    if name in ("count-selected", "string-length"):
        return float(len(_as_text(value).split() if name == "count-selected" else _as_text(value)))
    found = float(value) if isinstance(value, bool) else number(value)
    if found is None:
        # Not a number, which is not even equal to a blank.
        return "NaN"
    return float(int(found)) if name == "int" else found


def _each_tick(entry: Entry) -> dict[str, Logic]:
    field = entry.field
    blanks = (field,) * entry.may_be_blank
    texts = {option.code: named(field, option.level) for option in field.options}
    return {
        code: entry.shown is not False and Test(text, f"not {text}", (field,), blanks)
        for code, text in texts.items()
    }


def _two_numbers(sign: str, left: Entry, right: Entry) -> Logic:
    a, b = named(left.field), named(right.field)
    for each in (left, right):
        is_plain = each.score.blank_is == "" if each.score else each.field.kind == "number"
        if not is_plain or each.field.codes or sign == "selected":
            return Unknown(f"a comparison of {a} with {b}")
    blanks = tuple(each.field for each in (left, right) if each.may_be_blank)
    test = Test(
        f"{a} {_sign(sign)} {b}", f"{a} {_sign(_OPPOSITE[sign])} {b}", (left.field, right.field), blanks
    )
    if sign != "=" or len(blanks) < 2:
        return test
    absent = (Test(f"answered({named(f)})", f"not answered({named(f)})", (f,), negated=True) for f in blanks)
    return any_of(test, all_of(*absent))
