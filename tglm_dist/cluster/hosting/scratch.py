"""Private temporary folders. One that a killed process leaves is removed when the next is made."""

import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PREFIX = "tglm-"
# Marks a folder as ours to remove. Its maker holds a lock on it, which the kernel drops if the maker dies.
_MARK = ".tglm-scratch"


@contextmanager
def scratch_folder(*, short: bool = True) -> Iterator[str]:
    """Ray needs a `short` path: it puts sockets there, and a socket's path has at most 107 bytes."""
    parent = tempfile.gettempdir()
    if short and len(parent) > 20:
        parent = "/tmp"
    _remove_abandoned(Path(parent))
    outer = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent))
    # Ray opens its folder to everyone, so it gets one inside the private one.
    inner = outer / "t"
    with (outer / "new").open("w") as mark:
        try:
            fcntl.flock(mark, fcntl.LOCK_EX)
            (outer / "new").rename(outer / _MARK)
            inner.mkdir()
            yield str(inner)
        finally:
            remove_scratch(str(inner))


def remove_scratch(scratch: str) -> None:
    """The mark goes last, so that a removal that is cut short is taken up again."""
    shutil.rmtree(scratch, ignore_errors=True)
    if not os.path.exists(scratch):
        shutil.rmtree(Path(scratch).parent, ignore_errors=True)


def _remove_abandoned(parent: Path) -> None:
    for outer in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError):
            if not outer.is_symlink() and outer.lstat().st_uid == os.geteuid():
                with (outer / _MARK).open("r+") as mark:
                    fcntl.flock(mark, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    remove_scratch(str(outer / "t"))
