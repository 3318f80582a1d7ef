"""Starting or joining Ray, so that it calls nobody, writes nothing in the user's home and leaves nothing."""

import logging
import os
import secrets
import signal
import site
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

import psutil

from tglm_dist.cluster.hosting.scratch import remove_scratch, scratch_folder
from tglm_dist.cluster.logs import log_failure
from tglm_dist.errors import InputError, UnavailableError
from tglm_dist.protocol import addresses

# It only ever holds micro-batches on their way. Ray's default is a third of the machine's memory.
_OBJECT_STORE_BYTES = 200 * 2**20
# What PostgreSQL's client library looks for in the user's home: passwords, certificates and services.
_POSTGRESQL_FILES = (".pgpass", ".postgresql", ".pg_service.conf")


def quiet_environment(home: Path, *, loopback: bool) -> dict[str, str]:
    """What every Ray process needs in its environment. deploy/ sets the same."""
    # Without this file Ray asks three cloud metadata addresses where it is, even with usage stats off.
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    return {
        "HOME": str(home),
        # Packages installed for the user are found through the real home.
        "PYTHONUSERBASE": site.getuserbase(),
        # Python then imports nothing from the folder that it was started in.
        "PYTHONSAFEPATH": "1",
        # Under `uv run`, Ray would copy that folder, keys and all, and run the actors in the copy.
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
        "RAY_USAGE_STATS_ENABLED": "0",
        # `ray start` reports that usage stats are off. This sends the report to a closed local port.
        "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
        # Despite its name, this is what keeps Ray on loopback on Linux too.
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0" if loopback else "1",
        "RAY_AUTH_MODE": "token",
        # Ray's default of 15 starves the actors on a busy machine, while agents wait for them.
        "RAY_worker_niceness": "0",
        # Actors' log lines reach ours unchanged.
        "RAY_DEDUP_LOGS": "0",
        "RAY_DISABLE_WORKER_LOG_PREFIX": "1",
    }


