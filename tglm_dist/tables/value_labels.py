"""What the labels of a Stata or SPSS variable say about its numbers.

A file numbers its choices as it likes. Those numbers are the study's only while no label says otherwise.
"""

import re
from collections.abc import Mapping
from contextlib import suppress

from tglm_dist.study.cells import CellError, Levels, numeral_of
from tglm_dist.tables.codes import Codes, is_customary

ValueLabels = Mapping[float | str, str]

# Stata's numlabel puts the value before its label.
_NUMBERED = re.compile(r"^-?\d+\. (?=\S)")
# The end of a scale, as in "0 - Not at all" or "Extremely (10)".
_ANCHORED = re.compile(r"\s*(-?\d+)\s*[-–—=:(]\s*[^\W\d]\D*|\D*\((-?\d+)\)\s*").fullmatch
_NO_ANSWER = re.compile(
    r"refus|declin|missing|applicable|skip|unsure|unknown|undecided|blank|withheld|rather not|prefer not"
    r"|(n.?t|not) (know|sure|say|asked|answer|stated|ascertained|remember|recall|reported|apply)"
    r"|no (answer|response|opinion|data)|non.?response|^(dk|n/?a|inap|niu|nsp|ns/nc)\b"
    r"|wei(ß|ss) nicht|keine angabe|verweigert|ne sai[st] pas|no sabe|no contesta"
    r"|não sabe|non so\b|weet niet",
    re.IGNORECASE,
).search
_LABELS_SHOWN = 12


def unnumbered(label: str) -> str:
    return _NUMBERED.sub("", label)


def says_no_answer(label: str) -> bool:
    return _NO_ANSWER(unnumbered(label)) is not None


def may_be_code(value: float, label: str, bounds: tuple[float, float], labels: ValueLabels) -> bool:
    """Whether a number with words for a label may stand for no answer. A scale has words at its ends."""
    low, high = bounds
    if says_no_answer(label) or not low <= value <= high:
        return True
    return is_customary(value) and value not in (low, high, (low + high) / 2) and 2 * len(labels) < high - low


def shown_numbers(labels: ValueLabels) -> dict[float | str, float]:
    """For each value whose label is a number, the number that respondents saw."""
    plain = {value: numeral_of(unnumbered(label)).by_point for value, label in labels.items()}
    shown = {value: number for value, number in plain.items() if number is not None}
    # Only among plain numbers, or "2 - year degree" would be one.
    for value, label in labels.items() if shown else ():
        if value not in shown and (anchored := _ANCHORED(unnumbered(label))):
            shown[value] = float(anchored[1] or anchored[2])
    return shown


def is_renumbered(labels: ValueLabels, codes: Codes) -> bool:
    """Whether some value is labelled as another number, as when choices 1 to 11 stand for 0 to 10."""
    return any(
        {shown, *numeral_of(labels[value]).values}.isdisjoint(numeral_of(value).values)
        for value, shown in shown_numbers(labels).items()
        if value not in codes
    )


def named_levels(labels: ValueLabels, levels: Levels) -> dict[float | str, int]:
    """For each value whose label names a level, that level."""
    shown = shown_numbers(labels)
    found = {
        value: level_of(levels, label, unnumbered(label), shown.get(value)) for value, label in labels.items()
    }
    return {value: level for value, level in found.items() if level is not None}


def level_of(levels: Levels, *spellings: object) -> int | None:
    for spelling in spellings:
        with suppress(CellError):
            if (level := levels.index(spelling)) is not None:
                return level
    return None


def disagreement(labels: ValueLabels) -> CellError:
    """It lists all the labels, and so does not tell which is the answer."""
    pairs = [
        f"{value if isinstance(value, str) else format(value, 'g')} = {label[:40]!r}"
        for value, label in list(labels.items())[:_LABELS_SHOWN]
    ]
    return CellError(
        f"the file's labels ({', '.join(pairs)}{', …' * (len(labels) > _LABELS_SHOWN)}) do not agree with "
        "the study's levels, so its numbers may mean something else; give the question labels that are "
        "spelled as the file's, declare any that is no answer with --missing, or save the file without labels"
    )
