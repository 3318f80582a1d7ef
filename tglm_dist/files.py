"""Locking and writing files that hold secrets, and reading files that carry a format version."""

import json
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel

from tglm_dist.errors import InputError

FORMAT = 1

_WINDOWS = sys.platform == "win32"

Model = TypeVar("Model", bound=BaseModel)
T = TypeVar("T")


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Queues for a folder, or for a file that is made if need be. A process that dies gives it up."""
    if _WINDOWS:
        from filelock import FileLock

        # Windows cannot open a folder.
        with FileLock(path / ".lock" if path.is_dir() else path):
            yield
        return
    import fcntl

    handle = os.open(path, os.O_RDONLY if path.is_dir() else os.O_WRONLY | os.O_CREAT, 0o600)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)


def patiently(act: Callable[[], T]) -> T:
    """Windows refuses to replace a file while it is being read, or to read it while it is being replaced."""
    for _ in range(100 if _WINDOWS else 0):
        with suppress(PermissionError):
            return act()
        time.sleep(0.02)
    return act()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a scratch file that only its owner can read. On success it durably becomes `path`, whole."""
    if not path.parent.is_dir() or (path.exists() and not path.is_file()):
        raise InputError(f"cannot write {path}; name a plain file in a folder that exists")
    handle, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    os.close(handle)
    scratch = Path(name)
    try:
        yield scratch
        _flush(scratch, os.O_RDWR)
        patiently(lambda: scratch.replace(path))
    finally:
        scratch.unlink(missing_ok=True)
    if not _WINDOWS:
        _flush(path.parent, os.O_RDONLY)


def _flush(path: Path, mode: int) -> None:
    handle = os.open(path, mode)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)


def write_private(path: Path, content: str | bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)


def check_format(found: object, what: object, newest: int = FORMAT) -> None:
    if type(found) is int and found > newest:
        raise InputError(f"{what} has format {found}, and this tglm reads up to {newest}; upgrade tglm")


def parse_versioned(model: type[Model], text: bytes, what: object, newest: int = FORMAT) -> Model:
    """Parse JSON with a `format` key. The error never quotes the text, which may be secret."""
    damaged = InputError(f"{what} is damaged or is another kind of file; use an intact copy")
    try:
        # A shell on Windows saves redirected output as UTF-16.
        decoded = text.decode(json.detect_encoding(text))
        check_format(json.loads(decoded)["format"], what, newest)
        return model.model_validate_json(decoded)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        raise damaged from None
