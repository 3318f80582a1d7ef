"""From a questionnaire's file to a study's, with an account of every field."""

import difflib
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from pydantic import ValidationError

from tglm_dist.errors import InputError
from tglm_dist.importing.draft import Draft, Field, Source
from tglm_dist.importing.entries import Entry
from tglm_dist.importing.opening import MAX_FORM_BYTES, read_form
from tglm_dist.importing.settling import settle
from tglm_dist.importing.tables import Table, Tabler
from tglm_dist.importing.text import tidy
from tglm_dist.importing.tidying import tidy_up
from tglm_dist.importing.writer import write
from tglm_dist.study.expressions import Scope
from tglm_dist.study.kinds import read_element
from tglm_dist.study.questions import fold
from tglm_dist.study.reach import unreachable
from tglm_dist.study.study_file import MAX_STUDY_BYTES, study_from_keys

NOT_CHOSEN = "in a part that was not chosen"


@dataclass(frozen=True)
class LeftOut:
    name: str
    reason: str
    # Whether it is in the file, commented out, for someone to finish.
    commented: bool


@dataclass(frozen=True)
class Change:
    """A way in which something that was carried over differs from the source."""

    name: str
    what: str


@dataclass(frozen=True)
class Part:
    """A REDCap form, a Qualtrics block or an XLSForm's outermost group."""

    name: str
    fields: int
    # Those that a study can ask as they are.
    questions: int


@dataclass(frozen=True)
class Imported:
    source: Source
    text: str
    carried: tuple[str, ...]
    left_out: tuple[LeftOut, ...]
    changes: tuple[Change, ...]
    parts: tuple[Part, ...]


def import_form(
    file: str | PathLike[str] | bytes,
    name: str | None = None,
    parts: Sequence[str] = (),
    assume: Mapping[str, str] | None = None,
    study_name: str | None = None,
) -> Imported:
    """`name` is the file's, if it comes as bytes. `assume` gives values to fields that were left out."""
    draft, name = _opened(file, name)
    entries = _settled(draft, assume or {})
    _check_assumed(assume or {}, entries)
    listed = _parts(entries)
    if parts:
        _choose(entries, _chosen(parts, listed))
    own = [entry for entry in entries if entry.field.kind != "heading"]
    left_out = [LeftOut(e.field.name, e.dropped or e.needs, not e.dropped) for e in own if not e.is_carried]
    if not any(entry.is_carried and entry.field.asks for entry in own):
        reasons = [f"{each.name} ({each.reason})" for each in left_out if each.reason != NOT_CHOSEN]
        raise InputError(
            f"{name} has no question that a study can ask as it is{' in those parts' * bool(parts)}: "
            f"{'; '.join(reasons[:8]) or 'it is empty'}{'; …' * (len(reasons) > 8)}. "
            "Choose other parts, or give its numbers bounds and its questions choices"
        )
    study_name = re.sub(r"[^\w .-]+", "-", study_name or Path(name).stem).strip(" .-")[:64] or "study"
    tabler = Tabler(entries, draft.languages)
    dropped = [(e.field.name, e.dropped) for e in own if e.dropped not in ("", NOT_CHOSEN)]
    others = dict.fromkeys(e.field.part for e in own if e.dropped == NOT_CHOSEN and e.field.part)
    dropped += [(part, "parts that were not chosen") for part in others]
    text = write(draft, name, study_name, tabler, tabler.tables(), dropped)
    _check_whole(text, name)
    changes = [Change(*each) for each in draft.changes]
    changes += [
        Change(e.field.name, what) for e in entries if not e.dropped for what in dict.fromkeys(e.changes)
    ]
    carried = tuple(entry.field.name for entry in own if entry.is_carried)
    return Imported(draft.source, text, carried, tuple(left_out), tuple(changes), listed)


def parts_of(file: str | PathLike[str] | bytes, name: str | None = None) -> tuple[Part, ...]:
    """Works too for a questionnaire that is too large for one study."""
    return _parts(_settled(_opened(file, name)[0], {}))


