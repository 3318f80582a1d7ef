"""The names in `tglm_dist.__all__`, and the records that they return."""

import ast
import inspect
from collections.abc import Iterator

import tglm_dist
from references.markdown import listed, prose, table
from references.source import attributes, definition, methods, signature
from tglm_dist.client import statuses
from tglm_dist.client.results import Account
from tglm_dist.mechanism import estimate
from tglm_dist.results.inference import Contrasts, Wald

_INTRODUCTION = """\
This page lists the public interface: the names that `tglm_dist` exports, and what they return. Other modules
can change in any release. [Use it from Python](../python.md) has examples.

Money is a `Decimal`, and a time is in seconds since 1970. In the names of classes and arguments, an *agent*
is a respondent."""

_SECTIONS = {
    "Fitting": ("glm", "fit", "load_study", "Fit"),
    "Running a cluster": ("Operator",),
    "Taking part": ("Agent", "AsyncAgent", "Offer", "Payment"),
    "Errors": ("TglmError", "InputError", "RefusedError", "UnavailableError"),
}
_RECORDS = (
    *(estimate.Guarantee, estimate.Summary, estimate.Answers, estimate.Prevalence, estimate.Count),
    *(estimate.Bin, Contrasts, Wald, Account, *statuses.Status.__subclasses__()),
)
_PLACES = {name: at for at, name in enumerate(name for names in _SECTIONS.values() for name in names)}


def blocks() -> Iterator[str]:
    yield "# Python API"
    yield _INTRODUCTION
    if unplaced := set(tglm_dist.__all__) - _PLACES.keys():
        raise ValueError(f"give {listed(sorted(unplaced), 'and')} a section in {__name__}")
    for heading, names in _SECTIONS.items():
        yield f"## {heading}"
        for name in names:
            thing = getattr(tglm_dist, name)
            yield f"### class {name}" if inspect.isclass(thing) else f"### {name}"
            yield from _class(thing) if inspect.isclass(thing) else _function(name, definition(thing))
    yield "## What they return"
    yield "You do not make these yourself. `proto/tglm/v1/operator.proto` says more about the operator's."
    for record in _RECORDS:
        yield f"### class {record.__name__}"
        yield from _class(record)


def _function(name: str, node: ast.FunctionDef | ast.AsyncFunctionDef) -> Iterator[str]:
    if not (doc := ast.get_docstring(node)):
        raise ValueError(f"{name} needs a docstring")
    yield f"```text\n{signature(name, node)}\n```"
    yield prose(doc)


def _class(cls: type) -> Iterator[str]:
    own = methods(cls)
    if "__init__" in own and not issubclass(cls, Exception):
        yield f"```text\n{signature(cls.__name__, own['__init__'])}\n```"
    yield prose(ast.get_docstring(definition(cls)) or "")
    yield table(
        ("Attribute", "Type", "Meaning"),
        ((f"`{name}`", _type(each.annotation), prose(each.doc)) for name, each in attributes(cls).items()),
    )
    # Its docstring refers to `Agent`.
    if cls is not tglm_dist.AsyncAgent:
        for name, node in own.items():
            if not name.startswith("_"):
                yield f"#### {cls.__name__}.{name}"
                yield from _function(name, node)


def _type(annotation: str) -> str:
    """GitHub and the site escape a bar in a table's code differently, so none is left in one."""
    return "" if annotation == "Any" else listed(f"`{each}`" for each in annotation.split(" | "))
