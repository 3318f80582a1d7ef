"""The margins that other ways of asking would give, for a large sample from one population."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from tglm_dist.lab.planning.samples import plain_fit
from tglm_dist.lab.planning.variants import alone
from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.pooling import Z_95
from tglm_dist.mechanism.prior import from_scaled, scaling
from tglm_dist.study.models import Model
from tglm_dist.study.rows import Floats, complete, design, offsets, relative_weights
from tglm_dist.study.study import Study


@dataclass(frozen=True)
class Baselines:
    """Margins (d,) for one respondent. For n they are divided by √n. NaN where the rows say nothing."""

    # A direct question, answered truthfully: maximum likelihood, with the HC0 sandwich.
    direct: Floats
    # Randomized response, at the ε that the study gives the response. None unless that is a yes or no.
    randomized: Floats | None


def response_epsilon(study: Study, model: Model) -> float | None:
    if study.privacy is None:
        return None
    return study.privacy.sensitive_epsilon if model.response.at in study.marked else study.privacy.epsilon


def baselines(study: Study, model: Model, rows: Floats, cut: Mapping[str, tuple[float, float]]) -> Baselines:
    """`cut` is as a release has it. A release fits the cut columns, so the comparison is with those."""
    kept = complete(model, rows).copy()
    for at, question in enumerate(study.questions):
        if question.name in cut:
            kept[:, at] = kept[:, at].clip(*cut[question.name])
    # These rows are in the subset, even if the cut has moved an answer out of it.
    own = alone(study, replace(model, subset=None))
    (x, y), (shift, scale), family = design(model, kept), scaling(own), family_of(model)
    mean = family.fitted_mean(x @ plain_fit(own, kept) + offsets(model, kept), *model.response.bounds)
    z, slope = (x - shift) / scale, family.variance(mean)
    counts = relative_weights(model.weight, kept)

    def margins(information: Floats, squares: Floats) -> Floats:
        """The sandwich, from each row's weight in its bread and in its meat."""
        information, squares = counts * information, counts**2 * squares
        gram = z.T @ (z * information[:, None])
        bread = np.linalg.pinv(gram, 1e-12, hermitian=True)
        covariance = from_scaled(own, from_scaled(own, bread @ (z.T @ (z * squares[:, None])) @ bread).T)
        known = (np.diag(bread @ gram) > 1 - 1e-6) & (np.diag(covariance) > 1e-20 / scale**2)
        return np.where(known, Z_95 * np.sqrt(np.abs(np.diag(covariance)) * len(rows)), np.nan)

    epsilon, randomized = response_epsilon(study, model), None
    if epsilon and model.outcome.binary:
        # The answer is kept with chance e^ε / (1 + e^ε) and turned otherwise, which is the best ε-DP device.
        signal = math.tanh(epsilon / 2)
        yes = 0.5 + signal * (mean - 0.5)
        information = (signal * slope) ** 2 / (yes * (1 - yes))
        randomized = margins(information, information)
    return Baselines(margins(slope, (y - mean) ** 2), randomized)
