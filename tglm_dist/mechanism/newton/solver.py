"""Newton's method on noisy sums. Everything here is computed from a Meter's output, so it is post-processing.

Coefficients are those of the centred and scaled columns, and sums are means per row. A step whitens the rows
with the curvature so far, chooses its clip levels, and measures. It then solves for θ from every gradient
that it has measured, so a step's budget is not used up in getting to the next.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.newton.clipping import choose_clips, rows_to_clip
from tglm_dist.mechanism.newton.location import locate, mean_response
from tglm_dist.mechanism.newton.matrices import blend, power
from tglm_dist.mechanism.newton.meter import Meter
from tglm_dist.mechanism.newton.terms import Clips, Frame, Moments, StepSums
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study

# The most that a step on a curved link may move η, as a root mean square over rows.
_LONGEST_STEP = 1.5
# The Hessian's relative error in carrying a gradient to another θ, and its drift from step to step.
_CARRY_ERROR, _DRIFT = 0.3, 0.05
# Coefficients that noise hides are drawn towards zero, with priors of these widths. The next step's starting
# point is drawn harder than the result: there it costs nothing, and keeps rare rows' η from running away.
_WIDTH_ON_THE_WAY, _WIDTH_AT_THE_END = 0.1, 0.3
# The least share of all rows' variance that whitening credits to a numeric column, and to a sparse one.
_NUMERIC_RIDGE, _SPARSE_RIDGE = 1e-6, 2.0


@dataclass(frozen=True, eq=False)
class Reading:
    """A noisy gradient, (d,), with where it was taken, its noise's covariance, and the Hessian there."""

    theta: Floats
    gradient: Floats
    noise: Floats
    hessian: Floats


@dataclass(frozen=True, eq=False)
class Step:
    """What a step measured and concluded. Vectors and matrices are in the coordinates of `basis`."""

    basis: Floats
    moments: Moments
    clips: Clips
    clipped_rows: float
    hessian: Floats
    hessian_error: float
    # The precision of all gradients so far, taken together as one.
    gradient_precision: Floats
    # How far θ moved, as a root mean square of η in the response's scale.
    length: float


