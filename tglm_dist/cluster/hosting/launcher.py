"""Starting or joining Ray, so that it calls nobody, writes nothing in the user's home and leaves nothing."""

import logging
import os
import secrets
import shutil
import site
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from tglm_dist.cluster.logs import log_failure
from tglm_dist.errors import InputError, UnavailableError
from tglm_dist.protocol import addresses

# It only ever holds micro-batches on their way. Ray's default is a third of the machine's memory.
_OBJECT_STORE_BYTES = 200 * 2**20


def quiet_environment(home: Path, *, loopback: bool) -> dict[str, str]:
    """What every Ray process needs in its environment. deploy/ sets the same."""
    # Without this file Ray asks three cloud metadata addresses where it is, even with usage stats off.
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    return {
        "HOME": str(home),
        # Packages installed for the user are found through the real home.
        "PYTHONUSERBASE": site.getuserbase(),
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


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """Ray puts sockets in it, and a socket's path has at most 107 bytes."""
    parent = tempfile.gettempdir()
    return tempfile.TemporaryDirectory("", "tglm-", parent if len(parent) <= 20 else "/tmp", True)


def kill_all(processes: list[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    psutil.wait_procs(processes, 0.2)


@contextmanager
def running_ray(ray_address: str, namespace: str, cpus: int = 0) -> Iterator[None]:
    """Embeds Ray, or joins the head at `ray_address`. Takes over the environment and the children.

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
        os.environ.update(quiet_environment(Path(scratch), loopback=addresses.is_loopback(node_ip)))
        # Micro-batches then travel with their calls, and not through the object store's shared memory.
        os.environ.update(RAY_max_direct_call_object_size=str(4 * 2**20))
        if not ray_address:
            os.environ["RAY_AUTH_TOKEN"] = secrets.token_hex(32)
        import ray

        try:
            if ray_address:
                _join(ray_address, node_ip, scratch, namespace, cpus)
            else:
                _embed(scratch, namespace)
            with _exiting_if_ray_is_lost(scratch):
                yield
        finally:
            children = psutil.Process().children(recursive=True)
            ray.shutdown()
            kill_all(children)


@contextmanager
def _exiting_if_ray_is_lost(scratch: str) -> Iterator[None]:
    """A process cannot join Ray twice, so its supervisor has to start another.

    Our node ends when the head is gone or has been replaced. Calls on actors would then wait for ever, and
    so would a drain. Exiting at once is safe, as nothing is acknowledged before it is in the store.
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
        try:
            kill_all(psutil.Process().children(recursive=True))
            shutil.rmtree(scratch, ignore_errors=True)
        finally:
            os._exit(1)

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


def _embed(scratch: str, namespace: str) -> None:
    import ray

    try:
        ray.init(
            "local",
            namespace=namespace,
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
            logging_level=logging.ERROR,
            _node_ip_address=node_ip,
            # Picks our node from the others on this machine.
            _temp_dir=scratch,
        )
    except Exception as error:
        raise UnavailableError(
            f"could not join Ray at {ray_address} ({_cause(error)}); check its token, its TLS and its version"
        ) from None
