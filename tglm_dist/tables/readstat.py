"""pyreadstat in a process of its own, since a damaged file can crash it, and a notebook with it."""

import codecs
import io
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

# In this encoding every byte is a letter, so nothing fails and the bytes can be had back.
_BYTES = "ISO-8859-1"


@contextmanager
def reader(file: IO[bytes], function: str, encoding: str | None) -> Iterator[Callable[..., Any]]:
    """Gives a function that calls a method of `_File` by its name. Any failure ends the child, and raises."""
    child = subprocess.Popen(
        # -P keeps this folder's modules from hiding others of the same name.
        [sys.executable, "-P", __file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        # Its errors can quote a cell.
        stderr=subprocess.DEVNULL,
    )

    def call(method: str, *arguments: object) -> Any:
        assert child.stdin and child.stdout
        for message in (*unsent, (method, arguments)):
            pickle.dump(message, child.stdin)
        unsent.clear()
        child.stdin.flush()
        if isinstance(reply := pickle.load(child.stdout), MemoryError):
            raise reply
        return reply

    with child:
        try:
            unsent: list[object] = [(sys.path, _source(file), function, encoding)]
            yield call
        finally:
            child.kill()
            assert child.stdin
            with suppress(OSError):
                child.stdin.close()


def _source(file: IO[bytes]) -> str | bytes:
    """A path that the child can open, or else the content. Windows cannot hand a descriptor down."""
    with suppress(AttributeError, OSError):
        path = os.path.realpath(file.name)
        if not path.startswith("/dev/fd/") and os.path.samestat(os.stat(path), os.fstat(file.fileno())):
            return path
    file.seek(0)
    return file.read()


class _File:
    """ReadStat stops at one bad byte anywhere, and spells encodings its own way. Python then decodes."""

    def __init__(self, file: IO[bytes], function: Callable[..., Any], encoding: str | None) -> None:
        self._file, self._function = file, function
        # Set if the text is decoded here.
        self._encoding = encoding
        self._about: Any = None

    def describe(self) -> dict[str, Any]:
        """The number of rows, and a list of what is known of each variable."""
        self._about = about = self._either_way(self._metadata)
        names = about.column_names
        return {
            "rows": about.number_rows,
            "names": [self._text(name) for name in names],
            "wordings": [self._text(label) for label in about.column_labels],
            "labels": [self._value_labels(name) for name in names],
            "singles": [about.readstat_variable_types[name] == "float" for name in names],
            "widths": [max(8, about.variable_storage_width[name]) for name in names],
        }

    def columns(self, places: list[int], start: int, rows: int) -> list[Any]:
        def read() -> list[Any]:
            known = self._metadata().column_names
            names = [known[at] for at in places]
            block, _ = self._read(usecols=list(set(names)), row_offset=start, row_limit=rows)
            return [list(map(self._text, block[name])) if self._encoding else block[name] for name in names]

        return list(self._either_way(read))

    def _value_labels(self, name: str) -> dict[Any, str]:
        """Less those of the values that the file declares missing. Stata's are letters among numbers."""
        is_text = self._about.readstat_variable_types[name] == "string"
        ranges = self._about.missing_ranges.get(name, ())
        return {
            self._text(value): self._text(label)
            for value, label in self._about.variable_value_labels.get(name, {}).items()
            if isinstance(value, str) == is_text
            and not any(each["lo"] <= value <= each["hi"] for each in ranges)
        }

    def _either_way(self, read: Callable[[], Any]) -> Any:
        try:
            return read()
        except Exception as error:
            if self._encoding or isinstance(error, MemoryError):
                raise
        self._encoding = "utf-8"
        with suppress(AttributeError, LookupError, TypeError):
            self._encoding = codecs.lookup(self._about.file_encoding).name
        return read()

    def _metadata(self) -> Any:
        return self._read(metadataonly=True, user_missing=True)[1]

    def _read(self, **options: object) -> Any:
        self._file.seek(0)
        return self._function(self._file, output_format="dict", encoding=self._encoding and _BYTES, **options)

    def _text(self, value: Any) -> Any:
        if self._encoding and isinstance(value, str):
            # Stata's long strings arrive decoded, whatever was asked for.
            with suppress(UnicodeEncodeError):
                return value.encode(_BYTES).decode(self._encoding, "surrogateescape")
        return value


def _serve() -> None:
    # What the library prints itself must not land among the replies.
    with os.fdopen(os.dup(1), "wb") as replies:
        os.dup2(2, 1)
        try:
            sys.path[:], source, function, encoding = pickle.load(sys.stdin.buffer)
            import pyreadstat

            with io.BytesIO(source) if isinstance(source, bytes) else open(source, "rb") as content:
                file = _File(content, getattr(pyreadstat, function), encoding)
                while True:
                    method, arguments = pickle.load(sys.stdin.buffer)
                    replies.write(pickle.dumps(getattr(file, method)(*arguments)))
                    replies.flush()
        except MemoryError:
            pickle.dump(MemoryError(), replies)


if __name__ == "__main__":
    _serve()
