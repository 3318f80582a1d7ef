"""From a grid's cells to rows of numbers, with a note of whatever had to be assumed on the way."""

import itertools
import shlex
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from tglm_dist.errors import InputError
from tglm_dist.study.cells import NOT_A_COUNT, NOT_WHOLE
from tglm_dist.study.numerals import Mark
from tglm_dist.study.questions import Question
from tglm_dist.study.rows import Floats
from tglm_dist.study.terms import MAX_REPORTS
from tglm_dist.tables.codes import Missing, declare, undeclared
from tglm_dist.tables.column_readers import ColumnReader, LevelReader, LineError, NumberReader, TickReader
from tglm_dist.tables.grid import Chunk, Grid

Mask = NDArray[np.bool_]

_NONE = (
    '"None" was read as no answer, but may mean 0. '
    "If it does, write 0 in its place; if not, say so with --missing None"
)


class Scan:
    """Gathers a grid's chunks into one array, with NaN for each missing answer."""

    def __init__(
        self,
        grid: Grid,
        questions: Sequence[Question],
        counts: Collection[str],
        decimal: Mark | None,
        missing: Missing,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise InputError("the decimal mark is '.' or ','")
        self.notes: list[str] = []
        self._grid = grid
        self._counts = counts
        self._declared = declare(questions, missing)
        self.codes = {
            each.name: codes.listed for each, (codes, _) in zip(questions, self._declared, strict=True)
        }
        self._readers: list[ColumnReader] = []
        for at, (question, (codes, _)) in enumerate(zip(questions, self._declared, strict=True)):
            if tick_all := grid.wanted.tick_alls.get(at):
                self._readers.append(
                    TickReader(question, codes, tick_all, tick_all.ticks[at], at in grid.listing)
                )
            elif question.levels:
                self._readers.append(LevelReader(question, codes, grid.labels[at]))
            else:
                self._readers.append(NumberReader(question, codes, grid.labels[at], decimal))
        self._numeric = {at: each for at, each in enumerate(self._readers) if isinstance(each, NumberReader)}
        # A bytearray grows in place, where joining the chunks at the end would hold every row twice.
        self._values = bytearray()
        self._lines: list[range | NDArray[np.uint32]] = []
        self._rows = 0

    def add(self, chunk: Chunk) -> None:
        block = np.empty((len(chunk.lines), len(self._readers)))
        errors = []
        for at, reader in enumerate(self._readers):
            try:
                block[:, at] = reader.read(chunk.columns[at], chunk.lines)
            except LineError as error:
                errors.append((error.line, at, error.cause))
        if errors:
            line, at, cause = min(errors)
            raise self._grid.error(line, self._readers[at].title, cause)
        self._values += block.tobytes()
        span = range(chunk.lines[0], chunk.lines[-1] + 1)
        self._lines.append(span if len(span) == len(block) else np.array(chunk.lines, np.uint32))
        self._rows += len(block)
        if self._rows > MAX_REPORTS:
            raise InputError(f"{self._grid.name}: the limit is {MAX_REPORTS:,} rows; split the table")

    def settle(self) -> Floats:
        """The answers, (n, questions), once every chunk is in. They may be changed before `finish`."""
        if not self._rows:
            raise InputError(f"{self._grid.name} has a header but no rows; add one for each respondent")
        self.notes += self._grid.notes
        rows = np.frombuffer(self._values, np.float64).reshape(self._rows, len(self._readers))
        self._settle_marks(rows)
        for tick_all in dict.fromkeys(self._grid.wanted.tick_alls.values()):
            tick_all.settle(rows, self._grid.listing.isdisjoint(tick_all.ticks))
        return rows

    def finish(self, rows: Floats, skip_missing: bool, other_gaps: Mapping[str, Mask]) -> tuple[Floats, Mask]:
        """The rows to keep (kept, questions), and which they are (n,).

        `other_gaps` tells which rows lack a value that is needed for a reason known elsewhere.
        """
        self._refuse_fractions(rows)
        self._note_doubts(rows)
        kept = self._complete(rows, skip_missing, other_gaps)
        return _compact(rows, kept), kept

    def error(self, row: int, column: str, cause: str) -> InputError:
        return self._grid.error(self._line(row), column, cause)

    def _line(self, row: int) -> int:
        for lines in self._lines:
            if row < len(lines):
                break
            row -= len(lines)
        return int(lines[row])

    def _settle_marks(self, rows: Floats) -> None:
        marks = sum((reader.marks for reader in self._numeric.values()), Counter[Mark]())
        if self._grid.layout.delimiter == ",":
            marks["."] += len(rows)
        for at, reader in self._numeric.items():
            try:
                thousands = reader.settle(rows[:, at], marks)
            except LineError as error:
                raise self._grid.error(error.line, reader.column.name, error.cause) from None
            if thousands:
                self._note(
                    reader,
                    "a mark before three digits was read as a thousands separator. "
                    "If it marks decimals, say so with --decimal",
                )

    def _refuse_fractions(self, rows: Floats) -> None:
        for at, reader in self._numeric.items():
            question = reader.column
            if (question.whole or question.name in self._counts) and (
                fractional := rows[:, at] % 1 > 0
            ).any():
                cause = NOT_WHOLE if question.whole else NOT_A_COUNT
                if reader.may_list_choices(rows[:, at], commas_delimit=True):
                    cause += ". If the comma parts several choices, give each a column of its own"
                raise self._grid.error(self._line(int(fractional.argmax())), question.name, cause)

    def _note_doubts(self, rows: Floats) -> None:
        for at, reader in self._numeric.items():
            if reader.may_list_choices(rows[:, at], self._grid.layout.delimiter == ","):
                self._note(
                    reader,
                    'cells in the form "1,3" were read as decimals (1.3), but may be several choices '
                    "(1 and 3). If they are decimals, say so with --decimal , and if not, "
                    "give each choice a column of its own",
                )
            if reader.renumbered:
                self._note(reader, "each value is labelled with a number. The labels were read")
            if reader.none_may_be_zero:
                self._note(reader, _NONE)
            named = reader.labelled_codes.values()
            if codes := [code for code in undeclared(reader.column, rows[:, at]) if str(code) not in named]:
                self._note(
                    reader,
                    f"{' or '.join(map(str, codes))} may stand for no answer, but was read as a number. "
                    f"If it does, declare it with --missing {self._option(reader, codes)}, "
                    f"or with missing = {codes} in the question",
                )
        if by_worth := [
            each.title for each in self._readers if isinstance(each, LevelReader) and each.by_worth
        ]:
            self.notes.append(
                f"In {', '.join(map(repr, by_worth))}, a number was read as the level that has it among its "
                "values. If the table numbers the levels in another way, write their names in it."
            )
        for each, (_, answers), values in zip(self._readers, self._declared, rows.T, strict=True):
            kind = "a level" if each.column.levels else "a number"
            for label, written in each.labelled_codes.items():
                self._note(
                    each,
                    f"the value labelled {label!r} was read as {kind}. "
                    f"If it stands for no answer, write --missing {self._option(each, [written])}",
                )
            for code, value in answers.items():
                if (values == value).any():
                    self._note(
                        each,
                        f"{code} is a possible answer, and was kept as one. "
                        f"If it stands for none there too, write --missing {self._option(each, [code])}",
                    )

    def _note(self, reader: ColumnReader, text: str) -> None:
        self.notes.append(f"In {reader.column.name!r}, {text}.")

    @staticmethod
    def _option(reader: ColumnReader, codes: Sequence[object]) -> str:
        return shlex.quote(f"{reader.column.name}={','.join(map(str, codes))}")

    def _complete(self, rows: Floats, skip_missing: bool, other_gaps: Mapping[str, Mask]) -> Mask:
        # A tick-all is absent as a whole.
        whole = {at: each.element.name for at, each in self._grid.wanted.tick_alls.items()}
        needed = {
            whole.get(at, each.title): at for at, each in enumerate(self._readers) if not each.column.optional
        }
        gaps = itertools.chain(
            other_gaps.items(), ((name, np.isnan(rows[:, at])) for name, at in needed.items())
        )
        kept, firsts = np.ones(len(rows), np.bool_), {}
        for name, lacking in gaps:
            if lacking.any():
                kept &= ~lacking
                firsts[name] = int(lacking.argmax())
        if not firsts or (skip_missing and kept.any()):
            return kept
        name = min(firsts, key=firsts.__getitem__)
        cause = (
            f"no answer (rows with one missing: {np.count_nonzero(~kept):,} of {len(kept):,}); "
            "fill them in, or skip and count them with --skip-missing"
            if kept.any()
            else "no answer, and no row is complete; fill them in"
        )
        if any(each.none_may_be_zero and each.column.name == name for each in self._numeric.values()):
            cause += f". {_NONE}"
        raise self._grid.error(self._line(firsts[name]), name, cause)


def _compact(rows: Floats, kept: Mask) -> Floats:
    """`rows[kept]`, in place."""
    if kept.all():
        return rows
    end, step = 0, 2**14
    for start in range(0, len(rows), step):
        block = rows[start : start + step][kept[start : start + step]]
        rows[end : end + len(block)] = block
        end += len(block)
    return rows[:end]
