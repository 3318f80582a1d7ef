"""Which changes to a study are typing mistakes mended, and so can be made during a round.

No program can tell that a meaning is unchanged. These rules refuse what plainly may change one, and whatever
passes them goes on the record, where respondents and readers can judge it.
"""

import re
from collections.abc import Iterator
from difflib import SequenceMatcher
from typing import Any, NamedTuple

from tglm_dist.errors import InputError
from tglm_dist.study.study import Study

_Path = tuple[str | int, ...]

# Nobody answers with these in mind, so a wrong telephone number can be replaced outright.
_FREE = ("closing", "contact")
# In the languages that the page has.
_NEGATIONS = {"no", "not", "never", "none", "nor", "cannot", "t", "ni", "nunca", "jamás", "sin", "nada"}
_JOINING = {"and", "or", "y", "o"}
_LATER = "close the round, and change it for the next with `tglm study update`"


class Change(NamedTuple):
    # The question's name and the key, such as "age.text".
    where: str
    before: str
    after: str


def changes(old: Study, new: Study) -> list[Change]:
    """Refuses unless they are all in the wording, and all slight."""
    # The budget is changed by a command of its own, so the file may lag behind it.
    new = new.model_copy(update={"payment": new.payment.model_copy(update={"budget": old.payment.budget})})
    if old.without_words() != new.without_words():
        first = next((path for path, *_ in _differences(old.without_words(), new.without_words())), ())
        raise InputError(f"{_named(old.model_dump(mode='json'), first)} is more than wording; {_LATER}")
    keys, found = old.model_dump(mode="json"), []
    for path, before, after in _differences(keys, new.model_dump(mode="json")):
        where = _named(keys, path)
        if not (isinstance(before, str) and isinstance(after, str)):
            raise InputError(f"{where} is added or removed, and not mended; {_LATER}")
        if path[-1] not in _FREE and (doubt := _doubt(before, after) or _moved(keys, path, after)):
            raise InputError(f"in {where}, {doubt}, which may change what an answer means; {_LATER}")
        found.append(Change(where, before, after))
    return found


def _differences(old: Any, new: Any, path: _Path = ()) -> Iterator[tuple[_Path, object, object]]:
    if isinstance(old, dict) and isinstance(new, dict):
        if old.get("labels") or new.get("labels"):
            old, new = _labelled(old), _labelled(new)
        for key in {**old, **new}:
            if key != "compiled":
                yield from _differences(old.get(key), new.get(key), (*path, key))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from _differences(*pair, (*path, index))
    elif old != new:
        yield path, old, new


def _labelled(table: dict[str, Any]) -> dict[str, Any]:
    """A level with no label is shown by its name, so a label can mend that."""
    return table | {"labels": table.get("labels") or table.get("levels")}


def _named(keys: Any, path: _Path) -> str:
    parts = []
    for key in path:
        keys = keys.get(key) if isinstance(keys, dict) else keys[int(key)] if keys else None
        if isinstance(key, str):
            parts.append(key)
        elif isinstance(keys, dict) and keys.get("name"):
            parts[-1] = keys["name"]
    return ".".join(parts) or "the change"


def _moved(keys: Any, path: _Path, after: str) -> str | None:
    if not isinstance(path[-1], int):
        return None
    for key in path[:-2]:
        keys = keys[key]
    return f"'{after}' was another choice's label" if after in _labelled(keys)["labels"] else None


def _doubt(before: str, after: str) -> str | None:
    """Capitals, spacing and punctuation are free to change, but for those of a number."""
    if _figures(before) != _figures(after):
        return "a number or a sign changes"
    old, new = (re.findall(r"[^\W\d_]+", text.casefold()) for text in (before, after))
    for kind, start, stop, new_start, new_stop in SequenceMatcher(None, old, new, False).get_opcodes():
        gone, come = old[start:stop], new[new_start:new_stop]
        is_doubled = not come and gone in (old[start - 1 : start], old[stop : stop + 1])
        if kind != "equal" and not is_doubled and not _is_slip(gone, come):
            said, says = (f"'{' '.join(words)[:60]}'" if words else "nothing" for words in (gone, come))
            return f"{said} becomes {says}"
    return None


def _figures(text: str) -> list[str]:
    return re.findall(r"(?:(?<!\w)[-−])?\d+(?:[.,]\d+)*|[<>≤≥%+$€£]", text)


def _is_slip(gone: list[str], come: list[str]) -> bool:
    if len(gone) == len(come) > 1:
        return all(_is_slip([one], [other]) for one, other in zip(gone, come, strict=True))
    old, new = "".join(gone), "".join(come)
    if old == new or (len(gone) == len(come) and len(old) < 12 and sorted(old) == sorted(new)):
        return True
    if _NEGATIONS.intersection(gone + come) or max(len(old), len(new)) > 200:
        return False
    if not (old and new):
        # A small word, such as "a" or "the".
        return len(old + new) <= 3 and not _JOINING.intersection(gone + come)
    short, long = sorted((old, new), key=len)
    # As from "legal" to "illegal".
    has_prefix = long.endswith(short) and len(long) - len(short) > 1
    matcher = SequenceMatcher(None, old, new, False)
    kept = sum(block.size for block in matcher.get_matching_blocks())
    return not has_prefix and len(long) - kept <= 2 and matcher.ratio() > 0.6
