"""A round on a throwaway cluster, with one real respondent in a browser and a synthetic crowd."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tglm_dist.lab.fleet import Fleet
from tglm_dist.lab.throwaway import throwaway_cluster
from tglm_dist.protocol.documents import Release
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study


class WebDemo:
    """`link` works for as long as the cluster runs."""

    def __init__(self, fleet: Fleet, study: Study, cluster: Path) -> None:
        self.cluster = cluster
        self._fleet, self._operator, self._study = fleet, fleet.operator, study.name
        self._operator.create_study(study)
        self._round_id = self._operator.open_round(study.name).round_id
        self.link = self._operator.invite(["you"], link_to=study.name)[0].link or ""

    def await_answer(self, crowd: int) -> None:
        self._fleet.enrol(crowd)  # While the respondent reads.
        while not self._operator.round(self._study).reports:
            time.sleep(0.3)

    def finish(self, rows: Floats) -> Release:
        self._fleet.submit(self._round_id, rows)
        return self._operator.release(self._study, self._operator.close_round(self._study).round)


@contextmanager
def web_demo(study: Study, crowd: int) -> Iterator[WebDemo]:
    rounds = study.rounds.model_copy(update={"max_reports": crowd + 1, "duration": None, "every": None})
    with throwaway_cluster() as server, Fleet(server.folder, server.folder.with_name("fleet")) as fleet:
        yield WebDemo(fleet, study.model_copy(update={"rounds": rounds}), server.folder)