class Solver:
    def __init__(self, study: Study, meter: Meter) -> None:
        family, d = family_of(study), len(study.coefficient_names)
        self._intercept, self._curved = study.intercept, study.family != "linear"
        self.location = locate(study, meter)
        # The size of a large change in η.
        self.unit = 1.0 if self._curved else self.location.response_scale
        self._start = np.zeros(d)
        mean = np.array(mean_response(study, meter, self.location))
        if study.intercept:
            self._start[0] = family.link(mean)
        self._variance = float(family.variance(family.mean(self._start[:1]))[0])
        self.theta = self._start
        self._hessian, self._hessian_error = self._variance * np.eye(d), 1.0
        # In whitened coordinates, a typical row's curvature has length d.
        self._clips = Clips(self.unit * math.sqrt(d), float(d))
        self._basis = np.eye(d)
        self._fresh = True

    @property
    def coefficients(self) -> Floats:
        """In the study's units."""
        return self.location.to_study_units @ self.theta

    def run(self, meter: Meter, shares: Sequence[float], reserve: float, final: bool) -> Step:
        """Spends all that the meter has left, on one step per share."""
        budget, d = meter.left, len(self.theta)
        readings: list[Reading] = []
        for index, share in enumerate(shares):
            rho, last = budget * share / sum(shares), final and index == len(shares) - 1
            # The last step keeps the frame and the clip levels, and spends all it has on the sums.
            if not last:
                self._basis = self._whitening()
                # A small step's noise is large, so it gains from clipping more.
                rows = rows_to_clip(d, meter.n, budget * share / shares[-1])
                before = meter.left
                self._clips = choose_clips(meter, self._frame(), self._clips, rows, rho, far=self._fresh)
                rho -= before - meter.left
            sums = StepSums(self._frame(), self._clips, reserve, scatter=last)
            step = self._advance(sums.unpack(*meter.measure(sums, rho), meter.n), readings, rows, last)
            self._fresh = False
        return step

    def _frame(self) -> Frame:
        basis = self._basis / self.location.scale[:, None]
        return Frame(self.location.centre, basis, np.linalg.solve(self._basis, self.theta))

    def _whitening(self) -> Floats:
        # Stretching a rare level beyond the clip level would only clip its rows, hide their curvature, and
        # so stretch it again. The ridge stops each level at about the clip level.
        location = self.location
        ridge = (
            location.levels / location.scale**2 + location.sparse * _SPARSE_RIDGE
        ) / self._clips.curvature
        return power(self._hessian + self._variance * np.diag(ridge + _NUMERIC_RIDGE), -0.5)

    def _advance(self, moments: Moments, readings: list[Reading], clipped_rows: float, last: bool) -> Step:
        basis, back = self._basis, np.linalg.inv(self._basis)
        old, doubt = basis @ self._hessian @ basis, math.hypot(self._hessian_error, _DRIFT)
        hessian, error = blend(old, doubt, moments.hessian, moments.hessian_noise)
        self._hessian, self._hessian_error = back @ hessian @ back, error
        noise = back @ back * moments.gradient_noise**2
        readings.append(Reading(self.theta, back @ moments.gradient, noise, self._hessian))

        # This metric gives the mean square of a change in η, over rows weighted by their curvature.
        variance = min(self._hessian[0, 0], self._variance) if self._intercept else self._variance
        metric = hessian / variance / self.unit**2
        move, precision = self._solve(readings, hessian, metric, back, last)
        length = math.sqrt(max(move @ metric @ move, 0.0))
        if self._curved:
            move /= max(length / _LONGEST_STEP, 1.0)
            self._hessian_error = math.hypot(error, min(length, 1.0))
        self.theta = self.theta + basis @ move
        return Step(basis, moments, self._clips, clipped_rows, hessian, error, precision, length)

    def _solve(
        self, readings: list[Reading], hessian: Floats, metric: Floats, back: Floats, last: bool
    ) -> tuple[Floats, Floats]:
        """The move that best explains the readings, and their precision together."""
        d, to_start = len(hessian), back @ (self._start - self.theta)

        def posterior(readings: list[Reading], near: Floats, prior: Floats) -> tuple[Floats, Floats, Floats]:
            precision, pull = self._combine(readings, hessian, back, near)
            covariance = power(hessian @ precision @ hessian + prior, -1)
            return covariance @ (hessian @ pull + prior @ to_start), covariance, precision

        # A first answer, from the newest gradient under a wide prior, says how wide the priors should be.
        move, covariance, _ = posterior(readings[-1:], np.zeros(d), metric)
        theta = self.theta + self._basis @ move
        width = self.unit * (_WIDTH_AT_THE_END if last else _WIDTH_ON_THE_WAY)
        ridge = 1 / np.maximum(theta**2 - np.diag(self._basis @ covariance @ self._basis), width**2)
        ridge[: self._intercept] = 0
        prior = self._basis * ridge @ self._basis + metric
        if not last:
            travelled, noise = move - to_start, np.trace(metric @ covariance)
            signal = travelled @ metric @ travelled - noise * (1 - noise / d)
            prior += metric * max(d / max(signal, 0.1) - 1, 0)
        for _ in range(2):
            move, _, precision = posterior(readings, move, prior)
        return move, precision

    def _combine(
        self, readings: list[Reading], hessian: Floats, back: Floats, near: Floats
    ) -> tuple[Floats, Floats]:
        """Carries each gradient to the present θ. Returns the sum of their precisions, and of precision·gradient.

        A gradient counts for less the further it was taken from `near`, which is about where θ is going.
        """
        basis, d = self._basis, len(hessian)
        precision, pull = np.zeros((d, d)), np.zeros(d)
        for reading in readings:
            offset = back @ (reading.theta - self.theta)
            gap = near - offset
            bend = (basis @ reading.hessian @ basis - hessian) @ gap
            error = bend @ bend + gap @ gap / d * (_CARRY_ERROR**2 + self._hessian_error**2 / 4)
            weight = power(basis @ reading.noise @ basis + error * np.eye(d), -1)
            precision += weight
            pull += weight @ (basis @ reading.gradient + hessian @ offset)
        return precision, pull
