"""Tests and predictions from a release's coefficients and covariance. They cost no privacy."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from tglm_dist.errors import InputError
from tglm_dist.mechanism.estimate import Regression
from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.prior import as_vector
from tglm_dist.study.models import Model
from tglm_dist.study.rows import Floats, design, offsets

_LONGEST = 20_000


def quantile(alpha: float) -> float:
    if not 1e-12 < alpha < 1:
        raise InputError("alpha must be between 0 and 1, such as 0.05 for 95% intervals")
    return NormalDist().inv_cdf(1 - alpha / 2)


@dataclass(frozen=True, eq=False)
class Contrasts:
    """z tests, one for each row, under statsmodels' names."""

    effect: Floats
    sd: Floats
    tvalue: Floats
    pvalue: Floats
    unreliable: list[str]
    """For each row, why it cannot be trusted. It is empty if it can be."""

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """The ends of each row's interval."""
        return self.effect[:, None] + quantile(alpha) * np.outer(self.sd, [-1, 1])

    def summary_frame(self, alpha: float = 0.05) -> Any:
        """All of these as a pandas frame."""
        import pandas

        names = ["coef", "std err", "z", "P>|z|", "Conf. Int. Low", "Conf. Int. Upp."]
        cells = np.column_stack([self.effect, self.sd, self.tvalue, self.pvalue, self.conf_int(alpha)])
        index = [f"c{at}" for at in range(len(cells))]
        return pandas.DataFrame(cells, index, names).assign(unreliable=self.unreliable)

    def __repr__(self) -> str:
        return str(self.summary_frame().to_string())


@dataclass(frozen=True)
class Wald:
    """A χ² test of all rows together, under statsmodels' names."""

    statistic: float
    pvalue: float
    df_denom: int
    unreliable: str


class Inference:
    """One model's coefficients θ (d,), taken as normal with their released covariance (d, d)."""

    def __init__(self, model: Model, fit: Regression) -> None:
        if fit.covariance is None:
            raise InputError(
                "this release has no standard errors, so it has no tests or intervals; "
                'for the next round, use mechanism = "newton"'
            )
        self.model, self.fit = model, fit
        self.theta, self.covariance = as_vector(model, fit.coefficients), np.array(fit.covariance)

    def t_test(self, hypotheses: object) -> Contrasts:
        matrix, values = _constraints(self.model.coefficient_names, hypotheses)
        return self.contrasts(matrix @ self.theta, matrix, values)

    def wald_test(self, hypotheses: object) -> Wald:
        from scipy.stats import chi2

        matrix, values = _constraints(self.model.coefficient_names, hypotheses)
        # In standard errors, so that a term's unit cannot decide the rank.
        errors = self._errors(matrix)
        scaled, gaps = matrix / errors[:, None], (matrix @ self.theta - values) / errors
        correlations = scaled @ self.covariance @ scaled.T
        solved, _, rank, _ = np.linalg.lstsq(correlations, gaps, rcond=1e-12)
        if np.linalg.norm(correlations @ solved - gaps) > 1e-3 * (1 + np.linalg.norm(gaps)):
            raise InputError("the hypotheses contradict one another; drop one")
        statistic = float(gaps @ solved)
        return Wald(
            statistic, float(chi2.sf(statistic, rank)), int(rank), self._doubt(abs(matrix).sum(axis=0))
        )

    def contrasts(self, effects: Floats, gradients: Floats, nulls: Floats | float = 0.0) -> Contrasts:
        """Of functions of θ, from their values (m,) and gradients (m, d)."""
        from scipy.stats import norm

        errors = self._errors(gradients)
        with np.errstate(all="ignore"):
            z = (effects - nulls) / errors
        return Contrasts(effects, errors, z, 2 * norm.sf(abs(z)), list(map(self._doubt, gradients)))

    def means(self, rows: Floats) -> tuple[Floats, Floats]:
        """Each row's mean response (m,), and its gradient in θ (m, d)."""
        x, family = design(self.model, rows)[0], family_of(self.model)
        means = family.mean(x @ self.theta + offsets(self.model, rows))
        return means, x * np.reshape(family.variance(means), (-1, 1))

    def predictions(self, rows: Floats) -> Mapping[str, object]:
        """The interval is made on the link's scale, so that a probability's stays between 0 and 1."""
        x, family = design(self.model, rows)[0], family_of(self.model)
        eta, reach = x @ self.theta + offsets(self.model, rows), quantile(0.05) * self._errors(x)
        means, gradients = self.means(rows)
        return {
            "mean": means,
            "mean_se": self._errors(gradients),
            "mean_ci_lower": family.mean(eta - reach),
            "mean_ci_upper": family.mean(eta + reach),
            "unreliable": list(map(self._doubt, x)),
        }

    def _errors(self, gradients: Floats) -> Floats:
        return np.asarray(np.sqrt(np.maximum(np.sum(gradients @ self.covariance * gradients, axis=1), 0)))

    def _doubt(self, gradient: Floats) -> str:
        names = zip(self.model.coefficient_names, gradient, strict=True) if self.fit.unreliable else ()
        flagged = [name for name, weight in names if weight and name in self.fit.unreliable]
        return f"It rests on {', '.join(flagged)}, which cannot be relied on." if flagged else ""


