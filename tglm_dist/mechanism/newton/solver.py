"""Newton's method on noisy sums. Everything here is computed from a Meter's output, so it is post-processing.

Coefficients are those of the centred and scaled columns, and sums are means per row. A step whitens the rows
with the curvature so far, chooses its clip levels, and measures. It then solves for θ from every gradient
that it has measured, so a step's budget is not used up in getting to the next.
"""

import math
from dataclasses import dataclass

import numpy as np

from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.newton.clipping import choose_clips, rows_to_clip
from tglm_dist.mechanism.newton.evidence import Evidence, Reading
from tglm_dist.mechanism.newton.location import locate, mean_response
from tglm_dist.mechanism.newton.matrices import blend, power
from tglm_dist.mechanism.newton.meter import Meter
from tglm_dist.mechanism.newton.terms import Clips, Frame, Moments, StepSums
from tglm_dist.study.models import Model
from tglm_dist.study.rows import Floats

# The most that a step on a curved link may move η, as a root mean square over rows.
_LONGEST_STEP = 1.5
# How much the Hessian may change from one step to the next, when θ does not.
_DRIFT = 0.05
# Each step starts from a point drawn hard towards zero. That costs no bias, and tames rare rows' η.
_WIDTH_ON_THE_WAY = 0.1
# Where the reports say nothing, a standard error is this many times a large coefficient (or the estimate).
_VAGUE = 2.0
# The least variance that whitening credits to a numeric column, and to a sparse one (beside a level's 1).
_NUMERIC_RIDGE, _SPARSE_RIDGE = 1e-6, 2.0


@dataclass(frozen=True)
class Schedule:
    # Each step's part of the budget. Early steps find the frame, and late ones the coefficients.
    shares: tuple[float, ...]
    # The part of each step that is kept for the curvature of clipped rows.
    reserve: float
    # The prior width of a coefficient that noise hides, in the answer.
    width: float
    # Whether the last step keeps the frame before it, and measures the scatter that intervals need.
    intervals: bool


@dataclass(frozen=True, eq=False)
class Solution:
    """The answer, and what the last step knew. All but `coefficients` is in whitened coordinates."""

    coefficients: Floats
    to_study_units: Floats
    moments: Moments
    hessian: Floats
    hessian_error: float
    # The precision of all the gradients, taken together as one.
    gradient_precision: Floats
    # The precision of a belief so weak that it matters only where the reports say nothing.
    vague_precision: Floats
    clips: Clips
    clipped_rows: float
    # How far the last step moved η, as a root mean square in the response's scale.
    last_move: float


