"""Reading a formula, as R and statsmodels write it.

formulaic splits it into terms, and `ast` parses what stands inside a function's brackets. Both trees are only
matched against the forms below. Nothing is evaluated, so a study file cannot run code.
"""

import ast
import difflib
import keyword
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, get_args

from tglm_dist.study.expressions import NAME, STRING, name_in
from tglm_dist.study.models import Factor, Function
from tglm_dist.study.questions import Question, fold

# The terms that a formula may expand to, repeats included. a*b*c*… doubles them with each name.
_MOST_EXPANDED = 5000
_ALLOWED = (
    "use a question's name, log(x), log1p(x), sqrt(x), I(x**2), I(x*z), value(x), x[level], "
    'I(x == "level"), C(x, Treatment("level")) or offset(log(x))'
)
# A string, a name in backticks, or a word that is not a function's name.
_PIECES = re.compile(rf"{STRING}|{NAME}(?!\s*\()")
_QUOTED = re.compile(rf"{STRING}|`[^`]*`|(?<=[\w`])\[[^\]]*\]")
_TESTS = re.compile(r"[=<>]|\b(and|or|not|in|answered)\b")
_NO_NAME = re.compile(r"[0-9.]+(e[0-9]*)?|and|or|not")

# A product. A factor of a question with levels has no level yet.
Term = tuple[Factor, ...]


class NoQuestionError(ValueError):
    def __init__(self, name: str, questions: Sequence[Question]) -> None:
        close = difflib.get_close_matches(name, [question.name for question in questions], n=1)
        fix = f"did you mean '{close[0]}'?" if close else "add it to [[questions]]"
        super().__init__(f"the model uses {name[:60]!r}, which is no question; {fix}")
        self.name = name[:60]


@dataclass
class Formula:
    response: Factor
    intercept: bool = False
    terms: list[Term] = field(default_factory=list)
    offset: Factor | None = None
    # The reference levels that were chosen, by the question's place.
    references: dict[int, int] = field(default_factory=dict)


def read_formula(text: str, questions: Sequence[Question]) -> Formula:
    for start, stop, table in reversed(list(_derived(text))):
        text = f"{text[:start]}Q({table['name']!r}){text[stop:]}"
    left, right = _split(text)
    reader = _Reader(questions)
    response = [reader.product(part) for term in left for part in term]
    if len(response) != 1 or len(response[0]) != 1:
        raise ValueError("write one question before the ~; for a second outcome, add a second [[models]]")
    formula = Formula(response[0][0], references=reader.references)
    for term in right:
        if [part.expr for part in term] == ["1"]:
            formula.intercept = True
        elif len(term) == 1 and (offset := reader.offset(term[0])):
            if formula.offset:
                raise ValueError("a model has one exposure; keep one offset()")
            formula.offset = offset
        else:
            factors = _merged([_as_term(factor) for part in term for factor in reader.product(part)])
            if set(factors) not in map(set, formula.terms):
                formula.terms.append(factors)
    if formula.response.at in formula.references:
        raise ValueError("a response takes no reference level; list its levels with the reference first")
    return formula


def derived_in(text: str) -> list[dict[str, Any]]:
    """A `[[questions]]` table for each I(condition) and value(x), under the name by which it is read."""
    return [table for _, _, table in _derived(" ".join(text.split("\n")))]


def is_call(name: str) -> bool:
    """Whether `derived_in` could have given this name."""
    return name.startswith(("I(", "value("))


def _derived(text: str) -> Iterator[tuple[int, int, dict[str, Any]]]:
    # Brackets and signs inside a name or a level do not count.
    bare, stop = _QUOTED.sub(lambda piece: "_" * len(piece[0]), text), 0
    for call in re.finditer(r"(?<![\w.])(I|value)\s*\(", bare):
        if call.start() < stop or (end := _closed_at(bare, call.end())) is None:
            continue
        inside = text[call.end() : end].strip()
        name = f"{call[1]}({inside})"
        if call[1] == "value" and (question := re.fullmatch(NAME, inside)):
            table = {"name": name, "sum": [name_in(question)]}
        elif call[1] == "I" and _TESTS.search(bare[call.end() : end]):
            table = {"name": name, "indicator": inside}
        else:
            continue
        stop = end + 1
        yield call.start(), stop, table


