"""What is wrong with a study, in the study file's own terms: the key, its line, and the fix."""

import difflib
import re
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise
from typing import Any, NamedTuple, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from tglm_dist.study import kinds
from tglm_dist.study.kinds.grid import Item
from tglm_dist.study.long_form import Scale, ShortForm, is_short
from tglm_dist.study.model_terms import ModelTerms
from tglm_dist.study.questions import Question, Section
from tglm_dist.study.study import Study
from tglm_dist.study.wording import StudyWords, Version, Words

# A path through the file's tables, such as ("features", 2, "min").
Key = tuple[str | int, ...]

_LISTS = ("features", "questions", "models")
_INNER: dict[str | int, type[Section]] = {"items": Item, "versions": Version}
_NUMBER = "must be a number, with no quotation marks or unit"
_LONG_FORM_ONLY = {*kinds.KEYS, "scale", "scales", "languages", "subset"} - set(Question.model_fields)
_TABLE = "must be a table: a line [{last}], with its keys below"
_RULES = {
    "bool_type": "must be true or false, with no quotation marks",
    "decimal_max_places": "can have at most {decimal_places} decimals",
    "decimal_parsing": "must be a plain amount, such as 1.50",
    "decimal_type": "must be a plain amount, such as 1.50",
    "finite_number": "must be a finite number",
    "float_type": _NUMBER,
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "int_type": "must be a whole number, with no quotation marks or decimal point",
    "less_than": "must be below {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "model_type": _TABLE,
    "dict_type": _TABLE,
    "string_pattern_mismatch": "must be one line with no control characters",
    "string_too_long": "must have at most {max_length} characters",
    "string_too_short": "must not be empty",
    "string_type": "must be text, in quotation marks",
    "too_long": "can have at most {max_length} entries; remove some",
    "tuple_type": 'must be a list, such as ["no", "yes"]',
}
_RULES_OF_KEYS: dict[tuple[Key, str], str] = {
    (("name",), "string_pattern_mismatch"): (
        "must start with a letter or digit, and have at most 64 of those, spaces, dots and hyphens"
    ),
    (("language",), "string_pattern_mismatch"): 'must be a language\'s code, such as "en", "es" or "pt-BR"',
    **{
        ((key,), kind): rule.format(key)
        for key in _LISTS
        for kind, rule in {
            "tuple_type": "must be a list of tables: write [[{}]], with two brackets, above each",
            "too_short": "is empty; add a [[{}]] table",
        }.items()
    },
}
_LIST_EXAMPLES: dict[str | int, str] = {
    "assigned": "[1, 1]",
    "values": "[0, 1, 2]",
    "languages": '["en", "es"]',
    "items": '[{ name = "calm", text = "I feel calm" }]',
    "versions": """[{ when = 'arm == "b"', text = "…" }]""",
    **dict.fromkeys(("sum", "mean", "reversed", "focus"), '["age", "income"]'),
}
_TO_ADD = {
    "cap": "cap = 500, the most ids that the link admits",
    "currency": 'currency = "USD"',
    "epsilon": "epsilon = 1.0",
    "family": 'family = "linear", "logistic" or "poisson"',
    "features": "a [[features]] table for each, with a name, and bounds or levels",
    "formula": 'formula = "y ~ a + b"',
    "models": "a [[models]] table with a family and a formula",
    "questions": "a [[questions]] table for each, with a name, and bounds or levels",
    "name": 'name = "…"',
    "payment": "a [payment] table with currency, min and max",
    "response": "a [response] table with a name, and bounds or levels",
}
# Words from other tools, which spelling alone would not lead to ours.
_SYNONYMS = {
    **dict.fromkeys(("lower", "low", "minimum"), "min"),
    **dict.fromkeys(("upper", "high", "maximum"), "max"),
    **dict.fromkeys(("categories", "values", "choices", "options"), "levels"),
    **dict.fromkeys(("target", "outcome", "y"), "response"),
    **dict.fromkeys(("covariates", "predictors", "x"), "features"),
    **dict.fromkeys(("gaussian", "normal", "ols"), "linear"),
    **dict.fromkeys(("binomial", "bernoulli", "logit"), "logistic"),
    **dict.fromkeys(("question", "prompt", "wording"), "text"),
    **dict.fromkeys(("relevant", "branching_logic", "display_logic", "condition", "if", "when"), "show_if"),
    **dict.fromkeys(("image", "img"), "picture"),
    **dict.fromkeys(("randomize", "randomise"), "shuffle"),
    "hint": "help",
    "eps": "epsilon",
    "model": "family",
}