class Solver:
    def __init__(self, model: Model, meter: Meter) -> None:
        family, d = family_of(model), len(model.coefficient_names)
        self._model, self._curved = model, model.family != "linear"
        self.location = locate(model, meter)
        self._start = np.zeros(d)
        if model.intercept:
            self._start[0] = family.link(np.array(mean_response(model, meter, self.location)))
        self._variance = float(family.variance(family.mean(self._start[:1]))[0])
        if model.intercept:
            self._start[0] -= self.location.offset
        self._theta = self._start
        self._hessian, self._hessian_error = self._variance * np.eye(d), 1.0
        # In whitened coordinates, a typical row's curvature has length d.
        self._clips = Clips((1.0 if self._curved else self.location.response_scale) * math.sqrt(d), float(d))
        # `back` takes θ to whitened coordinates, and `basis` is its inverse.
        self._basis = self._back = np.eye(d)
        self._unsettled = True

    def run(self, meter: Meter, schedule: Schedule) -> Solution:
        """Spends all that the meter has left. Another run, on more rows, carries on from where this stops."""
        budget, shares = meter.left, schedule.shares
        readings: list[Reading] = []
        for index, share in enumerate(shares):
            rho, closing = budget * share / sum(shares), schedule.intervals and index == len(shares) - 1
            if not closing:
                # A small step's noise is large, so it gains from clipping more.
                rows = rows_to_clip(len(self._theta), meter.n, budget * share / shares[-1])
                before = meter.left
                self._whiten()
                self._clips, self._unsettled = choose_clips(
                    meter, self._frame(), self._clips, rows, rho, far=self._unsettled
                )
                rho -= before - meter.left
            sums = StepSums(self._frame(), self._clips, schedule.reserve, scatter=closing)
            moments = sums.unpack(*meter.measure(sums, rho), meter.n)
            evidence = self._weigh(moments, readings)
            self._theta, moved, _ = self._step(evidence, _WIDTH_ON_THE_WAY, cautious=True)
            if self._curved:
                self._hessian_error = math.hypot(self._hessian_error, min(moved, 1.0))
        theta, moved, precision = self._step(evidence, schedule.width, cautious=False)
        out = self.location.to_study_units
        vague = self._basis / (_VAGUE**2 * (self._unit**2 + (theta - self._start) ** 2)) @ self._basis
        return Solution(
            coefficients=out @ theta,
            to_study_units=out @ self._basis,
            moments=moments,
            hessian=evidence.readings[-1].hessian,
            hessian_error=evidence.hessian_error,
            gradient_precision=precision,
            vague_precision=vague,
            clips=self._clips,
            clipped_rows=rows,
            last_move=moved,
        )

    @property
    def _unit(self) -> float:
        """The size of a large change in η."""
        if self._curved:
            return 1.0
        # A heavy tail is beyond the quantile that set the response's scale, but it shows in the clip level.
        low, high = self._model.response.bounds
        tail = min(self._clips.gradient / math.sqrt(self._clips.curvature) / 1.5, (high - low) / 4)
        return max(self.location.response_scale, tail)

    def _frame(self) -> Frame:
        basis = self._basis / self.location.scale[:, None]
        return Frame(self.location.centre, basis, self._back @ self._theta)

    def _whiten(self) -> None:
        # Stretching a rare level beyond the clip level would only clip its rows, hide their curvature, and
        # so stretch it again. The ridge stops each level at about the clip level.
        location = self.location
        ridge = location.levels / location.scale**2 + location.sparse * _SPARSE_RIDGE
        ridge = ridge / max(self._clips.curvature, 1.0) + _NUMERIC_RIDGE
        shape = self._hessian + self._variance * np.diag(ridge)
        self._basis, self._back = power(shape, -0.5), power(shape, 0.5)

    def _weigh(self, moments: Moments, readings: list[Reading]) -> Evidence:
        """Takes in a step's measurements, and adds its reading to the earlier ones."""
        basis, back = self._basis, self._back
        doubt = math.hypot(min(self._hessian_error, 1.0), _DRIFT)
        hessian, error = blend(basis @ self._hessian @ basis, doubt, moments.hessian, moments.hessian_noise)
        noise = moments.gradient_noise**2 * np.eye(len(basis))
        readings.append(Reading(back @ self._theta, moments.gradient, noise, hessian).moved(basis, back))
        self._hessian, self._hessian_error = readings[-1].hessian, error
        # The next whitening will shrink such a direction, and the clip levels with it.
        self._unsettled |= bool(np.diag(hessian).max() > 4)

        metric = hessian / max(self._mean_variance(), 1e-6 * self._variance) / self._unit**2
        return Evidence(
            [each.moved(back, basis) for each in readings], error, back @ self._start, basis, metric
        )

    def _mean_variance(self) -> float:
        """The family's variance at the present θ, on average over rows. It is the intercept's curvature."""
        if self._model.intercept:
            return min(float(self._hessian[0, 0]), self._variance)
        # Without one the start can be far from the mean, and the scaled columns have to stand in for it.
        return float(np.diag(self._hessian).mean()) if self._curved else self._variance

    def _step(self, evidence: Evidence, width: float, cautious: bool) -> tuple[Floats, float, Floats]:
        """The next θ, the length of the full step towards it, and the gradients' precision."""
        widths = np.full(len(self._theta), width * self._unit)
        widths[: self._model.intercept] = np.inf
        target, precision = evidence.solve(widths, cautious)
        here = evidence.readings[-1].theta
        length = math.sqrt(max(float((target - here) @ evidence.metric @ (target - here)), 0.0))
        damping = max(length / _LONGEST_STEP, 1.0) if self._curved else 1.0
        return self._basis @ (here + (target - here) / damping), length, precision
