"""A control group that gives the commands run in it a small machine's memory, and no swap. It needs root."""

import os
import shutil
import time
from contextlib import contextmanager, suppress
from pathlib import Path

_ROOT = Path("/sys/fs/cgroup")
# Ray sizes itself by the group that is mounted at the top, as it would be in a container.
_ENTER = 'echo $$ >"$1/cgroup.procs" && mount --bind "$1" "$2" && shift 2 && exec "$@"'


class MemoryCap:
    def __init__(self, group, top):
        self._group = group
        self.prefix = [shutil.which("unshare"), "--mount", "sh", "-c", _ENTER, "capped", str(group), str(top)]

    def processes(self):
        return [int(pid) for pid in (self._group / "cgroup.procs").read_text().split()]

    def kills(self):
        """How many processes the kernel has ended for want of memory."""
        files = (self._group / name for name in ("memory.oom_control", "memory.events"))
        lines = next(file for file in files if file.exists()).read_text().splitlines()
        return int(dict(line.split() for line in lines)["oom_kill"])


@contextmanager
def memory_cap(limit):
    own = dict(line.split(":")[1:] for line in Path("/proc/self/cgroup").read_text().splitlines())
    if "memory" in own:
        top, limits = _ROOT / "memory", {"memory.limit_in_bytes": limit, "memory.swappiness": 0}
        parent = top / own["memory"].lstrip("/")
    else:
        # In version 2, a group that holds processes cannot limit its children.
        top, parent, limits = _ROOT, _ROOT, {"memory.max": limit, "memory.swap.max": 0}
    group = parent / f"tglm-bench-{os.getpid()}"
    group.mkdir()
    cap = MemoryCap(group, top)
    try:
        for name, value in limits.items():
            (group / name).write_text(str(value))
        yield cap
    finally:
        for _ in range(100):
            with suppress(OSError):
                group.rmdir()
                break
            time.sleep(0.1)
