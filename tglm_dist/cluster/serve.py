"""One serving process: the store, then Ray, then the gateway."""

import hashlib
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from importlib.metadata import version

import uvloop

from tglm_dist.cluster.hosting.folder import Folder
from tglm_dist.cluster.hosting.launcher import running_ray
from tglm_dist.cluster.hosting.limits import allow_many_files, forbid_core_dumps, share_freed_memory
from tglm_dist.cluster.logs import describe, log_failure, logging_all_output
from tglm_dist.errors import InputError, UnavailableError
from tglm_dist.protocol import addresses
from tglm_dist.store.database import Database

# From when Ray is up: a start that takes the first is examined, and one that takes the second is given up.
SLOW_SECONDS = 20
START_SECONDS = 150


def serve(folder: Folder, ready: str) -> None:
    """Takes over the process, and must run on its main thread. The line `ready` is all that stdout gets."""
    os.umask(0o077)
    forbid_core_dumps()
    allow_many_files()
    share_freed_memory()
    # The store's threads need the interpreter back after every row, and by default wait 5 ms for it.
    sys.setswitchinterval(0.0005)
    for name in ("listen", "operator_listen", "metrics_listen"):
        _check_free(name, getattr(folder.settings, name))
    page_obstacle = _page_obstacle(folder.settings.web_listen)
    with_page = bool(folder.settings.web_listen) and not page_obstacle
    # Gateways share actors only when they have the same keys, store and code.
    identity = f"{folder.key.latest_signing_key.hex()} {folder.database_url} {version('tglm-dist')}"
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
        if page_obstacle:
            log_failure("page_not_served", page_obstacle)
        with _ending_a_hopeless_start(database) as started:

            def on_ready() -> None:
                started()
                print(ready, file=stdout, flush=True)

            uvloop.run(run_gateway(folder, database, with_page, on_ready))
            # All that is left is to stop Ray, which a second signal must not cut short.
            for number in (signal.SIGTERM, signal.SIGINT):
                signal.signal(number, signal.SIG_IGN)


@contextmanager
def _ending_a_hopeless_start(database: Database) -> Iterator[Callable[[], None]]:
    """Left alone, the gateway would wait for its store and its actors for ever."""
    over, causes = threading.Event(), []

    def watch() -> None:
        give_up = time.monotonic() + START_SECONDS
        if over.wait(SLOW_SECONDS):
            return
        cause = _obstacle(database, give_up)
        if not over.wait(0 if cause else give_up - time.monotonic()):
            causes.append(cause or f"it was not ready in {START_SECONDS} s; see the log above")
            os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()
    try:
        with suppress(KeyboardInterrupt):
            yield over.set
    finally:
        over.set()
    if causes:
        raise UnavailableError(f"the cluster cannot start: {causes[0]}")


def _obstacle(database: Database, give_up: float) -> str | None:
    import ray

    def load_the_actors() -> str | None:
        """Sent whole, so it runs even on a node that lacks this package."""
        try:
            import tglm_dist.cluster.actors.coordinator
            import tglm_dist.cluster.actors.shard  # noqa: F401
        except Exception as error:
            # No secret has reached this process, so the text is safe.
            return f"{type(error).__name__}: {error}"
        return None

    try:
        with database.read():
            pass
        trial = ray.remote(num_cpus=0.01, max_retries=1)(load_the_actors).remote()
        failure = ray.get(trial, timeout=max(give_up - time.monotonic(), 1))
    except ray.exceptions.GetTimeoutError:
        return "no Ray node took its actors; start a worker that has CPUs, and check that it can be reached"
    except Exception as error:
        return describe(error)
    return failure and f"a Ray node cannot load the actors ({failure}); install this same tglm on every node"


def _take_turns() -> None:
    """On busy cores gRPC's poller preempts the event loop about twice a call, only to queue work for it.

    Threads that start from here on wait for their turn when they wake, and keep their share of the CPU.
    """
    if sys.platform == "linux" and os.sched_getscheduler(0) == os.SCHED_OTHER:
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def _page_obstacle(address: str) -> InputError | None:
    try:
        if address:
            _check_free("web_listen", address)
    except InputError as error:
        # A further gateway on one machine, with its own ports for all but the page, leaves that to the first.
        if "TGLM_LISTEN" not in os.environ or "TGLM_WEB_LISTEN" in os.environ:
            raise
        return error
    return None


def _check_free(name: str, address: str) -> None:
    host, port = addresses.split(address)
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        raise InputError(
            f"cannot listen on {address} ({os.strerror(error.errno or 0)}); stop what is using it, "
            f"or change `{name}` in settings.toml"
        ) from None
