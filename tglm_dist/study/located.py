"""Pinning a mistake to the key that has it, so that its message can give the line."""

from collections.abc import Iterator
from contextlib import contextmanager

from pydantic import ValidationError
from pydantic_core import InitErrorDetails


@contextmanager
def mistake_in(*key: str | int) -> Iterator[None]:
    """For a validator: a ValueError inside is about this key of the table that is being checked."""
    try:
        yield
    except ValueError as error:
        where, cause = key, error
        if isinstance(error, ValidationError):
            first = error.errors()[0]
            where, cause = key + first["loc"], first.get("ctx", {}).get("error", ValueError(first["msg"]))
        details = InitErrorDetails(type="value_error", loc=where, input=None, ctx={"error": cause})
        raise ValidationError.from_exception_data("study", [details]) from None
