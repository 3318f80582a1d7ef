"""What a field of a pydantic model takes, in words."""

import json
from decimal import Decimal
from typing import Annotated, Any

from pydantic import TypeAdapter
from pydantic.fields import FieldInfo

from references.markdown import figure, listed, number, span

_LIMITS = {
    "minimum": "at least",
    "exclusiveMinimum": "above",
    "maximum": "at most",
    "exclusiveMaximum": "below",
}
# After a validator, pydantic leaves a limit under its own name.
_ALIASES = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}


def accepted(field: FieldInfo) -> str:
    annotated: Any = Annotated[field.annotation, *field.metadata] if field.metadata else field.annotation
    return _in_words(TypeAdapter(annotated).json_schema())


def default(field: FieldInfo) -> str:
    """Empty where leaving the key out means that there is none, or that it is worked out."""
    if field.is_required():
        return "required"
    value = field.default
    if isinstance(value, bool | str):
        return f"`{json.dumps(value)}`" if value != "" else ""
    return f"`{number(float(value))}`" if isinstance(value, int | float | Decimal) else ""


def _in_words(schema: dict[str, Any]) -> str:
    schema = {_ALIASES.get(key, key): value for key, value in schema.items()}
    if "anyOf" in schema:
        shared = {key: value for key, value in schema.items() if key != "anyOf"}
        options = [each for each in schema["anyOf"] if each.get("type") != "null" and each.get("const") != ""]
        # An amount can also be written as text.
        if [each.get("type") for each in options] == ["number", "string"]:
            options = options[:1]
        return listed(_in_words(each | shared) for each in options)
    if "const" in schema or "enum" in schema:
        return listed(f"`{json.dumps(each)}`" for each in schema.get("enum") or [schema["const"]])
    match schema.get("type"):
        case "boolean":
            return "`true` or `false`"
        case "string":
            return "text" + (f", up to {schema['maxLength']:,} characters" if "maxLength" in schema else "")
        case "array":
            return "list" + (f" of up to {schema['maxItems']:,}" if "maxItems" in schema else "")
        case "number" | "integer" as kind:
            return ("number" if kind == "number" else "whole number") + _range(schema)
    return "table"


def _range(schema: dict[str, Any]) -> str:
    if {"minimum", "maximum"} <= schema.keys():
        return f" from {span(schema['minimum'], schema['maximum'])}"
    limits = [f"{words} {figure(schema[key])}" for key, words in _LIMITS.items() if key in schema]
    return f", {' and '.join(limits)}" if limits else ""
