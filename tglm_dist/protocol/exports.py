"""Reading the file that `tglm round result --json` writes."""

from pathlib import Path

from tglm_dist.errors import InputError
from tglm_dist.protocol.documents import FollowUp, Release, open_export

_MAX_BYTES = 32 * 2**20


def read_export(path: Path, key: str | None) -> Release:
    return read_with_follow_ups(path, key)[0]


def read_with_follow_ups(path: Path, key: str | None) -> tuple[Release, list[FollowUp]]:
    """`key` is the cluster's signing key, in hexadecimal. Without one the file is taken at its word."""
    try:
        signing_key = None if key is None else bytes.fromhex(key)
    except ValueError:
        signing_key = b""
    if signing_key is not None and len(signing_key) != 32:
        raise InputError("the signing key is 64 hexadecimal digits; copy all of it")
    try:
        with path.open("rb") as file:
            unverified = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; `tglm round result --json` writes a release") from None
    if len(unverified) > _MAX_BYTES:
        raise InputError(f"{path} is over 32 MiB, so it is no release; export one as JSON again")
    return open_export(signing_key, unverified, path)