class Mistake(NamedTuple):
    key: Key
    line: int | None
    # These two make a sentence: "privacy.epsilon" and " must be at most 100".
    subject: str
    problem: str


def explain(error: ValidationError, unverified: dict[str, Any], text: str) -> list[Mistake]:
    """`text` is the TOML, or empty if there was none."""
    details = error.errors()
    lines = _lines(text)
    tables = _tables(ShortForm if is_short(unverified) else Study)
    unknown = {
        each["loc"]: _unknown(each["loc"], tables) for each in details if each["type"] == "extra_forbidden"
    }
    meant = {key for key, _ in unknown.values()}
    mistakes = []
    for detail in details:
        key = detail["loc"]
        # A misspelt key is also a missing one, and a list with a bad item is also too short.
        if key in meant and detail["type"] == "missing":
            continue
        if detail["type"] == "too_short" and detail["input"]:
            continue
        line = next((lines[key[:end]] for end in range(len(key), 0, -1) if key[:end] in lines), None)
        problem = unknown[key][1] if key in unknown else _problem(detail)
        named = bool(key[2:]) or "translation" in problem
        mistakes.append(Mistake(key, line, _subject(key, unverified, named), problem))
    return sorted(mistakes, key=lambda mistake: mistake.line or 0)


def _problem(detail: ErrorDetails) -> str:
    key, kind, context = detail["loc"], detail["type"], detail.get("ctx", {})
    if kind == "too_long" and isinstance(detail["input"], str):
        kind = "string_too_long"
    if kind == "string_type" and isinstance(detail["input"], dict):
        return f' must be text; for another language, write translations.es.{key[-1]} = "…" beside it'
    if key[-1:] == ("[key]",) or (key[:1] == ("languages",) and kind == "string_pattern_mismatch"):
        key = ("language",)
    if kind == "value_error":
        return f": {context['error']}" if key else str(context["error"])
    if kind == "missing":
        return f" is missing; add {_TO_ADD.get(str(key[-1]), 'it')}"
    if kind == "tuple_type" and key[-1] in _LIST_EXAMPLES:
        return f" must be a list, such as {_LIST_EXAMPLES[key[-1]]}"
    if kind == "literal_error" and context["expected"] == "True":
        kind = "bool_type"
    if kind == "literal_error":
        close = _closest(str(detail["input"]), re.findall("'(.+?)'", context["expected"]))
        return f" must be {context['expected']}" + (f"; did you mean '{close}'?" if close else "")
    rule = _RULES_OF_KEYS.get((key, kind)) or _RULES.get(kind)
    return " " + rule.format(last=key[0], **context) if rule else f": {detail['msg']}"


