"""The operating system's limits on a serving process. Its children inherit them."""

import ctypes
import os
import platform
import resource
from contextlib import suppress
from pathlib import Path

# By variable: the same option's number for `mallopt`, and its value.
MALLOC = {
    "MALLOC_ARENA_MAX": (-8, 1),
    "MALLOC_MMAP_THRESHOLD_": (-3, 2**21),
    "MALLOC_TRIM_THRESHOLD_": (-1, 2**23),
}


def allow_many_files() -> None:
    """Each connection is a file, and the usual soft limit is 1,024."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def share_freed_memory() -> None:
    """For this process and its children, where glibc allocates.

    It would keep a heap for each thread, so that closing could not use what ingest had freed. And it would
    hand each chunk's temporaries back to the kernel, only to fault them in again for the next.
    """
    os.environ.update({name: str(value) for name, (_, value) in MALLOC.items()})
    if platform.libc_ver()[0] == "glibc":
        for option, value in MALLOC.values():
            ctypes.CDLL(None).mallopt(option, value)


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