def _closed_at(text: str, start: int) -> int | None:
    depth = 1
    for at in range(start, len(text)):
        if not (depth := depth + (text[at] == "(") - (text[at] == ")")):
            return at
    return None


def _as_term(factor: Factor) -> Factor:
    """A tick or an indicator is one column, as a number is."""
    return replace(factor, level=1) if factor.question.is_indicator else factor


def _split(text: str) -> tuple[list[Any], list[Any]]:
    """The terms on each side of the ~, by degree, each as formulaic's factors."""
    # It loads pandas, which agents do without: their terms come compiled.
    from formulaic.errors import FormulaicError  # type: ignore[import-untyped]
    from formulaic.parser import DefaultFormulaParser  # type: ignore[import-untyped]

    parser = DefaultFormulaParser(feature_flags={"twosided"})
    try:
        text = _PIECES.sub(_safely_written, text)
        tree = parser.get_ast(text)
        if getattr(tree, "operator", None) is None or tree.operator.symbol != "~" or len(tree.args) != 2:
            raise FormulaicError("there is no response and ~")
        _expanded(tree)
        terms = parser.get_terms(text)
    except _TooMuchError as error:
        raise ValueError(str(error)) from None
    # On text that is no formula, the parser fails in many ways besides its own.
    except Exception as error:
        cause = str(error).split("\n")[0].rstrip(".") if isinstance(error, FormulaicError) else "bad syntax"
        raise ValueError(
            f"the formula cannot be read ({cause[:200]!r}); write one such as y ~ a + b"
        ) from None
    left, right = ([term.factors for term in side] for side in (terms.lhs, terms.rhs))
    return left, sorted(right, key=len)


def _safely_written(piece: re.Match[str]) -> str:
    """Inside a function formulaic reads Python, in which `class` and `Q3.1` are no names."""
    if piece["string"]:
        return _escaped(ast.literal_eval(piece["string"]))
    name = name_in(piece)
    if piece["word"] and _NO_NAME.fullmatch(name):
        return name
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"Q({_escaped(name)})"


def _escaped(text: str) -> str:
    """formulaic counts the brackets even inside a string, and a level such as (3, 6] has odd ones."""
    return "'" + re.sub(r"\W", lambda sign: f"\\U{ord(sign[0]):08x}", text) + "'"


class _TooMuchError(Exception):
    pass


def _expanded(node: Any) -> int:
    """At least the number of terms that formulaic would build for this node."""
    if not hasattr(node, "operator"):
        return 1
    symbol, sizes = node.operator.symbol, [_expanded(argument) for argument in node.args]
    if symbol == ".":
        raise _TooMuchError("a . would change with the questions; name each term")
    if symbol in ("**", "^"):
        power = str(node.args[1])
        if sizes[0] == 1:
            raise _TooMuchError(f"outside I(), {symbol} crosses terms; for a square, write I(x**2)")
        size = sizes[0] ** int(power) if re.fullmatch("[0-9]", power) else _MOST_EXPANDED + 1
    elif symbol in ("*", ":"):
        size = sizes[0] * sizes[1] + (sum(sizes) if symbol == "*" else 0)
    else:
        size = sum(sizes)
    if size > _MOST_EXPANDED:
        raise _TooMuchError("the formula expands to too many terms; cross fewer questions")
    return size


def _merged(factors: list[Factor]) -> Term:
    """x:I(x**2) is I(x**3), and a level times itself is itself."""
    powers: Counter[Factor] = Counter()
    for factor in factors:
        powers[replace(factor, power=1)] += factor.power
    return tuple(base if base.question.levels else replace(base, power=n) for base, n in powers.items())


