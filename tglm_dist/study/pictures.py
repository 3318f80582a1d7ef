"""A study's pictures. The study holds their digests, so signing its terms signs what respondents see."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Self

from tglm_dist.errors import InputError

# Every respondent loads them all, often on a phone.
MAX_PICTURE_BYTES = 500_000
MAX_TOTAL_BYTES = 3_000_000
MAX_PICTURES = 40

# No SVG, which is a document that can hold scripts.
_SIGNATURES = {
    "image/png": rb"\x89PNG\r\n\x1a\n",
    "image/jpeg": rb"\xff\xd8\xff",
    "image/webp": rb"RIFF....WEBP",
    "image/gif": rb"GIF8[79]a",
}


class Digest(str):
    """A picture's SHA-256 in hex, which brings the picture along.

    So a study that was read from a file can be sent to a cluster whole, and still equals what comes back.
    """

    content: bytes

    @classmethod
    def of(cls, content: bytes) -> Self:
        digest = cls(hashlib.sha256(content).hexdigest())
        digest.content = content
        return digest


def media_type(content: bytes) -> str | None:
    return next((kind for kind, start in _SIGNATURES.items() if re.match(start, content, re.DOTALL)), None)


def in_hand(digests: Mapping[str, str]) -> dict[str, bytes]:
    """Of a study's pictures, those that were read with it, by digest."""
    return {str(digest): digest.content for digest in digests.values() if isinstance(digest, Digest)}


def read(names: Iterable[str], folder: Path) -> dict[str, Digest]:
    contents: dict[str, bytes] = {}
    for name in names:
        try:
            # A pipe would never end.
            if not (path := folder / name).is_file():
                raise InputError(f"there is no picture '{name}'; put that file beside the study file")
            with path.open("rb") as file:
                contents[name] = file.read(MAX_PICTURE_BYTES + 1)
        except OSError as error:
            raise InputError(f"the picture '{name}' cannot be read ({error.strerror})") from None
        check(contents)
    return {name: Digest.of(content) for name, content in contents.items()}


def check(contents: Mapping[str, bytes]) -> None:
    """`contents` are by name."""
    for name, content in contents.items():
        if media_type(content) is None:
            raise InputError(f"the picture '{name}' is not PNG, JPEG, WebP or GIF; save it as one of those")
        if len(content) > MAX_PICTURE_BYTES:
            raise InputError(
                f"the picture '{name}' is over {MAX_PICTURE_BYTES // 1000} kB; save it smaller, as 1,200 "
                "pixels across fill any phone"
            )
    if len(contents) > MAX_PICTURES or sum(map(len, contents.values())) > MAX_TOTAL_BYTES:
        raise InputError(
            f"a study has at most {MAX_PICTURES} pictures and {MAX_TOTAL_BYTES // 10**6} MB of them, since "
            "every respondent loads them all; use fewer or smaller ones"
        )
