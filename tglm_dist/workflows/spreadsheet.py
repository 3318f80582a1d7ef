"""Writing CSV that is safe to open in a spreadsheet."""

import csv
import filecmp
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

from tglm_dist.errors import InputError
from tglm_dist.inert import inert


def write_csv(
    path: Path | None, header: Sequence[str] | None, rows: Iterable[Sequence[object]], *, private: bool = True
) -> None:
    """To stdout with no path. A private file is its owner's alone, is whole, and replaces no other."""
    from tglm_dist.files import replacing

    if path is None:
        _write(sys.stdout, header, rows)
    elif private:
        with replacing(path) as scratch:
            with scratch.open("w", encoding="utf-8", newline="") as file:
                _write(file, header, rows)
            if path.exists() and not filecmp.cmp(path, scratch, shallow=False):
                raise InputError(f"{path} exists and holds something else; name a new file with --out")
    else:
        with path.open("w", encoding="utf-8", newline="") as file:
            _write(file, header, rows)


def _write(file: TextIO, header: Sequence[str] | None, rows: Iterable[Sequence[object]]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    if header:
        writer.writerow(header)
    writer.writerows(map(inert, row) for row in rows)
