"""What survey tools add to a table: further header rows, and columns that tell how a response ended."""

import re
from collections import Counter
from collections.abc import Sequence

from tglm_dist.study.vocabulary import squash

Titles = Sequence[str]

_IMPORT_ID = re.compile(r"""\s*\{\W{1,3}ImportId\W""", re.IGNORECASE).match
# Qualtrics' own columns, as its first and second rows head them. Its older format numbers them.
_QUALTRICS = {
    *((name, name) for name in ("startdate", "enddate", "recordeddate", "responseid", "ipaddress")),
    *((name, name) for name in ("durationinseconds", "recipientemail", "distributionchannel")),
    ("status", "responsetype"),
    ("externalreference", "externaldatareference"),
    ("v1", "responseid"),
}
# What SurveyMonkey writes under a question that has one column.
PLAIN_RESPONSE = ("response", "openendedresponse")
# pandas makes up a name for a column that has none.
UNTITLED = re.compile(r"\s*|Unnamed: \d+").fullmatch
# The columns that ODK and KoboToolbox add.
_ODK = {"KEY", "SubmissionDate", "meta-instanceID", "meta/instanceID", "_uuid", "_submission_time"}

_PREVIEW, _SPAM, _UNFINISHED = "preview or test", "spam", "unfinished"
# For each tool's column, the kind of response that each value marks. Qualtrics exports words or numbers.
_QUALTRICS_STATUS = {
    **dict.fromkeys(("surveypreview", "surveytest", "offlinesurveypreview", "surveypreviewspam"), _PREVIEW),
    **dict.fromkeys(("1", "2", "9", "17"), _PREVIEW),
    **dict.fromkeys(("spam", "importedspam", "8", "12"), _SPAM),
}
_QUALTRICS_FINISHED = dict.fromkeys(("false", "falsch", "faux", "falso", "0"), _UNFINISHED)
_PROLIFIC_STATUS = {
    "returned": _UNFINISHED,
    "timedout": _UNFINISHED,
    "active": _UNFINISHED,
    "rejected": "rejected",
}


def is_surveymonkey(rows: Sequence[Titles]) -> bool:
    """Whether the second of these rows is SurveyMonkey's, which has no respondent's id."""
    if len(rows) < 2:
        return False
    under = {squash(title): cell.strip() for title, cell in zip(rows[0], rows[1], strict=False)}
    no_ids = under.get("respondentid") == under.get("collectorid") == ""
    has_items = any(
        cell.strip() and UNTITLED(title) for title, cell in zip(rows[0][1:], rows[1][1:], strict=False)
    )
    return no_ids or (has_items and "Response" in rows[1]) or "Open-Ended Response" in map(str.strip, rows[1])


def ungrouped(titles: Titles) -> list[list[str]]:
    """For each title, what it may be without the names of groups that ODK puts before it, longest first."""
    if _ODK.isdisjoint(titles):
        return [[] for _ in titles]
    return [
        [title[sign.end() :] for sign in re.finditer("[-/]", title) if " " not in title[: sign.start()]][:20]
        for title in titles
    ]


def header_depth(rows: Sequence[Titles]) -> int:
    """How many of these rows are a header, as far as a tool's own marks tell."""
    for depth, row in enumerate(rows[1:3], 2):
        filled = [cell for cell in row if cell.strip()]
        # Most of the row, so that no respondent can type it.
        if 2 * sum(_IMPORT_ID(cell) is not None for cell in filled) > len(filled) and len(rows[0]) >= len(
            filled
        ):
            return depth
    pairs = zip(map(squash, rows[0]), map(squash, rows[1]), strict=False) if len(rows) > 1 else ()
    return 2 if not _QUALTRICS.isdisjoint(pairs) or is_surveymonkey(rows) else 1


class Endings:
    """Counts the responses that the tool marks as previews, spam or unfinished."""

    def __init__(self, rows: Sequence[Titles]) -> None:
        places = {squash(title): place for row in rows[:2][::-1] for place, title in enumerate(row)}
        kinds: dict[str, dict[str, str]] = {}
        if (
            not places.keys().isdisjoint(("responseid", "recordeddate"))
            or {"startdate", "finished"} <= places.keys()
        ):
            kinds = {"status": _QUALTRICS_STATUS, "finished": _QUALTRICS_FINISHED}
        elif "submissionid" in places:
            kinds = {"status": _PROLIFIC_STATUS}
        self._kinds = {places[name]: marks for name, marks in kinds.items() if name in places}
        self._counts: Counter[str] = Counter()

    @property
    def places(self) -> list[int]:
        return list(self._kinds)

    def add(self, columns: Sequence[Sequence[object]]) -> None:
        """Counts a chunk of the columns at `places`."""
        for marks, cells in zip(self._kinds.values(), columns, strict=True):
            for cell, count in Counter(cells).items():
                if kind := marks.get(squash(str(cell).removesuffix(".0"))):
                    self._counts[kind] += count

    @property
    def notes(self) -> list[str]:
        if not self._counts:
            return []
        counted = ", ".join(f"{count:,} {kind}" for kind, count in sorted(self._counts.items()))
        return [
            f"The survey tool marks some responses: {counted}. "
            "They were read like the others; delete any that should not count."
        ]
