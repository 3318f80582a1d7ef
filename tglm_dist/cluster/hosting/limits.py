"""The operating system's limits on a serving process. Its children inherit them."""

import resource
from contextlib import suppress
from pathlib import Path


def allow_many_files() -> None:
    """Each connection is a file, and the usual soft limit is 1,024."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def forbid_core_dumps() -> None:
    """A dump would put answers and keys on a disk.

    Where Linux pipes dumps to a collector, it ignores every limit but one byte. Where that limit cannot be
    had, the filter still keeps the process's memory out of the dump.
    """
    _, hard = resource.getrlimit(resource.RLIMIT_CORE)
    limit = 1 if hard else 0
    resource.setrlimit(resource.RLIMIT_CORE, (limit, limit))
    with suppress(OSError):
        Path("/proc/self/coredump_filter").write_text("0")
