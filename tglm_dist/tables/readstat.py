"""pyreadstat in a process of its own, since a damaged file can crash it, and a notebook with it."""

import io
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any


@contextmanager
def reader(file: IO[bytes], function: str) -> Iterator[Callable[..., Any]]:
    """Calls one of pyreadstat's functions on the file. Any failure ends the child, and raises here."""
    source = file.getvalue() if isinstance(file, io.BytesIO) else file.fileno()
    child = subprocess.Popen(
        # -P keeps this folder's modules from hiding others of the same name.
        [sys.executable, "-P", __file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        # Its errors can quote a cell.
        stderr=subprocess.DEVNULL,
        pass_fds=[source] if isinstance(source, int) else [],
    )
    unsent: list[object] = [(sys.path, source, function)]

    def call(**options: object) -> Any:
        assert child.stdin and child.stdout
        for message in (*unsent, options):
            pickle.dump(message, child.stdin)
        unsent.clear()
        child.stdin.flush()
        return pickle.load(child.stdout)

    with child:
        try:
            yield call
        finally:
            child.kill()
            assert child.stdin
            with suppress(BrokenPipeError):
                child.stdin.close()


def _serve() -> None:
    sys.path[:], source, function = pickle.load(sys.stdin.buffer)
    import pyreadstat

    # What the library prints itself must not land among the replies.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with replies, io.BytesIO(source) if isinstance(source, bytes) else open(source, "rb") as file:
        while True:
            file.seek(0)
            pickle.dump(getattr(pyreadstat, function)(file, **pickle.load(sys.stdin.buffer)), replies)
            replies.flush()


if __name__ == "__main__":
    _serve()
