"""All that one console holds while it runs. None of it is needed after a restart."""

import secrets
import threading
from collections import OrderedDict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from tglm_dist.console.clusters import Cluster
from tglm_dist.console.drafts import Drafts
from tglm_dist.console.jobs import Jobs

_MOST_HELD = 500


class Download(NamedTuple):
    name: str
    content: bytes


class Desk:
    def __init__(self, folder: Path, cluster: Path | None, secret: str) -> None:
        # What every address starts with.
        self.root = f"/{secret}"
        self.drafts, self.cluster, self.jobs = Drafts(folder), Cluster(folder, cluster), Jobs()
        # For the next page that is shown.
        self.notices: list[str] = []
        # By file, what its import left out.
        self.imports: dict[str, object] = {}
        self._held: OrderedDict[str, Download | Callable[[], Download]] = OrderedDict()
        self._lock = threading.Lock()

    def hold(self, file: Download | Callable[[], Download]) -> str:
        """Links and payouts wait in memory, so that no copy is left on the disk. Returns its token."""
        with self._lock:
            self._held[token := secrets.token_hex(8)] = file
            if len(self._held) > _MOST_HELD:
                self._held.popitem(last=False)
        return token

    def held(self, token: str) -> Download | None:
        file = self._held.get(token)
        return file() if callable(file) else file

    def close(self) -> None:
        self.jobs.stop()
        self.cluster.close()
