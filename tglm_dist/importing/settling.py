"""Deciding, field by field, what is carried over, what is written commented out, and what is not written."""

from collections.abc import Collection, Mapping
from itertools import product

from tglm_dist.importing.draft import Draft, Field, Words
from tglm_dist.importing.entries import Entry
from tglm_dist.importing.logic import Logic, all_of, any_of, negate, reads, unknowns
from tglm_dist.importing.meaning import Answer, Meaning
from tglm_dist.importing.scores import score_of
from tglm_dist.importing.syntax import Call, Constant, Opaque, Ref
from tglm_dist.importing.text import PIPED, prose

NOBODY = "nobody would be shown it"
NO_BOUNDS = "a number with no bounds: fill in min and max"
_MOST_VERSIONS = 24
_NO_YES: list[tuple[Constant, Constant]] = [
    (False, True),
    (0.0, 1.0),
    ("0", "1"),
    ("no", "yes"),
    ("No", "Yes"),
]


def settle(
    draft: Draft, assumed: Mapping[str, str], unreached: Collection[Field], refused: Mapping[Field, str]
) -> list[Entry]:
    """`unreached` and `refused` are what a study's own checks found in an earlier try."""
    settler = _Settler(draft, assumed, unreached, refused)
    entries = [settler.entry(field) for field in draft.fields]
    for entry in entries:
        if entry.field.kind == "heading":
            settler.head(entry)
    return entries


