"""Structured logs: one JSON object a line, on stderr."""

import functools
import json
import logging
import traceback
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import ParamSpec, TypeVar

from tglm_dist.errors import TglmError

P = ParamSpec("P")
T = TypeVar("T")

_logger = logging.getLogger("tglm")


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        fields = getattr(record, "fields", {})
        return json.dumps({"time": time, "level": record.levelname.lower(), "event": record.msg, **fields})


def start_logging() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Json())
    _logger.addHandler(handler)
    _logger.setLevel(logging.INFO)
    _logger.propagate = False


def log(event: str, **fields: object) -> None:
    """Fields must be public: ids, names, states, counts and times."""
    _logger.info(event, extra={"fields": fields})


def log_failure(event: str, error: BaseException, **fields: object) -> None:
    _logger.error(event, extra={"fields": {**fields, "error": describe(error)}})


def describe(error: BaseException) -> str:
    """Our own errors' text is safe. Any other can quote a value, so only its type and place are kept."""
    error = getattr(error, "cause", None) or error  # Ray's wrapper around an actor's error.
    if isinstance(error, TglmError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)[-4:]
    return f"{type(error).__name__} at " + " > ".join(f"{Path(f.filename).name}:{f.lineno}" for f in frames)


def discreet(method: Callable[P, T]) -> Callable[P, T]:
    """For actors' methods, whose errors Ray copies into its own logs."""

    @functools.wraps(method)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            return method(*args, **kwargs)
        except TglmError:
            raise
        except Exception as error:
            failure = TglmError(describe(error))
        raise failure

    return guarded
