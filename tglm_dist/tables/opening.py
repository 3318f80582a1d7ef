"""Opening a table of any kind. Files are told apart by their content, since they are often misnamed."""

import bz2
import dataclasses
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import PurePosixPath
from typing import Any

from tglm_dist.errors import InputError
from tglm_dist.study.questions import fold
from tglm_dist.tables.columnar import open_parquet, open_statistical
from tglm_dist.tables.delimited import open_delimited
from tglm_dist.tables.frames import open_frame
from tglm_dist.tables.grid import Grid, OnProgress, check_unpacked
from tglm_dist.tables.wanted import Wanted

MAX_MEMBERS = 100

_BLOCK = 2**16
_SIGNATURES = {
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9]1AY&SY",
    "xz": rb"\xfd7zXZ\x00",
    "parquet": rb"PAR1[\x00-\x08\x15]",
    "spss": rb"\$FL[23]",
    # Before Stata 13: the format's number, the byte order and the type of file.
    "stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
}
_DECOMPRESSORS: dict[str, Callable[[Any], Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password",
    rb"%PDF": "a PDF",
    rb"(RD[XAB][23]\n)?X\n\x00\x00\x00|RD[XAB][23]\n": "an R data file",
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS file",
    rb"ARROW1": "a Feather file",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[\x00 ]": "a kind of archive that cannot be read",
}
_TABLE_NAME = re.compile(r"\.(csv|tsv|xlsx|z?sav|dta|parquet)$", re.IGNORECASE).search
_UNPACK_IT = "unpack it first, since a plain CSV file can be larger"


@contextmanager
def open_table(
    source: object, wanted: Wanted, encoding: str | None, sheet: str | None, on_progress: OnProgress | None
) -> Iterator[Grid]:
    if not isinstance(source, str | os.PathLike):
        yield open_frame(source, wanted)
        return
    name = os.fsdecode(source)
    try:
        file = io.BufferedReader(io.FileIO(name), _BLOCK)
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}; give the path of a CSV or .xlsx file") from None
    with file, ExitStack() as stack:
        opener = _Opener(stack, wanted, encoding, on_progress or (lambda done, total: None))
        yield opener.open(file, os.fstat(file.fileno()).st_size if file.seekable() else None, name, sheet)


@dataclasses.dataclass
class _Opener:
    stack: ExitStack
    wanted: Wanted
    encoding: str | None
    on_progress: OnProgress
    # One limit holds for an archive and the workbooks in it together.
    unpacked: int = 0

    def open(self, file: Any, size: int | None, name: str, sheet: str | None, packed: bool = False) -> Grid:
        """`packed` says that the file came out of an archive, and so may not be another."""
        start = file.peek(512)[:512]
        for signature, other in _OTHER_FORMATS.items():
            if re.match(signature, start, re.DOTALL):
                raise InputError(f"{name} is {other}; save the table as plain CSV or .xlsx")
        kind = next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, start)), None)
        if kind is None:
            return open_delimited(file, size, name, self.wanted, self.encoding, self.on_progress)
        if packed or size is None:
            # The other kinds are read out of order, which a pipe or a compressed stream does not allow.
            file = _in_memory(file, name)
        if kind == "parquet":
            return open_parquet(file, name, self.wanted, self.on_progress)
        if kind in ("spss", "stata"):
            return open_statistical(
                self.stack, file, kind, name, self.wanted, self.encoding, self.on_progress
            )
        if kind == "zip":
            archive = _checked_archive(file, name)
            self.unpacked += sum(each.file_size for each in archive.infolist())
            check_unpacked(name, self.unpacked, "save the table as a plain CSV file")
            if "[Content_Types].xml" in archive.namelist():
                from tglm_dist.tables.workbook import open_workbook  # openpyxl is slow to import.

                return open_workbook(file, name, self.wanted, sheet, self.on_progress)
        if packed:
            raise InputError(f"{name} is an archive inside another; unpack it first")
        if kind == "zip":
            return self._choose(archive, name, sheet)
        return self._unpack(lambda: _DECOMPRESSORS[kind](file), kind, name, sheet)

    def _unpack(self, start: Callable[[], Any], label: str, name: str, sheet: str | None) -> Grid:
        """Runs through the stream before any row is read, as only that tells its size and soundness."""
        size = 0
        with _unpacking(name):
            stream = self.stack.enter_context(start())
            while block := stream.read(16 * _BLOCK):
                check_unpacked(name, size := size + len(block), _UNPACK_IT)
            stream.seek(0)
        self.unpacked = max(self.unpacked, size)
        table = self.open(io.BufferedReader(stream, _BLOCK), size, name, sheet, packed=True)
        table.layout = dataclasses.replace(table.layout, unpacked=label)
        return table

    def _choose(self, archive: zipfile.ZipFile, name: str, sheet: str | None) -> Grid:
        """The one file that has the columns. `sheet` names a file of the archive, or else a sheet in one."""
        members = [each for each in archive.infolist() if not each.is_dir() and not _is_hidden(each.filename)]
        if sheet and (named := [each for each in members if fold(sheet) in _names(each.filename)]):
            members, sheet = named, None
        if not 0 < len(members) <= MAX_MEMBERS:
            raise InputError(
                f"{name} holds {len(members):,} files, not 1 to {MAX_MEMBERS}; give the table itself"
            )
        tables, errors = [], []
        for member in members:
            try:
                inner = f"{name}, file {member.filename!r}"
                tables.append(self._unpack(partial(archive.open, member), member.filename, inner, sheet))
            except InputError as error:
                errors.append((not _TABLE_NAME(member.filename), -member.file_size, str(error)))
            if len(tables) > 1:
                fitting = ", ".join(repr(table.layout.unpacked) for table in tables)
                raise InputError(
                    f"{name}: the files {fitting} both have the columns; choose one with --sheet"
                )
        if not tables:
            # The largest that is named like a table is likely the one that was meant.
            raise InputError(min(errors)[-1])
        if errors:
            tables[0].remarks.append(
                f"Of the {len(members)} files in the archive, only {tables[0].layout.unpacked!r} was read."
            )
        return tables[0]


def _checked_archive(file: Any, name: str) -> zipfile.ZipFile:
    """zipfile never unpacks more than a file declares, and deflates a block at a time."""
    with _unpacking(name):
        archive = zipfile.ZipFile(file)
    members = archive.infolist()
    if any(each.flag_bits & 1 for each in members):
        raise InputError(f"{name} has a password; unpack it first")
    if any(each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for each in members):
        raise InputError(f"{name} is compressed in an unusual way; unpack it first")
    return archive


def _in_memory(file: Any, name: str) -> io.BytesIO:
    """Never in a temporary file, where the answers could outlast the command."""
    held = io.BytesIO()
    while block := file.read(_BLOCK):
        check_unpacked(name, held.tell() + len(block), "give the path of the file itself")
        held.write(block)
    held.seek(0)
    return held


def _is_hidden(member: str) -> bool:
    """Finder and Office leave files of their own in an archive."""
    return any(
        part.startswith((".", "__MACOSX", "~$")) and part != ".." for part in PurePosixPath(member).parts
    )


def _names(member: str) -> list[str]:
    path = PurePosixPath(member)
    return [fold(each) for each in (member, path.name, path.stem)]


@contextmanager
def _unpacking(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (
        OSError,
        EOFError,
        ValueError,
        NotImplementedError,
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
    ):
        raise InputError(f"{name} is damaged or cut short; download or save it again") from None
