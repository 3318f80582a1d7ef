"""Newton's method on noisy sums. Everything here is computed from a Meter's output, so it is post-processing.

A step aims, measures, corrects the stand-ins, and solves for θ from every gradient so far. So a step's budget
is not used up in getting to the next. Sums are means per row, or with design weights per unit of weight.
"""

import math
from dataclasses import replace

import numpy as np

from tglm_dist.mechanism.meter import Meter
from tglm_dist.mechanism.model_source import ModelSource
from tglm_dist.mechanism.newton import tails
from tglm_dist.mechanism.newton.aiming import Aim, Aiming, Precision, Seen, kept
from tglm_dist.mechanism.newton.curvature import CORRELATION, Curvature, Curvatures
from tglm_dist.mechanism.newton.evidence import Reading, solve
from tglm_dist.mechanism.newton.fit import Fit
from tglm_dist.mechanism.newton.matrices import blend, positive, power
from tglm_dist.mechanism.newton.stand_ins import StandIns
from tglm_dist.mechanism.newton.terms import Frame, Noisy, Parts, StepSums
from tglm_dist.mechanism.weights import Weighting
from tglm_dist.study.rows import Floats

# A step on the way aims for this error in η, in standard deviations of the residuals. The fit has settled
# once a step changes no more than a few times that.
_ON_THE_WAY = 0.06
# The least and the most of the budget that such a step spends. The last has over half.
_STEP_SHARES = 0.02, 0.2
# The doubt that is added to the stand-ins' curvature by a step, and by each unit that it moves a curved η.
_DRIFT = 0.08, 0.25
# Effects on η, in its unit: a usual one, of a column's standard deviation; and one so large, even for a rare
# level, that it restrains nothing.
_USUAL, _VAGUE = 0.25, 3.0
# A round is large if noise adds less than this share to a well-behaved fit's variance. And if marked answers
# leave out more than this share of the rows, those that remain need a curvature of their own.
_MINOR = 0.25


