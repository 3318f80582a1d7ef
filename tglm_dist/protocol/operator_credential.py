"""The file that lets its holder operate a cluster. It can be copied to another machine by itself."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, Field

from tglm_dist.errors import InputError
from tglm_dist.files import parse_versioned, write_private
from tglm_dist.protocol.documents import Hex32

FILE_NAME = "operator.json"


class OperatorCredential(BaseModel):
    format: Literal[1] = 1
    address: str
    ca_certificate: str
    signing_key: Hex32
    token: Hex32 = Field(repr=False)
    # One for each rotation, oldest first.
    later_signing_keys: list[Hex32] = Field(default=[], exclude_if=lambda keys: not keys)

    @property
    def signing_keys(self) -> list[str]:
        return [self.signing_key, *self.later_signing_keys]

    def save(self, folder: Path) -> None:
        write_private(folder / FILE_NAME, self.model_dump_json(indent=2) + "\n")

    @classmethod
    def load(cls, folder: Path) -> "OperatorCredential":
        path = folder / FILE_NAME
        if not path.is_file():
            raise InputError(
                f"there is no {FILE_NAME} in {folder.resolve()}; name the cluster's folder with --dir or "
                "TGLM_DIR, or make one with `tglm init DIR`"
            )
        return parse_versioned(cls, path.read_bytes(), path)