class _Settler:
    def __init__(
        self,
        draft: Draft,
        assumed: Mapping[str, str],
        unreached: Collection[Field],
        refused: Mapping[Field, str],
    ) -> None:
        self._draft, self._meaning = draft, Meaning(draft, assumed)
        self._unreached, self._refused = unreached, refused
        self._entries = self._meaning.entries
        self._order = {field: at for at, field in enumerate(draft.fields)}
        self._asked, self._to_ask = 0, sum(field.asks for field in draft.fields)
        # Who has not yet met one of the ends that are written as conditions.
        self._going: Logic = True

    def entry(self, field: Field) -> Entry:
        entry = Entry(field, dropped=field.dropped, changes=list(field.changes), text=field.text)
        if field.kind not in ("other", "arm", "heading"):
            entry.shown = field not in self._unreached and all_of(
                self._going, self._meaning.truth(field.when)
            )
            self._note_unfilled(entry)
        if entry.shown is False:
            entry.dropped = entry.dropped or NOBODY
        elif field.kind == "calculation":
            self._calculate(entry)
        elif field.kind == "note" and not (field.text or field.help):
            entry.dropped = "a note with no words"
        if not entry.dropped:
            self._fill_in(entry)
            entry.needs = self._needs(entry)
        if field.kind == "end" and not entry.dropped:
            self._end(entry)
        self._asked += field.asks
        self._entries[field] = entry
        return entry

    def _note_unfilled(self, entry: Entry) -> None:
        if names := ", ".join(dict.fromkeys(each.name for each in self._meaning.unfilled)):
            entry.changes.append(f"Its condition takes {names} to be blank, as nobody can fill that in here.")

    def _needs(self, entry: Entry) -> str:
        field = entry.field
        if not entry.score and (unknown := unknowns(entry.shown)):
            return f"its condition depends on {'; and on '.join(unknown[:3])}"
        if field.kind == "number" and (field.low is None or field.high is None):
            return NO_BOUNDS
        if waiting := [each.name for each in entry.reads if not self._entries[each].is_carried]:
            return f"it needs {', '.join(waiting[:3])}, commented out above"
        return self._refused.get(field, "")

    def _calculate(self, entry: Entry) -> None:
        field = entry.field
        if score := score_of(field.formula, entry.shown, self._meaning):
            entry.score = score
            entry.changes += ["The source rounds it. Here it is not rounded."] * score.is_rounded
            if score.blank_is != "" and score.may_be_blank and not score.min_answered:
                entry.changes.append(
                    "There is a score exactly when all its items are answered, unlike in the source."
                )
            return
        cases = self._meaning.cases(field.formula)
        values = [value for _, value in cases]
        no_yes = next((pair for pair in _NO_YES if set(map(repr, values)) == set(map(repr, pair))), None)
        yes = any_of(*(when for when, value in cases if no_yes and value == no_yes[1]))
        opaque = [value.what for value in values if isinstance(value, Opaque)] + unknowns(yes)
        if opaque:
            entry.dropped = f"a calculation that depends on {opaque[0]}"
        elif no_yes is None or entry.shown is not True or isinstance(yes, bool):
            entry.dropped = "a calculation that is no sum, mean or indicator"
        else:
            entry.indicator, entry.no_yes = yes, no_yes
            self._note_unfilled(entry)

    def _end(self, entry: Entry) -> None:
        """A study's end keeps people out of every model. That suits screening, but not an arm's last page."""
        is_early = 2 * self._asked <= self._to_ask
        if self._asked == self._to_ask and entry.needs:
            entry.needs, entry.dropped = "", "an end after the last question"
        elif entry.needs:
            entry.changes.append("Until this end is mended, those whom the source stops here will go on.")
        elif entry.shown is True or not is_early or any(each.kind == "arm" for each in reads(entry.shown)):
            self._going = all_of(self._going, negate(entry.shown))
            entry.dropped = "an end, which became part of the conditions of the questions after it"

    def _fill_in(self, entry: Entry) -> None:
        """Piped text becomes versions of the wording, if it has few enough values."""
        field = entry.field
        names = list(dict.fromkeys(name for text in field.text.values() for name in PIPED.findall(text)))
        ways: list[tuple[Logic, dict[str, Words]]] = [(True, {})]
        for name in names if field.kind != "calculation" else ():
            pairs = product(ways, self._fillings(name))
            more = [(all_of(p, q), known | {name: words}) for (p, known), (q, words) in pairs]
            more = [(when, known) for when, known in more if all_of(when, entry.shown) is not False]
            ways = more if 0 < len(more) <= _MOST_VERSIONS else ways
        versions = [
            (when, {k: _filled(text, k, known) for k, text in field.text.items()}) for when, known in ways
        ]
        if all(all(words.values()) for _, words in versions):
            (_, entry.text), *entry.versions = versions
        others = (
            *entry.text.values(),
            *field.help.values(),
            *(field.grid.text.values() if field.grid else ()),
        )
        if left := dict.fromkeys(name for text in others for name in PIPED.findall(text)):
            marks = ", ".join(f"[{name}]" for name in left)
            entry.changes.append(f"The source fills in {marks}, which a study cannot do. Reword it.")

    def _fillings(self, name: str) -> list[tuple[Logic, Words]]:
        node, labels = self._draft.pipes.get(name, Opaque("")), {}
        if isinstance(node, Call) and node.name == "label" and isinstance(node := node.args[0], Ref):
            source = self._meaning.field(node.key)
            labels = {option.code: option.label for option in source.options} if source else {}
        fillings = []
        for when, value in self._meaning.cases(node):
            is_known = not unknowns(when) and all(self._entries[each].is_carried for each in reads(when))
            if isinstance(value, Answer | Opaque | bool) or not is_known:
                return []
            text = value if isinstance(value, str) else f"{value:g}"
            blank = "______" if self._draft.source == "REDCap" and labels else ""
            fillings.append((when, labels.get(text) or {"": prose(text, keeps_lines=True) or blank}))
        return fillings

    def head(self, entry: Entry) -> None:
        """A heading is shown to those who are shown anything under it, as far as is known by then."""
        under = [self._entries[field] for field in entry.field.covers]
        whens = [
            each.shown
            for each in under
            if each.is_carried
            and (each.field.asks or each.field.kind == "note")
            and all(self._order[field] < self._order[entry.field] for field in reads(each.shown))
        ]
        entry.shown = any_of(*whens)
        if entry.shown is False or entry.field in self._unreached or not entry.is_carried:
            entry.needs, entry.dropped = "", NOBODY


def _filled(text: str, language: str, words: dict[str, Words]) -> str:
    for name, own in words.items():
        text = text.replace(f"⟦{name}⟧", own.get(language, next(iter(own.values()))))
    return text.strip()