class Solver:
    def __init__(self, source: ModelSource, stand_ins: StandIns, weighting: Weighting) -> None:
        self._source, self._stand_ins, self._curvatures = source, stand_ins, Curvatures(stand_ins)
        self._d = len(source.model.coefficient_names)
        self._theta, self._readings = np.zeros(self._d), list[Reading]()
        self._dispersion = stand_ins.null_variance / stand_ins.usual_variance(self._theta)
        # What the rows count for together, and how many unweighted ones would say as much.
        self._weighting, self._mass, n = weighting, source.n * weighting.mean, source.n / weighting.effect
        # The stand-ins have no weights, so less is known of the curvature and the scatter than they suggest.
        self._misfit = math.hypot(stand_ins.family.misfit, weighting.unlike)
        if weighting.unlike:
            self._curvatures.widen(math.hypot(weighting.unlike, min(weighting.noise / weighting.mean, 1)))

        main, spare = source.main, source.spare if source.open_regressors else None
        noise = math.sqrt(2 / main.left) / self._mass
        # Noise's variance over sampling's, for residuals of up to 1.5 standard deviations.
        self._noisiness = self._d * (1.5 * noise) ** 2 * n
        left_out = 1 - source.n / source.spare_n if source.secret_rows else 0.0
        # Those who are left out may be unlike the rest, and a blind sum cannot show it.
        self._unlike = CORRELATION * math.sqrt(min(left_out / (1 - left_out), 1))
        # The meter for each step's curvature, if that is not packed with its gradient.
        self._blind = spare if left_out <= min(_MINOR, self._noisiness) else None
        if self._blind:
            self._precision = Precision(n, noise, main.lopsided, 3.0, self._blind.left**-0.5 / self._mass)
        else:
            self._precision = Precision(n, noise * 1.25, 1.0, 1.5, noise)
        if spare:
            # The regressors' correlations are cheap, so they are learnt first.
            for _ in range(2):
                self._blind_curvature(
                    spare, self._aim(), spare.left * (_STEP_SHARES[1] if self._blind else 0.5)
                )
            self._curvatures.widen(0 if self._blind else self._unlike)

    def start_from(self, coefficients: Floats, dispersion: float | None = None) -> None:
        """Takes public coefficients as a start, unless they are at odds with where the answers lie."""
        stand_ins = self._stand_ins
        with np.errstate(all="ignore"):
            theta = stand_ins.theta(coefficients)
            change = stand_ins.mean(theta) - stand_ins.response.mean
            off = stand_ins.average(change**2) + 3 * stand_ins.average(change) ** 2
            if off < 2 * stand_ins.null_variance and theta @ theta < (_VAGUE * stand_ins.unit) ** 2:
                self._theta = theta
                self._dispersion = min(dispersion or math.inf, self._dispersion)

    def run(self, published: bool) -> Fit:
        """Spends all that the meters have left. Only a `published` fit measures the scatter for intervals."""
        main, budget, settled = self._source.main, self._source.main.left, False
        while True:
            aimed = self._aim()
            # The first steps are aimed worst, so they get least.
            most = min(_STEP_SHARES[1] * (0.4 + 0.3 * len(self._readings)), _STEP_SHARES[1])
            share = float(np.clip(aimed.noise / _ON_THE_WAY**2, _STEP_SHARES[0], most))
            if settled or main.left < (0.5 + share) * budget:
                if published and self._noisiness < _MINOR:
                    # θ is much further out than it will be, and an error in the curvature multiplies that.
                    lag = aimed.noise / (1 - main.left / budget) / (aimed.noise + self._d / self._precision.n)
                    self._precision = replace(self._precision, lag=2 * lag)
                    usual = math.sqrt(self._d * self._dispersion)
                    aimed = self._aim(tails.measure(main, self._mass, self._frame(aimed), usual))
                if published:
                    main.thinning = 1
                return self._fit(aimed, self._step(aimed, main.left, True, published)[0])
            measured, surprise = self._step(aimed, share * budget, False, False)
            settled = max(surprise, self._advance(aimed, measured["size"])) < 2.5 * _ON_THE_WAY

    def _aim(self, tail: tails.Tail | None = None) -> Aim:
        aiming = Aiming(self._source.model, self._stand_ins, self._theta, self._dispersion, self._precision)
        return aiming.best(tail)

    def _frame(self, aimed: Aim) -> Frame:
        stand_ins = self._stand_ins
        basis, theta = stand_ins.to_study_units @ aimed.basis, stand_ins.coefficients(self._theta)
        return Frame(stand_ins.cuts, basis, theta, self._weighting.top)

    def _measure(self, meter: Meter, n: float, aimed: Aim, parts: Parts, rho: float) -> dict[str, Noisy]:
        sums = StepSums(self._frame(aimed), aimed.limits, parts)
        return sums.unpack(*meter.measure(sums, rho), n * self._weighting.mean)

    def _blind_curvature(self, meter: Meter, aimed: Aim, rho: float) -> Curvature:
        measured = self._measure(meter, self._source.spare_n, aimed, Parts(0.0, 1.0, 0.0, 0.0), rho)
        return self._curvatures.correct(aimed, self._theta, measured["curvature"], blind=True)

    def _step(self, aimed: Aim, rho: float, last: bool, scatter: bool) -> tuple[dict[str, Noisy], float]:
        """Takes a reading. Returns what was measured, and how surprising the curvature was."""
        main, blind = self._source.main, self._blind
        # Where noise is most of the error, the scatter matters little, and may take little of the budget.
        overhead = self._misfit * (0.1 + 2 / (1 + 8 * self._noisiness))
        squares = overhead / max((2 - 2 / aimed.limits.lopsided) ** 2, overhead)
        matrix = scatter * (squares / 2 if blind else min(squares / 2, overhead))
        # On the way, the curvature matters as much as the gradient. At the end there is little way left.
        packed = 0.0 if blind else min(0.3 + self._noisiness, 1.0) if last else 2.0
        part = 1.0 if last else max(rho / main.left, _STEP_SHARES[1] / 2)
        measured = self._measure(
            main, self._source.n, aimed, Parts(1.0, packed, matrix, squares - matrix), rho
        )
        if blind:
            curvature = self._blind_curvature(blind, aimed, part * blind.left)
        else:
            curvature = self._curvatures.correct(aimed, self._theta, measured["curvature"], blind=False)
        seen = Seen(self._stand_ins, aimed.basis, self._theta)
        value, doubt, _ = self._curvatures.completed(curvature, seen, aimed, bool(blind), self._unlike)
        weights, reach = seen.limited(aimed.limits, aimed.dispersion)
        back, shares = np.linalg.inv(aimed.basis).astype(np.float64), seen.shares * weights * kept(reach)[0]
        # A sum over some of the rows differs from the sum over all as a sample does.
        thinned = math.sqrt(aimed.dispersion * (main.thinning - 1) / self._precision.n)
        gradient = Noisy(measured["gradient"].value, math.hypot(measured["gradient"].noise, thinned))
        self._readings.append(Reading(self._theta, back, gradient, value, doubt, seen, shares))
        return measured, curvature.surprise

    def _best_guess(self) -> Floats:
        """θ, drawn towards zero where noise hides it. That is the best place from which to take a step."""
        stand_ins, theta = self._stand_ins, self._theta
        moments = stand_ins.gram(np.ones(1))
        for _ in range(1 if stand_ins.family.conjugate else 2):
            usual = max((_USUAL * stand_ins.unit) ** 2, float(theta @ moments @ theta) / self._d)
            prior = moments / usual + np.diag(stand_ins.rarity) / (_VAGUE / 2 * stand_ins.unit) ** 2
            step = solve(stand_ins.family, self._readings, prior, theta).theta - theta
            # A curved link is only near enough straight over about one unit of η.
            theta = theta + step / max(stand_ins.bend(step), 1)
        return theta

    def _advance(self, aimed: Aim, size: Noisy) -> float:
        """Moves θ and the dispersion to their best guesses. Returns the largest change."""
        stand_ins, before = self._stand_ins, self._readings[-1]
        usual = stand_ins.average(before.seen.variance)
        dispersion, _, doubt = self._scatter(aimed, size)
        self._theta = self._best_guess()
        moved = stand_ins.average((stand_ins.mean(self._theta) - before.seen.mean) ** 2)
        # The step explains some of the residuals' variance. Taking off too much would clip them too hard.
        residual = max(dispersion * usual - moved, dispersion * usual * min(max(3 * doubt, 0.1), 0.7))
        shrunk = abs(math.log(residual / (self._dispersion * usual))) / 4
        self._dispersion = residual / stand_ins.usual_variance(self._theta)
        bent = stand_ins.bend(self._theta - before.theta)
        self._curvatures.widen(math.hypot(_DRIFT[0], _DRIFT[1] * bent))
        return max(math.sqrt(moved / residual), shrunk, bent / 2)

    def _scatter(self, aimed: Aim, size: Noisy) -> tuple[float, Floats, float]:
        """From the last gradients' mean square: the dispersion, their scatter, and the relative error."""
        seen = self._readings[-1].seen
        weights, reach = seen.limited(aimed.limits, aimed.dispersion)
        expected = aimed.dispersion * seen.gram(weights**2 * kept(reach)[1])
        # A design weight is in a gradient's square twice, and in the divisor once.
        expected *= self._weighting.mean * self._weighting.effect
        trace = max(float(np.trace(expected)), 1e-3 * size.noise)
        gain = 1 / (1 + (size.noise / trace / self._misfit) ** 2)
        error = size.noise / trace * math.sqrt(gain)
        ratio = float(positive(1 + gain * (size.value / trace - 1), error)[0])
        return ratio * aimed.dispersion, ratio * expected, error / ratio

    def _fit(self, aimed: Aim, measured: dict[str, Noisy]) -> Fit:
        """The sandwich. All steps read the same rows, so the last one's scatter stands for each one's."""
        stand_ins, near = self._stand_ins, self._best_guess()
        vague = (_VAGUE * stand_ins.unit) ** 2 / stand_ins.rarity
        theta, noise = solve(stand_ins.family, self._readings, np.diag(1 / vague), near)
        # The link's mean slope between there and the answer is its slope half way.
        near = near + (theta - near) / max(stand_ins.bend(theta - near), 2)
        theta, noise = solve(stand_ins.family, self._readings, np.diag(1 / vague), near)
        # Noise that raises the curvature also shrinks the error that is reported, so one side needs more.
        steps = noise / np.sqrt(np.diag(noise))
        steeper = stand_ins.steepening(near, steps)
        dispersion, scatter, _ = self._scatter(aimed, measured["size"])
        if "scatter" in measured:
            scatter, _ = blend(scatter, self._misfit / math.sqrt(2) * scatter, *measured["scatter"])
        # What the vague prior holds back is not moved by the sample either.
        believed = np.eye(self._d) - noise / vague
        bread = believed @ aimed.basis @ power(self._readings[-1].curvature, -1)
        sampling = bread @ scatter @ bread.T / self._mass
        bias = believed @ power(aimed.bias, 1) @ believed.T + steps * steeper @ steps.T
        doubt = self._curvatures.doubt
        return Fit(stand_ins, theta, noise, sampling, bias, vague, self._theta, near, doubt, dispersion)
