"""A round in one line of JSON, for experiments. It holds payments, so it is never part of a release."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tglm_dist.mechanism.estimate import Estimate
from tglm_dist.study.money import MILLION

_FIELDS = {"n", "coefficients", "privacy", "std_errors", "intervals", "warnings", "unreliable", "cut"}


def summary(estimate: Estimate, amounts: NDArray[np.int64]) -> dict[str, Any]:
    """amounts: every payment, in millionths. The summary gives them in the currency."""
    paid = len(amounts) > 0
    payments = {
        "count": len(amounts),
        "min": int(amounts.min()) / MILLION if paid else None,
        "max": int(amounts.max()) / MILLION if paid else None,
        "total": int(amounts.sum()) / MILLION,
    }
    line = estimate.model_dump(mode="json", include=_FIELDS)
    if estimate.answered is not None:
        line["answered"] = estimate.answered
    if estimate.models:
        shown = _FIELDS | {"answered"}
        line["models"] = {
            name: fit.model_dump(mode="json", include=shown) for name, fit in estimate.models.items()
        }
    if estimate.summaries:
        line |= estimate.model_dump(mode="json", include={"summaries"})
    return line | {"payments": payments}
