"""One serving process: the store, then Ray, then the gateway."""

import hashlib
import os
import resource
import signal
import socket
import sys
from contextlib import closing, suppress
from importlib.metadata import version

import uvloop

from tglm_dist.cluster.hosting.folder import Folder
from tglm_dist.cluster.hosting.launcher import running_ray
from tglm_dist.cluster.logs import logging_all_output
from tglm_dist.errors import InputError
from tglm_dist.protocol import addresses


def serve(folder: Folder, ready: str) -> None:
    """Takes over the process, and must run on its main thread. The line `ready` is all that stdout gets."""
    os.umask(0o077)
    allow_many_files()
    # The store's threads need the interpreter back after every row, and by default wait 5 ms for it.
    sys.setswitchinterval(0.0005)
    for name in ("listen", "operator_listen", "metrics_listen"):
        _check_free(name, getattr(folder.settings, name))
    # Gateways share actors only when they have the same keys, store and code.
    identity = f"{folder.key.signing_key.hex()} {folder.database_url} {version('tglm-dist')}"
    namespace = f"tglm-{hashlib.sha256(identity.encode()).hexdigest()[:16]}"
    with (
        suppress(KeyboardInterrupt),
        logging_all_output() as stdout,
        closing(folder.open_store()) as database,
        running_ray(folder.settings.ray_address, namespace),
    ):
        from tglm_dist.cluster.actors.worker import collect_garbage_rarely
        from tglm_dist.cluster.gateway.server import run_gateway

        collect_garbage_rarely()
        _take_turns()
        uvloop.run(run_gateway(folder, database, lambda: print(ready, file=stdout, flush=True)))
        # All that is left is to stop Ray, which a second signal must not cut short.
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, signal.SIG_IGN)


def allow_many_files() -> None:
    """Each connection is a file, and the usual soft limit is 1,024."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def _take_turns() -> None:
    """On busy cores gRPC's poller preempts the event loop about twice a call, only to queue work for it.

    Threads that start from here on wait for their turn when they wake, and keep their share of the CPU.
    """
    if sys.platform == "linux" and os.sched_getscheduler(0) == os.SCHED_OTHER:
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def _check_free(name: str, address: str) -> None:
    host, port = addresses.split(address)
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        raise InputError(
            f"cannot listen on {address} ({os.strerror(error.errno or 0)}); stop what is using it, "
            f"or change `{name}` in settings.toml"
        ) from None
