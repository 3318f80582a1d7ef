"""Writing files that hold secrets, and reading files that carry a format version."""

import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel

from tglm_dist.errors import InputError

FORMAT = 1

Model = TypeVar("Model", bound=BaseModel)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a scratch file that only its owner can read. On success it durably becomes `path`, whole."""
    if not path.parent.is_dir() or (path.exists() and not path.is_file()):
        raise InputError(f"cannot write {path}; name a plain file in a folder that exists")
    handle, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    scratch = Path(name)
    try:
        yield scratch
        os.fsync(handle)
        scratch.replace(path)
    finally:
        os.close(handle)
        scratch.unlink(missing_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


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