def kill_all(processes: list[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    psutil.wait_procs(processes, 0.2)


@contextmanager
def running_ray(ray_address: str, namespace: str, cpus: int = 0) -> Iterator[None]:
    """Embeds Ray, or joins the head at `ray_address`. Takes over the environment, signals and children.

    `cpus` is what the joining node offers. A gateway's offers none, so that no shard lands on it.
    If Ray is lost, the process exits with status 1.
    """
    if "ray" in sys.modules:
        raise RuntimeError("Ray reads its settings on import, so the launcher has to come first")
    if ray_address and not (os.environ.get("RAY_AUTH_TOKEN") or os.environ.get("RAY_AUTH_TOKEN_PATH")):
        raise InputError(
            "whoever reaches Ray can run code, so joining it needs its token; "
            "set RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH"
        )
    node_ip = _own_ip(ray_address) if ray_address else "127.0.0.1"
    with scratch_folder() as scratch:
        # Ray's start cannot be unwound from an arbitrary point, so a signal during it ends the process.
        _on_stop(lambda *_: _abandon(scratch, 0))
        for name in _POSTGRESQL_FILES:
            if os.path.exists(original := os.path.expanduser(f"~/{name}")):
                Path(scratch, name).symlink_to(os.path.abspath(original))
        os.environ.update(quiet_environment(Path(scratch), loopback=addresses.is_loopback(node_ip)))
        # Micro-batches then travel with their calls, and not through the object store's shared memory.
        os.environ.update(RAY_max_direct_call_object_size=str(4 * 2**20))
        if not ray_address:
            os.environ["RAY_AUTH_TOKEN"] = secrets.token_hex(32)
        # Ray would put two handlers of its own on SIGTERM, one in C++ and one in Python.
        os.environ["RAY_DISABLE_FAILURE_SIGNAL_HANDLER"] = "1"
        import ray

        ray._private.utils.set_sigterm_handler = lambda sigterm_handler: None
        try:
            if ray_address:
                _join(ray_address, node_ip, scratch, namespace, cpus)
            else:
                _embed(scratch, namespace)
            with _exiting_if_ray_is_lost(scratch):
                _on_stop(signal.default_int_handler)
                yield
        finally:
            # A second signal must not cut this short.
            _on_stop(signal.SIG_IGN)
            children = psutil.Process().children(recursive=True)
            ray.shutdown()
            kill_all(children)


def _on_stop(handler: Any) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, handler)


def _abandon(scratch: str, status: int) -> NoReturn:
    """Ends Ray and this process at once. That is safe: nothing is acknowledged before it is in the store."""
    try:
        # Each is paused first, or it could start another that would outlive it and write to the folder.
        paused: set[psutil.Process] = set()
        while running := set(psutil.Process().children(recursive=True)) - paused:
            for process in running:
                with suppress(psutil.NoSuchProcess):
                    process.suspend()
            paused |= running
        kill_all(list(paused))
        remove_scratch(scratch)
    finally:
        os._exit(status)


@contextmanager
def _exiting_if_ray_is_lost(scratch: str) -> Iterator[None]:
    """A process cannot join Ray twice, so its supervisor has to start another.

    Our node ends when the head is gone or has been replaced. Calls on actors would then wait for ever, and
    so would a drain.
    """
    vital, leaving = [], threading.Event()
    for child in psutil.Process().children():
        with suppress(psutil.NoSuchProcess):
            if child.name() in ("raylet", "gcs_server"):
                vital.append(child)

    def watch() -> None:
        while vital and all(map(is_running, vital)):
            if leaving.wait(0.5):
                return
        log_failure("ray_lost", UnavailableError("Ray stopped or its head is gone; start `tglm serve` again"))
        _abandon(scratch, 1)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        leaving.set()
        watcher.join()


def is_running(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _own_ip(ray_address: str) -> str:
    """This machine's address as the head sees it."""
    try:
        with socket.create_connection(addresses.split(ray_address), 10) as probe:
            return str(probe.getsockname()[0])
    except OSError as error:
        raise UnavailableError(f"no Ray head answers at {ray_address} ({error}); check ray_address") from None


def _job() -> Any:
    """Ray puts the driver's current folder first on every worker's import path, and has no switch for it."""
    from ray.job_config import JobConfig

    class NoPaths(JobConfig):
        def _get_proto_job_config(self) -> Any:
            self._py_driver_sys_path = []
            return super()._get_proto_job_config()  # type: ignore[no-untyped-call]

    return NoPaths()


def _embed(scratch: str, namespace: str) -> None:
    import ray

    try:
        ray.init(
            "local",
            namespace=namespace,
            job_config=_job(),
            # Actors ask for a hundredth of a CPU each, only to stay off gateways' nodes.
            num_cpus=3,
            num_gpus=0,
            object_store_memory=_OBJECT_STORE_BYTES,
            include_dashboard=False,
            logging_level=logging.ERROR,
            _temp_dir=scratch,
        )
    except Exception as error:
        raise UnavailableError(
            f"Ray did not start ({_cause(error)}); check any RAY_* variables, or retry on a quieter machine"
        ) from None


def _cause(error: Exception) -> str:
    return str(error).strip().partition("\n")[0][:200]


def _join(ray_address: str, node_ip: str, scratch: str, namespace: str, cpus: int) -> None:
    """A driver needs a Ray node on its own machine, so this starts one.

    `ray start --address` cannot stay on loopback, and would outlive us. These are the calls that it makes.
    They are not public, which is why pyproject.toml pins Ray's minor version.
    """
    import ray
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    parameters = RayParams(
        gcs_address=ray_address,
        node_ip_address=node_ip,
        temp_dir=scratch,
        num_cpus=cpus,
        num_gpus=0,
        object_store_memory=_OBJECT_STORE_BYTES,
        # Any free port, so that several nodes can share a machine.
        dashboard_agent_listen_port=0,
    )
    try:
        Node(parameters, head=False, shutdown_at_exit=False, spawn_reaper=True)
        ray.init(
            ray_address,
            namespace=namespace,
            job_config=_job(),
            logging_level=logging.ERROR,
            _node_ip_address=node_ip,
            # Picks our node from the others on this machine.
            _temp_dir=scratch,
        )
    except Exception as error:
        raise UnavailableError(
            f"could not join Ray at {ray_address} ({_cause(error)}); check its token, its TLS and its version"
        ) from None