def _constraints(names: Sequence[str], hypotheses: object) -> tuple[Floats, Floats]:
    """R (m, d) and q (m,) of Rθ = q, from text, a list of texts, R, or the pair (R, q)."""
    if isinstance(hypotheses, list | tuple) and hypotheses and all(isinstance(h, str) for h in hypotheses):
        hypotheses = ", ".join(hypotheses)
    if isinstance(hypotheses, str):
        hypotheses = _parsed(names, hypotheses)
    try:
        given, nulls = (
            hypotheses if isinstance(hypotheses, tuple) and len(hypotheses) == 2 else (hypotheses, 0)
        )
        matrix = np.atleast_2d(np.asarray(given, float))
        values = np.broadcast_to(np.asarray(nulls, float).ravel(), len(matrix))
    except (ValueError, TypeError):
        matrix = values = np.empty(0)
    if matrix.shape[1:] != (len(names),) or not (matrix.size and np.isfinite([*matrix.flat, *values]).all()):
        raise InputError(
            f"give hypotheses such as '{names[-1]} = 0', or a matrix R or a pair (R, q) of finite numbers, "
            f"where R has a column for each of the {len(names)} coefficients"
        )
    if not matrix.any(axis=1).all():
        raise InputError("a hypothesis has no coefficient left in it; drop it")
    return matrix, values


def _parsed(names: Sequence[str], text: str) -> tuple[Floats, Floats]:
    from formulaic.errors import FormulaicError  # type: ignore[import-untyped]
    from formulaic.utils.constraints import LinearConstraints  # type: ignore[import-untyped]

    # A name can hold brackets, signs and spaces, so the parser is given plain ones in their places.
    plain = {name: f"θ{at}" for at, name in enumerate(names)}
    either = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    swapped = re.sub(rf"(?<![\w.])({either})(?![\w.])", lambda name: plain[name[0]], text[:_LONGEST])
    try:
        if len(text) <= _LONGEST:
            found = LinearConstraints.from_spec(swapped, variable_names=list(plain.values()))
            return np.asarray(found.constraint_matrix, float), np.asarray(found.constraint_values, float)
    except (
        FormulaicError,
        ArithmeticError,
        AttributeError,
        LookupError,
        RuntimeError,
        TypeError,
        ValueError,
    ):
        pass
    listed = ", ".join(names[:40]) + ", …" * (len(names) > 40)
    raise InputError(
        f"{text[:80]!r} cannot be read; write equations such as '{names[-1]} = 0', with commas between "
        f"them, that are linear in {listed}"
    )