class _Reader:
    def __init__(self, questions: Sequence[Question]) -> None:
        self._questions = questions
        self._places = {fold(question.name): at for at, question in enumerate(questions)}
        self.references: dict[int, int] = {}

    def product(self, part: Any) -> list[Factor]:
        if part.eval_method.value == "lookup":
            return [self._named(part.expr)]
        return self._product(_tree(part.expr))

    def offset(self, part: Any) -> Factor | None:
        if part.eval_method.value != "python" or not part.expr.startswith("offset("):
            return None
        match _tree(part.expr):
            case ast.Call(args=[inner], keywords=[]):
                first, *others = self._product(inner)
                if not others and (first.function, first.power) == ("log", 1):
                    return first
        raise ValueError("an offset is the log of an exposure; write offset(log(x))")

    def _product(self, node: ast.expr) -> list[Factor]:
        match node:
            case ast.Call(func=ast.Name("I"), args=[inner], keywords=[]):
                return self._product(inner)
            case ast.BinOp(left, ast.Mult(), right):
                factors = self._product(left) + self._product(right)
                if any(each.question.levels and not each.question.is_indicator for each in factors):
                    raise ValueError("I() multiplies numbers; to cross a question with levels, write a:b")
                return factors
            case ast.BinOp(left, ast.Pow(), ast.Constant(int(power))):
                return [replace(factor, power=factor.power * power) for factor in self._product(left)]
            case ast.Call(func=ast.Name("C" | "factor" | "relevel")):
                return [self._categorical(node)]
            case ast.Call(func=ast.Name(name) | ast.Attribute(ast.Name("np"), name), args=[x], keywords=[]):
                if name == "log" and (shifted := _less_one(x)):
                    return [replace(self._question(shifted), function="log1p")]
                for function in get_args(Function):
                    if name == function:
                        return [replace(self._question(x), function=function)]
        return [self._question(node)]

    def _categorical(self, call: ast.Call) -> Factor:
        if not call.args:
            raise _unknown(call)
        inner, *options = [*call.args, *(keyword.value for keyword in call.keywords)]
        factor, *others = self._product(inner)
        name, levels = factor.question.name, factor.question.levels
        if levels is None or others:
            raise ValueError(
                f"'{name}' is a number; to treat it as categories, give it levels in its question"
            )
        if not options:
            return factor
        # R counts a level's place from 1, and statsmodels from 0.
        first = 1
        match options:
            case [ast.Call(func=coding, args=args, keywords=keywords)]:
                if ast.unparse(coding) not in ("Treatment", "contr.treatment"):
                    raise _unknown(call)
                first = int(ast.unparse(coding) != "Treatment")
                options = [*args, *(keyword.value for keyword in keywords)]
                if not options:
                    return factor
            case [ast.Name("Treatment")]:
                return factor
        match options:
            case [ast.Constant(str(level) | int(level))]:
                chosen = _reference(factor.question, level, first)
            case [ast.UnaryOp(ast.USub(), ast.Constant(int(level)))]:
                chosen = _reference(factor.question, -level, first)
            case _:
                raise _unknown(call)
        if self.references.setdefault(factor.at, chosen) != chosen:
            raise ValueError(f"'{name}' is given two reference levels; keep one")
        return factor

    def _question(self, node: ast.expr) -> Factor:
        match node:
            case ast.Call(func=ast.Name("Q"), args=[ast.Constant(str(name))], keywords=[]):
                return self._named(name)
            case ast.Name(name):
                return self._named(name)
        raise _unknown(node)

    def _named(self, name: str) -> Factor:
        if (at := self._places.get(fold(name))) is None:
            ticks = [each.name for each in self._questions if fold(each.name).startswith(f"{fold(name)}[")]
            if ticks:
                raise ValueError(f"'{name}' has a tick for each level; name one, such as {ticks[0]}")
            raise NoQuestionError(name, self._questions)
        return Factor(self._questions[at], at)


def _reference(question: Question, level: str | int, first: int) -> int:
    """The level of that name. As in statsmodels, a number that names none is a place among them."""
    levels = [fold(each) for each in question.levels or ()]
    if fold(str(level)) in levels:
        return levels.index(fold(str(level)))
    if type(level) is int and (0 <= level - first < len(levels) or (not first and -len(levels) <= level < 0)):
        return (level - first) % len(levels)
    raise ValueError(f"the reference {level!r} is no level of '{question.name}'; use one of its levels")


def _tree(code: str) -> ast.expr:
    # R writes a power with ^, which Python would bind last.
    code = re.sub(STRING + r"|\^", lambda piece: piece["string"] or "**", code)
    try:
        return ast.parse(code.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ValueError(f"the formula cannot have {code[:60]!r}; {_ALLOWED}") from None


def _less_one(node: ast.expr) -> ast.expr | None:
    match node:
        case ast.BinOp(x, ast.Add(), ast.Constant(1)) | ast.BinOp(ast.Constant(1), ast.Add(), x):
            return x
    return None


def _unknown(node: ast.expr) -> ValueError:
    return ValueError(f"the formula cannot have {ast.unparse(node)[:60]!r}; {_ALLOWED}")
