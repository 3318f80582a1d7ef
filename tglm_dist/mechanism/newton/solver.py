"""Newton's method on noisy sums. Everything here is computed from a Meter's output, so it is post-processing.

Coefficients are those of the centred and scaled columns, and sums are means per row. A step whitens the rows
with the curvature so far, chooses its clip levels, and measures. It then solves for θ from every gradient
that it has measured, so a step's budget is not used up in getting to the next.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.newton.clipping import Lean, Tail, expected_lean, measure_lean, measure_tail
from tglm_dist.mechanism.newton.evidence import Evidence, Reading
from tglm_dist.mechanism.newton.location import Location, locate
from tglm_dist.mechanism.newton.matrices import blend, power
from tglm_dist.mechanism.newton.meter import Meter
from tglm_dist.mechanism.newton.terms import Clips, Frame, Moments, StepSums
from tglm_dist.study.models import Model
from tglm_dist.study.rows import Floats

# The most that a step on a curved link may move η, as a root mean square over rows.
_LONGEST_STEP = 1.5
# How far the Hessian is from the scaled columns' at first, and how much it may change between steps when θ
# does not. Both are spectral.
_CORRELATION, _DRIFT = 0.9, 0.05
# The usual effect on η of one standard deviation of a regressor, as a share of a large change. It is half
# this for a very skewed response, whose spread is mostly in a few rows.
_USUAL_SLOPE = {"linear": 0.18, "logistic": 0.3, "poisson": 0.2}
# Where the reports say nothing, a standard error is this many times a large coefficient (or the estimate).
_VAGUE = 2.0
# The least variance that whitening credits to a column.
_RIDGE = 1e-6
# The parts of a step's budget for counting a light tail and a heavy one, and for the lean of a heavy one.
_TAIL_SHARE, _LEAN_SHARE = (0.06, 0.1), 0.13
# The lean is measured only if n·√ρ is above this, so that enough rows can stand out from the noise.
_LEAN_WORTH = 80
# How deep into the tail the counts look, in multiples of their noise: on the way, and in the last step.
_DEPTHS, _LAST_DEPTHS = (4.0,), (10.0, 3.5, 1.5)


@dataclass(frozen=True)
class Schedule:
    # Each step's part of the budget. Early steps find the frame, and late ones the coefficients.
    shares: tuple[float, ...]
    # The part of each step that is kept for the curvature of clipped rows.
    reserve: float
    # Intervals allow for a bad lean. Clip levels are chosen for this share of it: less clips more.
    caution: float
    # Whether the answer is for people to read. Then slopes that noise hides are drawn towards zero, and the
    # last step measures the scatter that intervals need.
    published: bool


@dataclass(frozen=True, eq=False)
class Solution:
    """The answer, and what the last step knew. All but the coefficients is in whitened coordinates."""

    coefficients: Floats
    # What they would be if none were drawn towards zero.
    unshrunk: Floats
    to_study_units: Floats
    moments: Moments
    evidence: Evidence
    # The precision of a belief so weak that it matters only where the reports say nothing.
    vague_precision: Floats
    tail: Tail
    # The place of the clip level in the tail, and a long row's gradient over its size.
    clip: int
    typical: float
    heaviness: float
    # The covariance, in the study's units, if clipping had put each coefficient in doubt by all of itself.
    fragile: Floats
    # The last step, in the study's units, and how far it moved η, as a root mean square.
    last_step: Floats
    last_move: float


class Solver:
    def __init__(self, model: Model, meter: Meter, guess: Floats | None = None) -> None:
        """`guess` holds public coefficients, in the study's units, that may be near the answer."""
        family, d = family_of(model), len(model.coefficient_names)
        self._model, self._curved = model, model.family != "linear"
        self._by_features = model.family == "logistic"
        self._slopes = slice(int(model.intercept), None)
        self.location = location = locate(model, meter)
        mean = np.array([max(location.response_mean, 1e-4) if self._curved else location.response_mean])
        self._null = np.zeros(d)
        if model.intercept:
            self._null[0] = family.link(mean)[0] - location.offset
            residual = location.response_scale
        else:
            at_zero = family.mean(np.array([location.offset]))
            mean, residual = at_zero, math.hypot(location.response_scale, mean[0] - at_zero[0])
        self._variance = max(float(family.variance(mean)[0]), 1e-6)
        # The size of a large change in η.
        self._unit = self._first_unit = 1.0 if self._curved else residual
        self._theta = self._start = self._null if guess is None else self._from_guess(guess)
        self._hessian, self._hessian_error = self._variance * np.eye(d), _CORRELATION

        # In whitened coordinates, a typical row's curvature has length d.
        protected = float(family.protected_residual(mean)[0])
        self._skew = _skew(model, location)
        self._flattening = 0.0 if self._curved else abs(self._skew)
        median = math.sqrt(d / self._variance) * max((0.5 - 0.35 * abs(self._skew)) * residual, protected)
        low, high = model.response.bounds
        ceiling = math.inf if self._curved else 1.2 * math.sqrt(d) * (high - low)
        self._tail = Tail.guessed(meter.n, median, ceiling, abs(self._skew))
        self._curvature_clip = float(d)
        # A choice's size is that of its rarer outcome, so most rows' gradients are far shorter.
        self._typical = min(residual / protected, 1.0) if model.family == "logistic" else 1.0
        # `back` takes θ to whitened coordinates, and `basis` is its inverse.
        self._basis = self._back = np.eye(d)

    def _from_guess(self, guess: Floats) -> Floats:
        """The guess, unless it is at odds with where the answers were found to lie."""
        theta = guess * self.location.scale
        theta[0] += guess @ self.location.centre
        slopes = theta[self._slopes]
        spread = math.hypot(*slopes) / self._unit
        if not spread < 2:
            return self._null
        if self._model.intercept and abs(theta[0] - self._null[0]) > self._unit * (0.5 + spread**2 / 2):
            theta[0] = self._null[0]
        return theta

    def run(self, meter: Meter, schedule: Schedule) -> Solution:
        """Spends all that the meter has left. Another run, on more rows, carries on from where this stops."""
        budget, shares, d = meter.left, schedule.shares, len(self._theta)
        readings: list[Reading] = []
        for index, share in enumerate(shares):
            rho, last = budget * share / sum(shares), index == len(shares) - 1
            self._whiten()
            frame, before = self._frame(), meter.left
            # Steps share their bias, but not their noise. So a small step clips nearly as little as the last.
            pooled_rho = 0.8 * budget if last else math.sqrt(0.8 * budget * rho)
            lean, clip = self._choose_clip(
                meter, frame, rho, math.sqrt(2 * d / pooled_rho) / meter.n, schedule, last
            )
            tail, rho = self._tail, rho - (before - meter.left)
            self._curvature_clip = _curvature_clip(d, meter.n, rho)
            clips = Clips(float(tail.levels[clip]), self._curvature_clip)
            self._unit = self._large(float(tail.squares[0] - tail.squares[clip]))
            sums = StepSums(frame, clips, schedule.reserve, scatter=schedule.published and last)
            moments = sums.unpack(*meter.measure(sums, rho), meter.n)
            self._weigh(moments, readings, clips.gradient)
            if not last:
                # The lean is best measured where the clipped gradient is zero, so steps aim for that.
                evidence = self._evidence(readings, replace(lean, mean=np.zeros(d)), self._start)
                self._theta, moved = self._towards(evidence, self._shrunk(evidence))
                if self._curved:
                    self._hessian_error = math.hypot(self._hessian_error, min(moved, 1.0))

        # A guess has shown the way, and has no more say.
        evidence = self._evidence(readings, lean, self._null)
        widths = np.full(d, np.inf)
        widths[self._slopes] = _VAGUE * self._unit
        here, (unshrunk, _) = self._theta, self._towards(evidence, evidence.solve(widths))
        self._theta, moved = self._towards(evidence, self._shrunk(evidence))
        theta, out = self._theta if schedule.published else unshrunk, self.location.to_study_units
        # A rare level's rows are many spreads out, so a large effect on them is a small coefficient.
        large = self._large(float(tail.squares[0])) ** 2 / np.maximum(self.location.rarity / 4, 1)
        vague = self._basis / (_VAGUE**2 * (large + (theta - self._null) ** 2)) @ self._basis
        return Solution(
            coefficients=out @ theta,
            unshrunk=out @ unshrunk,
            to_study_units=out @ self._basis,
            moments=moments,
            evidence=evidence,
            vague_precision=vague,
            tail=tail,
            clip=clip,
            typical=self._typical,
            heaviness=self._heaviness,
            fragile=out * theta**2 @ out.T,
            last_step=out @ (theta - here),
            last_move=moved,
        )

    def _choose_clip(
        self, meter: Meter, frame: Frame, rho: float, noise: float, schedule: Schedule, last: bool
    ) -> tuple[Lean, int]:
        """Counts the long rows. Before the last step, it also sees which way a heavy tail leans."""
        d, depths = len(self._theta), _LAST_DEPTHS if last else _DEPTHS
        for_counts = rho * float(np.interp(self._heaviness, (0, 1), _TAIL_SHARE))
        self._tail = measure_tail(meter, frame, self._tail.carried(meter.n), for_counts, depths)
        heaviness = self._heaviness
        outwards = self._back @ (self._theta - self._null)
        outwards[: self._model.intercept] = 0
        outwards /= math.hypot(*outwards, 0.1 * self._unit * math.sqrt(self._variance))
        outwards[: self._model.intercept] = math.copysign(min(3 / math.sqrt(d), 1.5), self._skew)
        lean = expected_lean(heaviness, self._typical, outwards, self._flattening)

        def balance(lean: Lean) -> int:
            length = schedule.caution * math.sqrt(d * lean.variance[self._slopes].mean())
            return self._tail.balance(noise, length, self._by_features)

        share = _LEAN_SHARE * min(2 * heaviness, 1.0)
        if last and meter.n * math.sqrt(share * rho) > _LEAN_WORTH:
            lean = measure_lean(meter, frame, self._tail, lean, balance(lean), share * rho)
        return lean, balance(lean)

    @property
    def _heaviness(self) -> float:
        return max(self._tail.heaviness, abs(self._skew))

    def _large(self, squares: float) -> float:
        """A large change in η. A heavy tail shows in the gradients' mean square, but not in a histogram."""
        if self._curved:
            return 1.0
        low, high = self._model.response.bounds
        return max(self._first_unit, min(math.sqrt(max(squares, 0) / len(self._theta)), (high - low) / 4))

    def _frame(self) -> Frame:
        basis = self._basis / self.location.scale[:, None]
        return Frame(self.location.centre, basis, self._back @ self._theta)

    def _whiten(self) -> None:
        # Stretching a rare level beyond the clip level would only clip its rows, hide their curvature, and
        # so stretch it again. The ridge stops each level at about the clip level.
        ridge = 0.5 * self.location.rarity / self._curvature_clip + _RIDGE
        shape = self._hessian + self._variance * np.diag(ridge)
        self._basis, self._back = power(shape, -0.5), power(shape, 0.5)

    def _weigh(self, moments: Moments, readings: list[Reading], level: float) -> None:
        """Takes in a step's measurements, and adds its reading to the earlier ones."""
        basis, back = self._basis, self._back
        doubt = math.hypot(min(self._hessian_error, 1.0), _DRIFT)
        hessian, error = blend(basis @ self._hessian @ basis, doubt, moments.hessian, moments.hessian_noise)
        noise = moments.gradient_noise**2 * np.eye(len(basis))
        reading = Reading(back @ self._theta, moments.gradient, noise, hessian, level, self._excess(level))
        readings.append(reading.moved(basis, back))
        self._hessian, self._hessian_error = readings[-1].hessian, error

    def _evidence(self, readings: list[Reading], lean: Lean, start: Floats) -> Evidence:
        # Later counts can show that a step cut off more than it knew.
        moved = [
            replace(each.moved(self._back, self._basis), excess=max(each.excess, self._excess(each.level)))
            for each in readings
        ]
        metric = moved[-1].hessian / max(self._mean_variance(), 1e-6 * self._variance) / self._unit**2
        return Evidence(moved, self._hessian_error, lean, self._back @ start, self._basis, metric)

    def _excess(self, level: float) -> float:
        """The Hessian leaves out the rows that are cut, and so their excess is scaled down to match."""
        tail = self._tail
        return float(np.interp(level, tail.levels, tail.excess * tail.kept(self._by_features)))

    def _mean_variance(self) -> float:
        """The family's variance at the present θ, on average over rows. It is the intercept's curvature."""
        if self._model.intercept:
            return min(float(self._hessian[0, 0]), self._variance)
        # Without one the start can be far from the mean, and the scaled columns have to stand in for it.
        return float(np.diag(self._hessian).mean()) if self._curved else self._variance

    def _shrunk(self, evidence: Evidence) -> Floats:
        return evidence.shrunk(
            _USUAL_SLOPE[self._model.family] / (1 + self._flattening) * self._unit, self._slopes
        )

    def _towards(self, evidence: Evidence, target: Floats) -> tuple[Floats, float]:
        """The next θ, and the length of the full step to the target."""
        here = evidence.readings[-1].theta
        length = math.sqrt(max(float((target - here) @ evidence.metric @ (target - here)), 0.0))
        damping = max(length / _LONGEST_STEP, 1.0) if self._curved else 1.0
        return self._basis @ (here + (target - here) / damping), length


def _skew(model: Model, location: Location) -> float:
    """From 0 for a response with no long tail to ±1 for one with a very long tail on that side."""
    if model.family == "poisson":
        # Real counts nearly always have a longer tail than Poisson's, even where the histogram misses it.
        overdispersion = location.response_scale**2 / max(location.response_mean, 1e-4)
        return float(np.interp(overdispersion, (1.3, 4), (0.2, 1)))
    return float(np.interp(location.response_skewness, (-3, -0.8, 0.8, 3), (-1, 0, 0, 1)))


def _curvature_clip(d: int, n: int, rho: float) -> float:
    """Just above the mean row's curvature in a small round. A larger round can cut fewer rows."""
    # The Hessian over its noise, if every row's curvature were cut at the mean.
    room = n * math.sqrt(rho / (2 * d)) / d
    return d * max(1.2, min(0.9 * room**0.72, 2 * math.sqrt(room)))
