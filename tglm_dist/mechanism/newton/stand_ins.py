"""Made-up rows that stand in for the reports in every calculation that needs a population.

They start as independent draws from the noisy marginals. That already has all that the formula implies:
levels that exclude each other, and products and powers that go with their factors. Making their columns
orthonormal gives the *base* coordinates, in which variables are centred before they are multiplied. Each
measured curvature then recolours them, so that they come to have the reports' correlations too.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.newton import cuts
from tglm_dist.mechanism.newton.marginals import Marginal
from tglm_dist.mechanism.newton.matrices import gram
from tglm_dist.study.models import Model
from tglm_dist.study.rows import Floats, design, design_bounds, offsets, values

# Chance correlations among this many rows are 0.03, well below the doubt that they start with.
_ROWS = 1024


class Response(NamedTuple):
    """After the cuts."""

    low: float
    high: float
    mean: float
    variance: float
    skewness: float


class StandIns:
    """θ is in base coordinates, and counts from the fit that gives every row the same rate."""

    def __init__(self, model: Model, marginals: dict[int, Marginal], cut: cuts.Cuts) -> None:
        self.marginals, self.cuts, self.at = marginals, cut, model.response.at
        self.family, d = family_of(model), len(model.coefficient_names)
        most_bins = max(len(each.shares) for each in marginals.values())
        rows, self.shares = _draw(marginals, max(_ROWS, 8 * d, 4 * most_bins))
        # The answers, (m, places).
        self.answers = rows = cuts.apply(cut, rows)
        x, y = design(model, rows)
        root = np.sqrt(self.shares)[:, None]
        q, r = np.linalg.qr(x * root)
        # A column that no stand-in has, such as a rare pair of levels, is taken to be in one row.
        absent = np.flatnonzero(np.abs(np.diag(r)) <= 1e-13 * np.linalg.norm(r, axis=0))
        r[absent, absent] = np.maximum(np.ptp(design_bounds(model), axis=0), 1e-30)[absent] / math.sqrt(
            len(x)
        )
        # (m, d), as they have been recoloured so far.
        self.rows: Floats = np.asfortranarray(q / root)
        # A rare level is far from the mean, so a large effect on its rows is a small step in θ. (d,).
        self.rarity: Floats = self.shares @ np.square(self.rows**2)
        self._from_study_units = r
        self.to_study_units: Floats = solve_triangular(r, np.eye(d))

        ends = np.zeros((2, rows.shape[1]))
        ends[:, model.response.at] = cut.get(model.response.at, model.response.question.bounds)
        self.response = _response(model, y, self.shares, ends)
        # (m, k): the square of each numeric regressor's answer, in standard deviations from its mean.
        numbers = [each for at, each in marginals.items() if not each.is_choice and at != model.response.at]
        self.squares = np.zeros((len(x), len(numbers)))
        for column, each in zip(self.squares.T, numbers, strict=True):
            column[:] = (values(each.column, rows) - self.average(values(each.column, rows))) ** 2
            column /= max(self.average(column), 1e-300)
        # By place, the share of each one's variance that is over four standard deviations out, though cut.
        tails = (self.shares @ (self.squares * (self.squares > 4**2))).tolist()
        self.tail_shares = dict(zip((each.column.at for each in numbers), tails, strict=True))
        offset = offsets(model, rows)
        with np.errstate(divide="ignore"):
            level = np.clip(
                self.family.link(np.array(self.response.mean)), *self.family.link_bounds(*self.response[:2])
            )
        level -= math.log(self.average(np.exp(offset)))
        self._null = level * (self.shares @ self.rows)
        self._null_eta = self.rows @ self._null + offset
        # Tails that were drawn independently can add up to a mean far beyond any answer.
        low, high = self.response[:2]
        self._highest = self.family.link_bounds(low, high + 3 * (high - low))[1]
        self.null_variance = (
            self.response.variance + (self.average(self.mean(np.zeros(d))) - self.response.mean) ** 2
        )
        # The size of a large change in η.
        self.unit = math.sqrt(self.null_variance) if self.family.conjugate else 1.0

    def doubts(self) -> Iterator[tuple[Floats, float]]:
        """Each level and each number of the regressors, with a mean square of 1, and its relative doubt."""
        for at, marginal in self.marginals.items():
            if at == self.at:
                continue
            if not marginal.is_choice:
                column = values(marginal.column, self.answers)
                column -= self.average(column)
                yield column / max(self.average(column**2), 1e-300) ** 0.5, marginal.doubt
                continue
            for level, share in enumerate(marginal.shares.tolist()):
                yield (self.answers[:, at] == level) / share**0.5, min(marginal.noise / share, 1) ** 2

    def eta(self, theta: Floats) -> Floats:
        eta: Floats = np.minimum(self._null_eta + self.rows @ theta, self._highest)
        return eta

    def mean(self, theta: Floats) -> Floats:
        return self.family.mean(self.eta(theta))

    def usual_variance(self, theta: Floats) -> float:
        return max(self.average(self.family.variance(self.mean(theta))), 1e-100)

    def bend(self, step: Floats) -> float:
        """How far a step moves η along a curved link. The rows that move most count most."""
        return (
            0.0 if self.family.conjugate else float(self.average(np.square((self.rows @ step) ** 2)) ** 0.25)
        )

    def steepening(self, theta: Floats, steps: Floats) -> Floats:
        """For each column of `steps`, (d, k): the share by which the curvature along it changes over it."""
        eta, moves = self.eta(theta), self.rows @ steps
        below, here, above = (self.family.variance(self.family.mean(eta + step)) for step in (-0.5, 0, 0.5))
        squares = self.shares[:, None] * moves**2
        shares: Floats = np.abs((above - below) @ (squares * moves)) / (here @ squares + 1e-300)
        return np.minimum(shares, self.family.steepest)

    def coefficients(self, theta: Floats) -> Floats:
        """In the study's units."""
        coefficients: Floats = self.to_study_units @ (self._null + theta)
        return coefficients

    def theta(self, coefficients: Floats) -> Floats:
        theta: Floats = self._from_study_units @ coefficients - self._null
        return theta

    def average(self, each: Floats) -> float:
        return float(self.shares @ each)

    def gram(self, weights: Floats) -> Floats:
        """The mean of weight·row·rowᵀ, in base coordinates."""
        return gram(self.rows, self.shares * weights)

    def recolour(self, had: Floats, wanted: Floats, theta: Floats) -> None:
        """Turns one second moment into another, given their roots. Each row keeps its η at this θ."""
        rows = (wanted @ np.linalg.inv(had) @ self.rows.T).T
        self._null_eta, self.rows = self._null_eta + (self.rows - rows) @ theta, rows


