"""From a formula's terms to regressors that are not redundant, and that span what statsmodels' do.

A term with the categorical questions A and B spans four pieces: the constant, A's differences, B's, and their
products. It gets the pieces that no earlier term has. Where it gets a piece both with and without A's
differences, the two together are all of A's levels.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, product

from tglm_dist.study.formulas import Formula, Term
from tglm_dist.study.models import MAX_COEFFICIENTS, Regressor

MAX_CROSSED = 6

# For the place of each categorical question in a piece, whether it has all its levels.
Piece = dict[int, bool]


def regressors(formula: Formula) -> tuple[Regressor, ...]:
    spanned: set[tuple[frozenset[object], frozenset[int]]] = set()
    if formula.intercept:
        spanned.add((frozenset(), frozenset()))
    found: list[Regressor] = []
    for term in formula.terms:
        if len(term) > MAX_CROSSED:
            raise ValueError(f"a term crosses at most {MAX_CROSSED} questions; drop the longer ones")
        numbers = frozenset(factor for factor in term if not factor.has_open_levels)
        places = [factor.at for factor in term if factor.has_open_levels]
        subsets = [subset for size in range(len(places) + 1) for subset in combinations(places, size)]
        pieces = [dict.fromkeys(each, False) for each in subsets if (numbers, frozenset(each)) not in spanned]
        spanned.update((numbers, frozenset(each)) for each in subsets)
        for piece in _joined(pieces):
            found += _columns(term, piece, formula.references, MAX_COEFFICIENTS - len(found))
    return tuple(found)


def _joined(pieces: list[Piece]) -> list[Piece]:
    for at, short in enumerate(pieces):
        for long in pieces[at + 1 :]:
            if len(long) == len(short) + 1 and short.items() <= long.items():
                long[(long.keys() - short.keys()).pop()] = True
                return _joined(pieces[:at] + pieces[at + 1 :])
    return pieces


def _columns(term: Term, piece: Piece, references: dict[int, int], room: int) -> Iterator[Regressor]:
    choices = []
    for factor in term:
        levels = factor.question.levels or ()
        if not factor.has_open_levels:
            choices.append([factor])
        elif factor.at in piece:
            left_out = None if piece[factor.at] else references.get(factor.at, 0)
            choices.append(
                [replace(factor, level=level) for level in range(len(levels)) if level != left_out]
            )
    if math.prod(map(len, choices)) > room:
        raise ValueError(f"the limit is {MAX_COEFFICIENTS} coefficients; drop terms or merge levels")
    # The first question's levels change fastest, as in R.
    return (Regressor(factors[::-1]) for factors in product(*choices[::-1]))
