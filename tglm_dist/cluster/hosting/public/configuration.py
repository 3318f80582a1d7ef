"""Files under /etc. Each starts with its own checksum, so that nobody else's work is ever replaced."""

import hashlib
from pathlib import Path

from tglm_dist.errors import InputError
from tglm_dist.files import replacing


def is_due(path: Path, text: str) -> bool:
    """Whether `path` has to be written. Refuses if that would lose somebody's work."""
    if not path.exists() and not path.is_symlink():
        return True
    if path.is_file():
        found = path.read_bytes()
        if found in (text.encode(), _stamped(text.encode())):
            return False
        if not path.is_symlink() and found == _stamped(found.partition(b"\n")[2]):
            return True
    keep = f", and keep your changes with `systemctl edit {path.name}`" if path.suffix else ""
    raise InputError(
        f"{path} was written or changed by someone else, so nothing was done; move it away{keep}"
    )


def write(path: Path, text: str) -> None:
    if not path.parent.exists():
        path.parent.mkdir()
        # Whatever the umask: the proxy is another user.
        path.parent.chmod(0o755)
    with replacing(path) as scratch:
        scratch.write_bytes(_stamped(text.encode()))
        scratch.chmod(0o644)


def _stamped(text: bytes) -> bytes:
    checksum = hashlib.sha256(text).hexdigest()[:16].encode()
    return b"# Written by `tglm host`, which will not replace it once it is edited. %b\n%b" % (checksum, text)
