"""A real `tglm serve` in a child process, for simulations, tests and benchmarks."""

import os
import random
import select
import socket
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from tglm_dist.cluster.hosting.folder import Folder
from tglm_dist.cluster.hosting.launcher import kill_all
from tglm_dist.cluster.hosting.scratch import scratch_folder
from tglm_dist.cluster.hosting.settings import Settings
from tglm_dist.errors import UnavailableError

_START_SECONDS = 180
# prctl(PR_SET_PDEATHSIG, SIGTERM). A `preexec_fn` would need a fork, which gRPC's threads make unsafe.
_TIE = "import ctypes, os, sys; ctypes.CDLL(None).prctl(1, 15); os.execv(sys.argv[1], sys.argv[1:])"


def start_child(command: list[str], **options: Any) -> "subprocess.Popen[bytes]":
    """A process that, on Linux, gets SIGTERM when this one dies. Call it from the main thread."""
    tied = [sys.executable, "-I", "-S", "-c", _TIE, *command] if sys.platform == "linux" else command
    return subprocess.Popen(tied, stdin=subprocess.DEVNULL, start_new_session=True, **options)


def free_addresses(count: int) -> list[str]:
    """From below the range that the system hands out, where Ray could take one before it is used."""
    found = []
    for port in random.sample(range(20_000, 32_000), 1000):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            found.append(f"127.0.0.1:{port}")
        if len(found) == count:
            return found
    raise UnavailableError("no loopback port is free; check that the loopback interface is up")


def make_folder(path: Path, **settings: object) -> Path:
    """A cluster's folder on free loopback ports."""
    agents, operator, metrics, web = free_addresses(4)
    ports = {"address": agents, "listen": agents, "operator_listen": operator, "metrics_listen": metrics}
    ports |= {"web_listen": web, "web_address": f"http://{web}"}
    Folder.create(path, Settings.checked({**ports, **settings}, "the settings"))
    return path


class Server:
    """Serves a folder. It can be stopped or killed, and started again. `prefix` runs the command."""

    def __init__(
        self,
        folder: Path,
        log: Path,
        environment: Mapping[str, str] | None = None,
        prefix: Sequence[str] = (),
    ) -> None:
        self.folder, self.log, self._prefix = folder, log, prefix
        # The user's own settings could point a throwaway cluster at a real store.
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("TGLM_")}
        self._environment = inherited | dict(environment or {})
        self.process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        # -P: nothing is imported from the current folder.
        command = [
            *self._prefix,
            sys.executable,
            "-P",
            "-m",
            "tglm_dist",
            "serve",
            str(self.folder),
            "--json",
        ]
        with self.log.open("ab") as log:
            self.process = start_child(command, stdout=subprocess.PIPE, stderr=log, env=self._environment)
        assert self.process.stdout
        with self.process.stdout as stdout:
            ready = select.select([stdout], [], [], _START_SECONDS)[0] and b'"ready"' in stdout.readline()
        if not ready:
            self.kill()
            last = (self.log.read_text(errors="replace").strip().splitlines() or ["it said nothing"])[-1]
            raise UnavailableError(f"the cluster did not start: {last}")

    def processes(self) -> list[psutil.Process]:
        if self.process is None or self.process.poll() is not None:
            return []
        with suppress(psutil.NoSuchProcess):
            server = psutil.Process(self.process.pid)
            return [server, *server.children(recursive=True)]
        return []

    def stop(self) -> None:
        everything = self.processes()
        try:
            if self.process and everything:
                self.process.terminate()
                with suppress(subprocess.TimeoutExpired):
                    self.process.wait(40)
        finally:
            kill_all(everything)

    def kill(self) -> None:
        kill_all(self.processes())


@contextmanager
def throwaway_cluster(**settings: object) -> Iterator[Server]:
    with scratch_folder(short=False) as scratch:
        server = Server(make_folder(Path(scratch, "cluster"), **settings), Path(scratch, "serve.log"))
        try:
            server.start()
            yield server
        finally:
            server.stop()
