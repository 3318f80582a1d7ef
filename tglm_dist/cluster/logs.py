"""Structured logs: one JSON object a line, on stderr."""

import functools
import io
import json
import logging
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from datetime import UTC, datetime
from pathlib import Path
from typing import ParamSpec, TextIO, TypeVar, cast

from tglm_dist.errors import TglmError

P = ParamSpec("P")
T = TypeVar("T")

_logger = logging.getLogger("tglm")


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        fields = getattr(record, "fields", {})
        return json.dumps({"time": time, "level": record.levelname.lower(), "event": record.msg, **fields})


class _WholeLines(io.TextIOBase):
    """Holds each thread's text back until its line ends."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._begun, self._lock = stream, threading.local(), threading.RLock()

    def write(self, text: str) -> int:
        lines, end, self._begun.text = (getattr(self._begun, "text", "") + text).rpartition("\n")
        if end:
            with self._lock:
                self._stream.write(lines + end)
                self._stream.flush()
        return len(text)

    def fileno(self) -> int:
        return self._stream.fileno()


@contextmanager
def logging_all_output() -> Iterator[TextIO]:
    """Starts logging, and sends what is printed to stderr, a whole line at a time. Yields the real stdout.

    Ray's threads relay actors' lines with `print`, which writes a line and its end apart, so that another
    could land between them. They print Ray's warnings on stdout, which is for the command's result.
    """
    stdout, lines = sys.stdout, cast(TextIO, _WholeLines(sys.stderr))
    with redirect_stdout(lines), redirect_stderr(lines):
        start_logging()
        yield stdout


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
