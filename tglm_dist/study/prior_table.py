"""Writing `[prior.fit]` into a study file, and leaving every other byte of it as it is."""

import re
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from tglm_dist.errors import InputError
from tglm_dist.files import replacing
from tglm_dist.study.decoding import encoding_of
from tglm_dist.study.study import Study
from tglm_dist.study.study_file import MAX_STUDY_BYTES, load_study
from tglm_dist.study.tuning import KnownFit

# As `_table` writes it: the header, with the blank line above, and the lines up to the next blank or table.
_TABLE = re.compile(r"(?:^\r?\n)?^\[prior\.fit\].*\n(?:(?!\[)[^\r\n].*(?:\n|\Z))*", re.MULTILINE)


def load_without_fit(path: Path) -> Study:
    """The study, even if its model has changed since its `[prior.fit]` was written."""
    try:
        return load_study(path)
    except InputError as error:
        if "prior.fit" not in str(error):
            raise
    with TemporaryDirectory() as folder:
        copy = Path(folder) / path.name
        copy.write_bytes(_edited(path, ""))
        try:
            return load_study(copy)
        except InputError as error:
            raise InputError(str(error).replace(str(copy), str(path))) from None


def write_fit(path: Path, study: Study) -> None:
    """Changes the file only if it then reads as `study`."""
    assert study.prior.fit is not None
    content = _edited(path, _table(study.prior.fit))
    if max(len(content), len(study.model_dump_json())) > MAX_STUDY_BYTES:
        raise InputError(
            f"a fit of {len(study.coefficient_names)} coefficients would take {path} past "
            f"{MAX_STUDY_BYTES // 1024} KiB; drop terms, or set prior.mean and prior.spread instead"
        )
    with replacing(path.resolve()) as scratch:
        scratch.write_bytes(content)
        shutil.copymode(path, scratch)
        try:
            intact = load_study(scratch) == study
        except InputError:
            intact = False
        if not intact:
            raise InputError(
                f"{path} was left as it is, since [prior.fit] cannot be added to it; remove any that it has, "
                "and write its prior as a [prior] table"
            )


def _edited(path: Path, table: str) -> bytes:
    content = path.read_bytes()
    # Bytes of a Windows code page pass through untouched, and the table is ASCII.
    encoding = encoding_of(content)
    encoding, errors = ("utf-8", "surrogateescape") if encoding.startswith("utf-8") else (encoding, "strict")
    text = content.decode(encoding, errors).rstrip("\x1a")
    end = "\r\n" if "\r\n" in text else "\n"
    text = _TABLE.sub("", text)
    return (text + end * (not text.endswith("\n")) + table.replace("\n", end)).encode(encoding, errors)


def _table(fit: KnownFit) -> str:
    lines = ["", "[prior.fit]  # Written by `tglm study prior`. Like all of this file, it is public."]
    lines.append(f"names = [{', '.join(map(_quoted, fit.names))}]")
    lines.append(f"coefficients = {list(fit.coefficients)}")
    lines += ["covariance = [", *(f"  {list(row)}," for row in fit.covariance), "]"]
    shape = fit.model_dump(exclude={"names", "coefficients", "covariance"}, exclude_none=True)
    return "\n".join([*lines, *(f"{key} = {value!r}" for key, value in shape.items()), ""])


def _quoted(name: str) -> str:
    return '"' + re.sub(r'[^ -~]|["\\]', lambda match: f"\\U{ord(match[0]):08X}", name) + '"'
