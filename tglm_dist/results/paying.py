"""What `fit` keeps of a round, to say what its agents would get for other reports. It is not private."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tglm_dist.errors import InputError
from tglm_dist.mechanism.estimate import Estimate
from tglm_dist.mechanism.payments import expected_payments
from tglm_dist.mechanism.prior import Prior
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study
from tglm_dist.tables.reader import read_rows


@dataclass(frozen=True, eq=False)
class Paying:
    prior: Prior
    groups: NDArray[np.int64]
    # The fitted responses, which spot checks take as true. Empty if the study has none.
    truths: Floats
    # How the fitted table was read. The second are for files alone.
    options: dict[str, Any]
    file_options: dict[str, Any]

    def pay(self, study: Study, estimate: Estimate, data: object) -> Floats:
        options = self.options | (self.file_options if isinstance(data, str | PathLike) else {})
        rows = read_rows(study, data, **options).rows
        if len(rows) != len(self.groups):
            raise InputError(
                f"the round had {len(self.groups):,} reports, and this table has {len(rows):,}; "
                "give a row for each of the same respondents, in the same order"
            )
        return expected_payments(study, self.prior, estimate, self.groups, rows, self.truths)
