"""What is known of the curvature. Each measurement is weighed against the stand-ins, and corrects them."""

import math
from typing import NamedTuple

import numpy as np

from tglm_dist.mechanism.newton.aiming import Aim, Seen, kept
from tglm_dist.mechanism.newton.matrices import blend, power, root
from tglm_dist.mechanism.newton.stand_ins import StandIns
from tglm_dist.mechanism.newton.terms import Noisy
from tglm_dist.study.rows import Floats

# How far a row of the regressors' correlation matrix is from the stand-ins' before anything is measured.
CORRELATION = 0.5


class Curvature(NamedTuple):
    """In a step's coordinates. `surprise` is how far it was from what the stand-ins had, as a share."""

    value: Floats
    doubt: Floats
    surprise: float


class Curvatures:
    def __init__(self, stand_ins: StandIns) -> None:
        self._stand_ins, self._d = stand_ins, stand_ins.rows.shape[1]
        # About the stand-ins' second moments, in the coordinates that their root whitens.
        self._doubt = CORRELATION / math.sqrt(self._d) * np.eye(self._d)
        for column, doubt in stand_ins.doubts():
            along = (stand_ins.shares * column) @ stand_ins.rows
            self._doubt += doubt / math.sqrt(2) * np.outer(along, along)

    @property
    def doubt(self) -> Floats:
        """In base coordinates."""
        moments = root(self._stand_ins.gram(np.ones(1)))
        return moments @ self._doubt @ moments.T

    def widen(self, more: float) -> None:
        """By this much for a whole row of the matrix. Independent errors add in squares."""
        self._doubt = power(self._doubt @ self._doubt + more**2 / self._d * np.eye(self._d), 0.5)

    def correct(self, aimed: Aim, theta: Floats, measured: Noisy, blind: bool) -> Curvature:
        """Recolours the stand-ins to have the best guess."""
        back = np.linalg.inv(aimed.basis)

        def expect() -> Floats:
            seen = Seen(self._stand_ins, aimed.basis, theta)
            return root(back.T @ seen.gram(seen.measured(aimed.limits, aimed.dispersion, blind)) @ back)

        expected = expect()
        own = aimed.basis.T @ expected
        value, doubt = blend(own @ own.T, own @ self._doubt @ own.T, *measured)
        wanted = root(back.T @ value @ back)
        self._stand_ins.recolour(expected, wanted, theta)
        # A long row's weight falls as it grows, so one recolouring falls short.
        self._stand_ins.recolour(expect(), wanted, theta)
        whiten = np.linalg.inv(aimed.basis.T @ wanted)
        self._doubt = whiten @ doubt @ whiten.T
        surprise = np.linalg.norm(np.linalg.solve(expected, wanted) - np.eye(self._d), 2) / 2
        return Curvature(value, doubt, float(surprise))

    def completed(self, part: Curvature, seen: Seen, aimed: Aim, blind: bool, unlike: float) -> Curvature:
        """With all of each long row, and without the rows that a blind sum could not tell were clipped.

        `unlike` is how far a row of the matrix may be from all rows', for those that are in the model.
        """
        weights, reach = seen.limited(aimed.limits, aimed.dispersion)
        unclipped, measured = weights * kept(reach)[0], seen.measured(aimed.limits, aimed.dispersion, blind)
        change = root(seen.gram(unclipped)) @ np.linalg.inv(root(seen.gram(measured)))
        value, clipped = change @ part.value @ change.T, blind * (1 - float(unclipped.sum() / weights.sum()))
        doubts = [
            change @ part.doubt @ change.T,
            math.hypot(blind * unlike / math.sqrt(self._d), clipped * self._stand_ins.family.misfit) * value,
            CORRELATION / math.sqrt(self._d) * seen.gram(np.maximum(unclipped - measured, 0)),
        ]
        return Curvature(value, power(np.sum([each @ each for each in doubts], axis=0), 0.5), part.surprise)