def _opened(file: str | PathLike[str] | bytes, name: str | None) -> tuple[Draft, str]:
    if not isinstance(file, bytes):
        path = Path(file)
        try:
            with path.open("rb") as opened:
                file, name = opened.read(MAX_FORM_BYTES + 1), name or path.name
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}; give the questionnaire's file") from None
    name = tidy(name or "") or "questionnaire"
    draft = read_form(file, name)
    tidy_up(draft)
    return draft, name


def _settled(draft: Draft, assumed: Mapping[str, str]) -> list[Entry]:
    """Settles again for as long as a study's own checks find something."""
    unreached: set[Field] = set()
    refused: dict[Field, str] = {}
    while True:
        entries, before = settle(draft, assumed, unreached, refused), len(unreached) + len(refused)
        scope, elements, tables = Scope(), [], list[Table]()
        for table in Tabler(entries, draft.languages).tables():
            first = table.entries[0]
            if not first.is_carried or any(each in refused for each in first.reads):
                continue
            try:
                elements.append(read_element(table.keys).bound(scope))
            except ValueError as error:
                refused |= {entry.field: _refusal(error) for entry in table.entries}
                continue
            scope.extend(elements[-1].places)
            tables.append(table)
        if len(unreached) + len(refused) == before:
            unreached.update(entry.field for at in unreachable(elements) for entry in tables[at].entries)
        if len(unreached) + len(refused) == before:
            return entries


def _refusal(error: ValueError) -> str:
    said = str(error)
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        said = " ".join((*map(str, first["loc"]), first["msg"].removeprefix("Value error, ")))
    return f"a study does not take it as it is ({tidy(said)[:200]})"


def _check_assumed(assumed: Mapping[str, str], entries: list[Entry]) -> None:
    known = {entry.field.name: entry for entry in entries}
    for name in assumed:
        if name not in known:
            raise InputError(
                f"there is no field {name[:60]!r} to assume a value for{_hint(name, list(known))}"
            )
        if known[name].is_carried and known[name].field.asks:
            raise InputError(f"{name!r} is asked in the study; assume values only for what was left out")


def _hint(name: str, names: list[str]) -> str:
    close = difflib.get_close_matches(name[:60], names, n=1)
    return f"; did you mean {close[0]!r}?" if close else f"; use one of {', '.join(map(repr, names[:12]))}"


def _parts(entries: list[Entry]) -> tuple[Part, ...]:
    found: dict[str, list[Entry]] = {}
    for entry in entries:
        if entry.field.part and entry.field.kind != "heading":
            found.setdefault(entry.field.part, []).append(entry)
    return tuple(
        Part(name, len(own), sum(each.is_carried and each.field.asks for each in own))
        for name, own in found.items()
    )


def _chosen(wanted: Sequence[str], parts: Sequence[Part]) -> set[str]:
    names, chosen = [part.name for part in parts], set()
    for each in wanted:
        if not (found := [each] if each in names else [name for name in names if fold(name) == fold(each)]):
            raise InputError(f"there is no form, block or group {each[:60]!r}{_hint(each, names)}")
        chosen.update(found)
    return chosen


def _choose(entries: list[Entry], parts: set[str]) -> None:
    """Keeps the parts, the ends before them, and whatever the conditions of those read."""
    needed: set[Field] = set()
    has_begun = False
    for entry in reversed(entries):
        field = entry.field
        if field.part in parts or field in needed or (field.kind == "end" and has_begun):
            has_begun = True
            needed.update(() if entry.dropped else entry.reads)
            if field.part not in parts and field.asks:
                entry.changes.append(
                    f"It is from {field.part}, and is here because a condition or a score needs it."
                )
        else:
            entry.dropped = NOT_CHOSEN


def _check_whole(text: str, name: str) -> None:
    try:
        if len(text.encode()) > MAX_STUDY_BYTES:
            raise InputError(f"{name} is over the limit for a study, {MAX_STUDY_BYTES >> 10:,} KiB")
        study_from_keys(tomllib.loads(text), name)
    except InputError as error:
        raise InputError(
            f"{error}\nImport it by form or by block: --list names them, and --part chooses."
        ) from None
