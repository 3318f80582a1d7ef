"""The study files of one folder. The files are the only truth, so each is read again for every page."""

import hashlib
import shutil
import threading
from collections import OrderedDict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

from tglm_dist.console.document import Document, Keys
from tglm_dist.errors import InputError
from tglm_dist.files import replacing
from tglm_dist.study import form, kinds, pictures
from tglm_dist.study.kinds.element import Element
from tglm_dist.study.long_form import lengthened
from tglm_dist.study.mistakes import Mistake
from tglm_dist.study.study import Study
from tglm_dist.study.study_file import MAX_STUDY_BYTES, StudyError, keys_from_toml, read_text, study_from_keys

_VERSIONS_KEPT = 50
_OTHER_FILES = {"pyproject", "settings"}


class ChangedError(InputError):
    """The file is no longer the one that a page showed."""

    def __init__(self) -> None:
        super().__init__("the study file has changed since this page was opened; look at it again first")


@dataclass(frozen=True)
class Draft:
    """One version of a study file, which may have mistakes."""

    path: Path
    text: str
    # Why the file could not be read at all.
    unreadable: str = ""

    @cached_property
    def version(self) -> str:
        return hashlib.sha256(self.text.encode()).hexdigest()[:32]

    @cached_property
    def keys(self) -> Keys | None:
        """None unless it is TOML."""
        with suppress(InputError):
            return None if self.unreadable else keys_from_toml(self.text, self.path.name)
        return None

    @property
    def name(self) -> str:
        return str((self.keys or {}).get("name") or self.path.stem)

    @property
    def title(self) -> str:
        return str((self.keys or {}).get("title") or self.name)

    def tables(self, name: str) -> list[Keys]:
        found = (self.keys or {}).get(name)
        return found if isinstance(found, list) and all(isinstance(each, dict) for each in found) else []

    def document(self) -> Document:
        return Document(self.text)

    @cached_property
    def _checked(self) -> tuple[Study | None, Sequence[Mistake]]:
        if self.unreadable:
            return None, [Mistake((), None, "", self.unreadable)]
        study, mistakes = _check(self.text, self.path.name)
        try:
            found = pictures.read(study.picture_names, self.path.parent) if study else {}
        except InputError as error:
            return None, [Mistake((), None, "", str(error))]
        return study and study.model_copy(update={"pictures": found}), mistakes

    @property
    def study(self) -> Study | None:
        return self._checked[0]

    @property
    def mistakes(self) -> Sequence[Mistake]:
        return self._checked[1]

    @cached_property
    def elements(self) -> Sequence[Element]:
        """One for each question. They may be sound where the rest is not. Empty if they are not."""
        if self.study:
            return self.study.elements[: len(self.tables("questions"))]
        with suppress(ValueError, KeyError, TypeError):
            own = {
                name: value for name, value in (self.keys or {}).items() if name in ("questions", "scales")
            }
            return form.bound([kinds.read_element(table) for table in lengthened(own)["questions"]])
        return ()


@lru_cache(maxsize=16)
def _check(text: str, name: str) -> tuple[Study | None, Sequence[Mistake]]:
    try:
        return study_from_keys(keys_from_toml(text, name), name, text), ()
    except StudyError as error:
        return None, error.mistakes
    except InputError as error:
        return None, [Mistake((), None, "", str(error))]


class Drafts:
    def __init__(self, folder: Path) -> None:
        self.folder, self._lock = folder, threading.Lock()
        # What open forms were filled from, to tell what their user changed.
        self._shown: OrderedDict[str, Draft] = OrderedDict()

    def _paths(self) -> dict[str, Path]:
        """A key from an address is only ever looked up here, so none can lead out of the folder."""
        found = (path for path in sorted(self.folder.glob("*.toml")) if path.is_file())
        return {
            path.stem: path for path in found if path.stem.isprintable() and path.stem not in _OTHER_FILES
        }

    def all(self) -> list[Draft]:
        drafts = map(_read, self._paths().values())
        return [
            each
            for each in drafts
            if each.keys is None or each.keys.keys() & {"questions", "features", "privacy"}
        ]

    def path_of(self, key: str) -> Path | None:
        return self._paths().get(key)

    def get(self, key: str) -> Draft | None:
        if (path := self.path_of(key)) is None:
            return None
        draft = _read(path)
        with self._lock:
            self._shown[draft.version] = draft
            self._shown.move_to_end(draft.version)
            if len(self._shown) > _VERSIONS_KEPT:
                self._shown.popitem(last=False)
        return draft

    def earlier(self, version: str) -> Draft | None:
        return self._shown.get(version)

    def save(self, old: Draft, text: str) -> None:
        """Whole or not at all, and only over the version that was edited."""
        if len(text.encode()) > MAX_STUDY_BYTES:
            raise InputError(f"the file would be over the limit for a study, {MAX_STUDY_BYTES // 1024:,} KiB")
        path = old.path.resolve()
        with self._lock, replacing(path) as scratch:
            has_returns = b"\r\n" in path.read_bytes()
            scratch.write_text(text, "utf-8", newline="\r\n" if has_returns else "\n")
            shutil.copymode(path, scratch)
            if _read(old.path) != old:
                raise ChangedError


def _read(path: Path) -> Draft:
    try:
        return Draft(path, read_text(str(path)))
    except InputError as error:
        return Draft(path, "", str(error))
