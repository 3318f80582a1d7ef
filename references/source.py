"""What only the source has: the docstring under an attribute, and a signature as it was written."""

import ast
import inspect
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple


class Attribute(NamedTuple):
    annotation: str
    doc: str


@cache
def definition(thing: Any) -> Any:
    """The node of a module's class or function."""
    module = ast.parse(Path(inspect.getfile(thing)).read_text(encoding="utf-8"))
    return next(node for node in module.body if getattr(node, "name", None) == thing.__name__)


def attributes(cls: type) -> dict[str, Attribute]:
    """Its public attributes and properties, inherited ones too."""
    found: dict[str, Attribute] = {}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("tglm_dist."):
            for name, own in _own_attributes(definition(base)):
                found[name] = own if own.doc or name not in found else own._replace(doc=found[name].doc)
    return {name: each for name, each in found.items() if not name.startswith("_")}


def _own_attributes(cls: ast.ClassDef) -> Iterator[tuple[str, Attribute]]:
    for node, after in pairwise([*cls.body, None]):
        if isinstance(node, ast.AnnAssign):
            is_text = isinstance(after, ast.Expr) and isinstance(after.value, ast.Constant)
            doc = ast.literal_eval(after.value) if isinstance(after, ast.Expr) and is_text else ""
            yield ast.unparse(node.target), Attribute(_spelled(node.annotation), doc)
        elif isinstance(node, ast.FunctionDef) and _is_property(node):
            yield node.name, Attribute(_spelled(node.returns), ast.get_docstring(node) or "")


def methods(cls: type) -> dict[str, ast.FunctionDef | ast.AsyncFunctionDef]:
    nodes = (
        each for each in definition(cls).body if isinstance(each, ast.FunctionDef | ast.AsyncFunctionDef)
    )
    return {node.name: node for node in nodes if not _is_property(node)}


def signature(name: str, function: ast.FunctionDef | ast.AsyncFunctionDef) -> str:
    """With its defaults and what it returns, and on several lines if it is long."""
    args = function.args
    defaults = [*[None] * (len(args.args) - len(args.defaults)), *args.defaults, *args.kw_defaults]
    parts = [
        arg.arg + (f"={ast.unparse(default)}" if default else "")
        for arg, default in zip([*args.args, *args.kwonlyargs], defaults, strict=True)
    ]
    if args.kwonlyargs:
        parts.insert(len(args.args), "*")
    parts = [part for part in parts if part not in ("self", "cls")]
    returns = "" if (text := _spelled(function.returns)) in ("None", "Any") else f" -> {text}"
    line = f"{name}({', '.join(parts)}){returns}"
    return line if len(line) <= 88 else "\n".join([f"{name}(", *(f"    {p}," for p in parts), f"){returns}"])


def _is_property(function: ast.FunctionDef | ast.AsyncFunctionDef) -> bool:
    return any(ast.unparse(each).endswith("property") for each in function.decorator_list)


def _spelled(annotation: ast.expr | None) -> str:
    """Less the quotes of forward references, and what only pydantic needs."""
    if isinstance(annotation, ast.Subscript) and ast.unparse(annotation.value) in ("Annotated", "Json"):
        inner = annotation.slice
        return _spelled(inner.elts[0] if isinstance(inner, ast.Tuple) else inner)
    text = ast.unparse(annotation) if annotation else "None"
    if text.startswith("Literal["):
        return "str"
    return text.replace("'", "").replace("Money", "Decimal").replace("Floats", "ndarray")
