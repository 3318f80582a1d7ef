"""Solving for θ from several noisy gradients, each taken at its own θ and in its own coordinates.

A gradient is carried to another θ over the stand-ins. That is off by the doubt about the curvature, times the
distance, so a gradient counts for less the further it was taken from the answer. The distance includes the
answer's own error, which is how a direction that is lost in noise widens its intervals.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tglm_dist.mechanism.families.family import Family
from tglm_dist.mechanism.newton.aiming import Seen
from tglm_dist.mechanism.newton.matrices import gram, power
from tglm_dist.mechanism.newton.terms import Noisy
from tglm_dist.study.rows import Floats

# The stand-ins' error in what they add to a straight line, as a share of it.
_BEND_ERROR = 0.4


@dataclass(frozen=True, eq=False)
class Reading:
    """A step's noisy gradient, and what was then known of its curvature. All is in the step's coordinates."""

    # Where it was taken, in base coordinates, and (d, d), what takes a change in θ from those to its own.
    theta: Floats
    back: Floats
    gradient: Noisy
    curvature: Floats
    doubt: Floats
    # The stand-ins, and the share of the gradient that each one has.
    seen: Seen
    shares: Floats

    def at(self, theta: Floats, family: Family) -> tuple[Floats, Floats, Floats]:
        """The gradient at another θ, the curvature there, and how much of the change is the link's bend."""
        gap, seen = self.back @ (theta - self.theta), self.seen
        gradient = self.gradient.value - self.curvature @ gap
        if family.conjugate or not gap.any():
            return gradient, self.curvature @ self.back, np.zeros(len(gap))
        # No stand-in is followed far along the link.
        change = (seen.rows @ gap).clip(-2 * family.bend, 2 * family.bend)
        mean = family.mean(seen.eta + change)
        bend = (self.shares * (mean - seen.mean - seen.variance * change)) @ seen.rows
        slope = self.curvature + gram(seen.rows, self.shares * (family.variance(mean) - seen.variance))
        return gradient - bend, slope @ self.back, bend


class Solution(NamedTuple):
    theta: Floats
    # Of the error that noise causes, in base coordinates. (d, d).
    covariance: Floats


def solve(family: Family, readings: Sequence[Reading], prior: Floats, start: Floats) -> Solution:
    """One step of Gauss and Newton's method for θ's posterior. `prior` is a precision around 0."""
    d, lines = len(start), [reading.at(start, family) for reading in readings]
    theta, covariance = start, np.zeros((d, d))
    for _ in range(8):
        information, pull = prior, -prior @ start
        for reading, (gradient, slope, bend) in zip(readings, lines, strict=True):
            gap, doubt = reading.back @ (theta - reading.theta), reading.doubt
            gaps = doubt @ (np.outer(gap, gap) + reading.back @ covariance @ reading.back.T)
            noise = reading.gradient.noise**2 + _BEND_ERROR**2 * float(bend @ bend) / d
            noises = (
                noise * np.eye(d)
                + _BEND_ERROR**2 * np.outer(bend, bend)
                + np.trace(gaps) * doubt
                + gaps @ doubt
            )
            weighted = np.linalg.solve(noises, slope).T
            information, pull = information + weighted @ slope, pull + weighted @ gradient
        before, covariance = np.diag(covariance), power((information + information.T) / 2, -1)
        theta = start + covariance @ pull
        if np.all(np.diag(covariance) < 1.05 * before):
            break
    return Solution(theta, covariance)
