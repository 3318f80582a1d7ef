"""Whole rounds on a throwaway cluster, with one enrolled agent for each row."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from tglm_dist.errors import InputError, TglmError
from tglm_dist.lab.fleet import Fleet, Progress
from tglm_dist.lab.throwaway import throwaway_cluster
from tglm_dist.mechanism.payments import earnings, expected
from tglm_dist.mechanism.prior import first_prior
from tglm_dist.protocol.documents import Release
from tglm_dist.study.rows import Floats, clamp
from tglm_dist.study.study import Study


def simulate(
    study: Study, rows: Floats, rounds: int, progress: Progress
) -> Iterator[tuple[Release, NDArray[np.int64]]]:
    """Each round's release, and each row's payment in millionths as its own receipt gave it."""
    least, most = study.rounds.min_reports, study.rounds.max_reports
    if not least <= len(rows) <= most:
        raise InputError(
            f"there are {len(rows):,} rows, and a round of this study takes {least:,} to {most:,} reports; "
            "change min_reports or max_reports under [rounds]"
        )
    # Rounds here close when every row is in, not by the clock.
    study = study.model_copy(
        update={"rounds": study.rounds.model_copy(update={"duration": None, "every": None})}
    )
    progress("Starting a cluster", 0, None)
    with (
        throwaway_cluster(lifetime_epsilon=1e6) as server,
        Fleet(server.folder, server.folder.with_name("fleet"), progress=progress) as fleet,
    ):
        progress("Starting a cluster", 1, 1)
        operator = fleet.operator
        operator.create_study(study)
        for _ in range(rounds):
            round_id = operator.open_round(study.name).round_id
            fleet.enrol(len(rows))
            accepted = fleet.submit(round_id, rows)
            if not accepted.all():
                raise TglmError(f"the cluster refused some reports: {fleet.stages['submit'].outcomes}")
            progress("Fitting and paying", 0, None)
            release = operator.release(study.name, operator.close_round(study.name).round)
            progress("Fitting and paying", 1, 1)
            yield release, fleet.collect(round_id, rows, accepted)
        if problems := operator.verify_ledger().problems:
            raise TglmError(f"the ledger does not reconcile: {problems[0]}")


def before_the_draw(study: Study, release: Release, rows: Floats) -> NDArray[np.int64]:
    """What each row earned in a first round, in millionths, on average over its group and any lottery."""
    prior, rows = first_prior(study), clamp(study, rows)
    each = [expected(study, earnings(study, prior, release, group, rows)) for group in (0, 1)]
    return np.asarray(np.rint(np.mean(each, axis=0)), dtype=np.int64)