def _draw(marginals: dict[int, Marginal], m: int) -> tuple[Floats, Floats]:
    """A Latin hypercube, and the share of the population that each row stands for."""
    rows, shares = np.zeros((m, max(marginals) + 1), order="F"), np.ones(m)
    for index, (at, marginal) in enumerate(sorted(marginals.items())):
        # A rare bin gets a few rows, each of which stands for less.
        drawn = np.where(marginal.shares > 0, np.maximum(marginal.shares, 2 / m), 0)
        drawn, spots = drawn / drawn.sum(), _spots(index, m)
        tops = np.cumsum(drawn)
        bins = np.minimum(tops.searchsorted(spots), np.flatnonzero(drawn)[-1])
        scaled = marginal.edges[bins + 1] - np.diff(marginal.edges)[bins] * (tops[bins] - spots) / drawn[bins]
        rows[:, at] = marginal.answers(np.rint(scaled) if marginal.whole else scaled)
        shares *= marginal.shares[bins] / np.bincount(bins)[bins] * m
    shares = np.maximum(shares / shares.sum(), 1e-12)
    return rows, shares


@lru_cache(maxsize=64)
def _spots(index: int, m: int) -> Floats:
    """The same for every round: this is a rule of integration, and hides nothing."""
    return (np.random.default_rng(index).permutation(m) + 0.5) / m


def _response(model: Model, y: Floats, shares: Floats, ends: Floats) -> Response:
    low, high = model.response.bounds if model.response.power > 1 else values(model.response, ends).tolist()
    mean = float(shares @ y)
    variance = max(float(shares @ (y - mean) ** 2), (1e-9 * (high - low)) ** 2)
    return Response(low, high, mean, variance, float(shares @ (y - mean) ** 3) / variance**1.5)
