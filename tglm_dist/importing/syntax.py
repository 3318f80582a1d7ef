"""REDCap's and XPath's expressions, parsed into the one tree that Qualtrics' logic is built as too."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

from lark import Lark, LarkError, Token, Tree

MAX_EXPRESSION = 20_000

Constant = str | float | bool


@dataclass(frozen=True)
class Ref:
    """A field's answer, or with `tick` whether that choice of it is ticked, as 1 or 0."""

    key: str
    tick: str | None = None


@dataclass(frozen=True)
class Call:
    """A function or an operator."""

    name: str
    args: tuple["Node", ...]


@dataclass(frozen=True)
class Opaque:
    """Something that a study cannot know. `what` completes "it depends on"."""

    what: str


Node = Constant | Ref | Call | Opaque


def call(name: str, *args: Node) -> Call:
    return Call(name, args)


_SHARED = r"""
?start: any
?any: all (_OR all)*
?all: equality (_AND equality)*
?equality: order | equality EQUALS order -> binary
?order: sum | order ORDERS sum -> binary
?sum: product | sum (PLUS | MINUS) product -> binary
?product: signed | product TIMES signed -> binary
?signed: atom | MINUS signed -> negative
?atom: NUMBER | STRING | reference | "(" any ")" | WORD "(" (any ("," any)*)? ")" -> function
PLUS: "+"
MINUS: "-"
ORDERS: /<=|>=|<(?!>)|>/
NUMBER.2: /\d+(\.\d*)?|\.\d+/
STRING: /"[^"]*"|'[^']*'/
%ignore /\s+/
"""
_GRAMMARS = {
    "REDCap": r"""
?reference: FIELD+ -> fields | TRUTH
FIELD: /\[[^\[\]]+\]/
TRUTH.2: /(true|false)\b/i
WORD: /[a-z_]\w*/i
_OR.2: /or\b|\|\|/i
_AND.2: /and\b|&&/i
EQUALS: /<>|!=|==?/
TIMES: /[*\/^]/
%ignore /(#|\/\/)[^\n]*/
""",
    "XPath": r"""
?reference: VARIABLE | SELF | PATH
VARIABLE: /\$\{[^}]+\}/
SELF: "."
PATH: /(\.\.|\.?\/)[\w.\/-]*/
WORD: /[a-z_][\w:-]*/i
_OR.2: /or\b/
_AND.2: /and\b/
EQUALS: /!=|=/
TIMES.2: /\*|div\b|mod\b/
""",
}
_SIGNS = {"<>": "!=", "==": "=", "div": "/"}
_STRAIGHT = str.maketrans("“”‘’", "\"\"''")


@cache
def _parser(language: str) -> Lark:
    return Lark(_SHARED + _GRAMMARS[language], parser="lalr")


def parse(text: str, language: Literal["REDCap", "XPath"]) -> Node:
    if len(text) > MAX_EXPRESSION:
        return Opaque(f"an expression of over {MAX_EXPRESSION:,} characters")
    try:
        return _node(_parser(language).parse(text.translate(_STRAIGHT)))
    except (LarkError, RecursionError):
        return Opaque("an expression that could not be read")


def _node(tree: Tree[Token] | Token) -> Node:
    if isinstance(tree, Token):
        return _leaf(tree)
    first, *rest = tree.children
    match tree.data:
        case "any" | "all":
            return call("or" if tree.data == "any" else "and", *map(_node, tree.children))
        case "binary":
            return call(_SIGNS.get(str(rest[0]), str(rest[0])), _node(first), _node(rest[1]))
        case "negative":
            inner = _node(rest[0])
            return -inner if isinstance(inner, float) else call("-", 0.0, inner)
        case "function":
            name = str(first).lower()
            return name == "true" if name in ("true", "false") else call(name, *map(_node, rest))
    if rest:
        return Opaque(f"{''.join(map(str, tree.children))}, of another event or instance")
    key, bracket, tick = str(first)[1:-1].strip().removesuffix(":value").partition("(")
    return Ref(key.lower(), tick.removesuffix(")").strip() if bracket else None)


def _leaf(token: Token) -> Node:
    match token.type:
        case "NUMBER":
            return float(token)
        case "STRING":
            return token[1:-1]
        case "TRUTH":
            return token.lower() == "true"
        case "VARIABLE":
            return Ref(token[2:-1].strip())
        case "SELF":
            return Ref(".")
    return Opaque(f"the path {token}")