def _subject(key: Key, unverified: dict[str, Any], named: bool) -> str:
    """Such as `privacy.epsilon`, or `min of feature 3 ('age')`."""
    words = [
        part if re.fullmatch(r"\w{1,40}", part) else repr(part[:40])
        for part in key
        if isinstance(part, str) and part != "[key]"
    ]
    subject = ".".join(words)
    if len(key) > 1 and key[0] in _LISTS and isinstance(key[1], int):
        if key[1] >= len(tables := unverified[str(key[0])]):
            return "I() or value() in a formula"
        feature = tables[key[1]]
        name = feature.get("name") if isinstance(feature, dict) else None
        subject = f"{str(key[0])[:-1]} {key[1] + 1}" + (
            f" ({name[:40]!r})" if name and isinstance(name, str) and named else ""
        )
        inner = [f"{str(a)[:-1]} {b + 1}" for a, b in pairwise(key[2:]) if a in _INNER and isinstance(b, int)]
        own = ".".join(word for word in words[1:] if not inner or word not in _INNER)
        subject = " of ".join(filter(None, [own, *inner, subject]))
        if inner and key[-2] in _INNER:
            return subject
    if len(key) > 2 and isinstance(key[-1], int):
        subject = f"item {key[-1] + 1} in {subject}"
    return subject


def _tables(form: type[Section]) -> dict[Key, list[str]]:
    tables: dict[Key, list[str]] = {(): list(form.model_fields)}
    for name, field in form.model_fields.items():
        for kind in (ModelTerms,) if name == "models" else (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, Section):
                tables[(name,)] = list(kind.model_fields)
    if form is Study:
        tables[()] = [*(key for key in tables[()] if key != "elements"), "questions", "scales"]
        tables[("questions",)] = [*kinds.KEYS, "scale"]
        tables.pop(("translations",), None)
    return tables


def _unknown(key: Key, tables: dict[Key, list[str]]) -> tuple[Key | None, str]:
    """The key that was probably meant, and what to say."""
    name = str(key[-1])
    if key in (("response",), ("features",), ("intercept",)):
        return None, " belongs to the short form; use [[questions]] and [[models]] alone"
    if ("questions",) not in tables and name not in tables[key[:-1][:1]] and name in _LONG_FORM_ONLY:
        return None, " needs the long form; write the study with [[questions]] and [[models]]"
    inner = _inner_table(key)
    known = list(inner.model_fields) if inner else tables[key[:-1][:1]]
    homes = [] if inner else [table for table, names in tables.items() if name in names]
    if homes == [()]:
        return (name,), " is in the wrong place; move it to the top of the file, above every [table]"
    if len(homes) == 1:
        return (*homes[0], name), f" is in the wrong place; move it under {_header(homes[0])}"
    if close := _closest(name, known):
        return (*key[:-1], close), f" is not a key; did you mean '{close}'?"
    return None, f" is not a key; remove it, or use one of {', '.join(known)}"


def _inner_table(key: Key) -> type[Section] | None:
    """The table that the key stands in, if that is inside another."""
    if key[-3:-2] == ("translations",):
        return StudyWords if len(key) == 3 else Words
    return Scale if key[0] == "scales" else _INNER.get(key[-3]) if len(key) > 3 else None


def _header(table: Key) -> str:
    return f"[[{table[0]}]]" if table[0] in _LISTS else f"[{table[0]}]"


def _closest(word: str, known: Iterable[str]) -> str | None:
    word = word[:40].lower()
    return next(iter(difflib.get_close_matches(_SYNONYMS.get(word, word), known, n=1, cutoff=0.7)), None)


def _lines(text: str) -> dict[Key, int]:
    """Where the plainly written keys are, since tomllib does not say. Only messages rest on this."""
    lines: dict[Key, int] = {}
    table: Key = ()
    repeats: Counter[str] = Counter()
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*\[(\[?)\s*([^\W\d][\w-]*)\s*\]", line):
            table = (header[2], repeats[header[2]]) if header[1] else (header[2],)
            repeats[header[2]] += 1
            lines.setdefault(table[:1], number)
            lines.setdefault(table, number)
        elif re.match(r"\s*\[\[?\s*[^\W\d][\w-]*\.[\w.-]+\s*\]", line):
            table = ("",)
        elif assignment := re.match(r"\s*([\w.-]+)\s*=", line):
            lines.setdefault((*table, *assignment[1].split(".")), number)
    return lines
