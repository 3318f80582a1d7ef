"""Noticing that several rows are one person's. Privacy is promised for a row, and then not for them."""

import re
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from tglm_dist.study.vocabulary import squash

_PERSON = "record|participant|respondent|response|subject|subj|person|patient|user|worker|panelist|case|resp"
# Not "pid", which in political surveys is a party.
_ID = re.compile(
    rf"({_PERSON})(id|no|nr|number|code)|id(code|number|no|{_PERSON})?|participant|respondent"
    r"|prolific(pid|id)|u?uid|usubjid|seqn|(recipient)?email(address)?"
).fullmatch
# With these REDCap gives a row to each event or instrument, and its first column is the id under any name.
_REDCAP = {"redcapeventname", "redcaprepeatinstance", "repeatinstance", "eventname"}
_NO_ID = ("", "None", "nan", "NA", "N/A", "<NA>", ".", "anonymous")
_MOST_COLUMNS = 4


def names_a_person(title: str) -> bool:
    return _ID(squash(title)) is not None


class People:
    """Keeps a hash of each row's ids, from the columns whose titles say that they hold one."""

    def __init__(self, titles: Sequence[str], used: Collection[int]) -> None:
        places = [at for at, title in enumerate(titles) if names_a_person(title)]
        if not places and not _REDCAP.isdisjoint(map(squash, titles)):
            places = [next(at for at, title in enumerate(titles) if title.strip())]
        self.places = [at for at in places if at not in used][:_MOST_COLUMNS]
        self._titles = [titles[at].strip() for at in self.places]
        self._hashes = [bytearray() for _ in self.places]

    def add(self, columns: Sequence[Sequence[object]]) -> None:
        """Takes a chunk of the columns at `places`."""
        for hashes, cells in zip(self._hashes, columns, strict=True):
            hashes += np.fromiter(map(hash, map(str.strip, map(str, cells))), np.int64, len(cells)).tobytes()

    def notes(self, kept: NDArray[np.bool_]) -> list[str]:
        """kept: (n,), the rows that count."""
        for title, hashes in zip(self._titles, self._hashes, strict=True):
            ids = np.frombuffer(hashes, np.int64)
            ids = ids[kept & ~np.isin(ids, [hash(each) for each in _NO_ID])]
            ids.sort()
            if repeats := np.count_nonzero(ids[1:] == ids[:-1]):
                rows = np.count_nonzero(kept)
                people = "1 person" if rows - repeats == 1 else f"{rows - repeats:,} people"
                return [
                    f"Going by {title!r}, these {rows:,} rows come from {people}. Epsilon holds for one row, "
                    "so it does not hold for a person with several, and the intervals are too narrow. "
                    "Keep one row for each person."
                ]
        return []
