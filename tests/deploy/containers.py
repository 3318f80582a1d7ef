"""Plain processes under bubblewrap, with the user, paths and settings that a container would give them.

The root is read-only. This checkout's Python and this machine's programs stand in for the images' own.
"""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import psutil

from tests.deploy.files import ROOT, Dockerfile
from tests.deploy.network import Host, Network
from tests.rig import postgres
from tests.rig.waiting import eventually
from tglm_dist.cluster.hosting.launcher import kill_all
from tglm_dist.lab.throwaway import start_child

PATH = "/usr/local/bin:/usr/bin:/bin"
PROGRAMS = Path(sys.executable).parent
POSTGRES_USER = 999

# What the official image's entry point does with these variables.
_POSTGRES_ENTRYPOINT = """
test -e "$PGDATA/PG_VERSION" || {
  initdb --no-sync -E UTF8 --auth=scram-sha-256 -U "$POSTGRES_USER" --pwfile="$POSTGRES_PASSWORD_FILE" &&
  echo "host all all all scram-sha-256" >>"$PGDATA/pg_hba.conf" &&
  echo "listen_addresses = '*'" >>"$PGDATA/postgresql.conf" &&
  echo "CREATE DATABASE $POSTGRES_USER" | postgres --single postgres
} && exec "$@"
"""


@dataclass
class Image:
    user: int
    environment: dict
    entrypoint: list = field(default_factory=list)
    command: list = field(default_factory=list)
    mounts: list = field(default_factory=list)
    workdir: str = "/"


@dataclass
class Container:
    host: Host
    user: int
    environment: dict
    # Bubblewrap's options.
    mounts: list
    command: list
    log: Path
    process: subprocess.Popen | None = None
    exits: list = field(default_factory=list)

    def start(self):
        with self.log.open("ab") as log:
            self.process = start_child(self._wrapped(self.command), stdout=log, stderr=log)
        return self

    def run(self, *command, check=True):
        """Another process with the same files, settings and network."""
        done = subprocess.run(self._wrapped(command), input="", capture_output=True, text=True, timeout=180)
        assert not (check and done.returncode), done.stdout + done.stderr
        return done

    def shell(self, script, **options):
        return self.run("bash", "-euo", "pipefail", "-c", script, **options)

    def but(self, **environment):
        return replace(self, environment=self.environment | environment, process=None)

    def processes(self):
        with suppress(psutil.NoSuchProcess):
            if self.process and self.process.poll() is None:
                return psutil.Process(self.process.pid).children(recursive=True)
        return []

    def titles(self):
        """Each process's command line."""
        titles = {}
        for process in self.processes():
            with suppress(psutil.NoSuchProcess):
                titles[process] = " ".join(process.cmdline())
        return titles

    def stop(self, seconds):
        """SIGTERM to its first process. Returns the exit status."""
        (first,) = psutil.Process(self.process.pid).children()
        first.send_signal(signal.SIGTERM)
        return self.process.wait(seconds)

    def kill(self):
        kill_all(self.processes())
        if self.process:
            self.process.kill()
            self.process.wait()

    def _wrapped(self, command):
        return [
            *self.host.enter,
            *("bwrap", "--die-with-parent", "--unshare-pid", "--as-pid-1", "--unshare-ipc", "--unshare-uts"),
            *("--hostname", self.host.name, "--proc", "/proc", "--dev", "/dev", *map(str, self.mounts)),
            *("--remount-ro", "/", "--clearenv"),
            *(part for name, value in self.environment.items() for part in ("--setenv", name, str(value))),
            *(shutil.which("setpriv"), f"--reuid={self.user}", f"--regid={self.user}", "--clear-groups"),
            *("--no-new-privs", "--bounding-set=-all", "--inh-caps=-all", "--pdeathsig=KILL", *command),
        ]


def mount(source, target, *, writable=False):
    # Bubblewrap would make the missing parents for root alone.
    parents = [part for parent in reversed(Path(target).parents[:-1]) for part in ("--dir", parent)]
    return [*parents, "--bind" if writable else "--ro-bind", source, target]


def _installation():
    """Mounted last, or a container's own /tmp would hide a checkout that is in /tmp."""
    paths = (sys.base_prefix, sys.prefix, ROOT / "tglm_dist")
    return [part for path in paths if not Path(path).is_relative_to("/usr") for part in mount(path, path)]


class Engine:
    """Makes containers, restarts those that exit, and ends them all with `stack`."""

    def __init__(self, folder, stack):
        self._folder, self._stack, self._count = folder, stack, 0
        self.network, self.supervised, self.dockerfile = Network(folder, stack), [], Dockerfile()
        self._system = self._system_mounts()

    def folder(self, owner=0, mode=0o755):
        self._count += 1
        path = self._folder / f"folder-{self._count}"
        path.mkdir()
        os.chown(path, owner, owner)
        path.chmod(mode)
        return path

    def scratch(self, target):
        return mount(self.folder(mode=0o1777), target, writable=True)

    def image(self, name):
        if name.startswith("postgres:"):
            path = f"{postgres.binaries()}:{PATH}"
            return Image(0, {"PATH": path}, ["sh", "-c", _POSTGRES_ENTRYPOINT, "sh"], ["postgres"])
        assert name.startswith("tglm-dist:")
        file, programs, mounts = self.dockerfile, self.folder(), []
        for program in ("tglm", "ray", "python"):
            (programs / program).symlink_to(PROGRAMS / program)
        for source, target in file.copies.items():
            if target == "/usr/local/bin":
                shutil.copytree(ROOT / source, programs, dirs_exist_ok=True)
            elif target.startswith("/"):
                mounts += mount(ROOT / source, target)
        mounts += mount(programs, "/usr/local/bin")
        environment = {"PATH": PATH} | file.environment
        return Image(file.user, environment, file.entrypoint, file.command, mounts, file.workdir)

    def container(self, host, image, *, mounts=(), environment=None, command=(), user=None):
        self._count += 1
        # These work round faults of some processors, and are no part of a deployment.
        machine = {name: value for name, value in os.environ.items() if name.startswith("OPENBLAS_")}
        container = Container(
            host,
            image.user if user is None else user,
            machine | image.environment | (environment or {}),
            [*self._system, *image.mounts, *mounts, *_installation(), "--chdir", image.workdir],
            list(command),
            self._folder / f"{host.name}-{self._count}.log",
        )
        self._stack.callback(container.kill)
        return container

    def workstation(self, host, files=None):
        """Someone's shell, with tglm installed, in a folder that starts with `files`."""
        image, home = self.image("tglm-dist:"), self.folder(1000)
        for name, text in (files or {}).items():
            (home / name).write_text(text)
        mounts = [*self.scratch("/tmp"), *mount(home, "/home/someone", writable=True)]
        bare = Image(1000, {"PATH": PATH}, mounts=image.mounts, workdir="/home/someone")
        return self.container(host, bare, mounts=mounts), home

    def supervise(self, container):
        self.supervised.append(container.start())
        return container

    def wait(self, condition):
        def check():
            for container in self.supervised:
                if (status := container.process.poll()) is not None:
                    container.exits.append(status)
                    assert len(container.exits) < 30, container.log.read_text()[-4000:]
                    container.start()
            # Each probe is a process, and they must not starve what they wait for.
            return condition() or time.sleep(0.4)

        return eventually(check, 240)

    def _system_mounts(self):
        users = {0: "root", POSTGRES_USER: "postgres", 1000: "someone", self.dockerfile.user: "tglm"}
        etc = {
            "passwd": "".join(f"{name}:x:{n}:{n}::/home/{name}:/bin/sh\n" for n, name in users.items()),
            "nsswitch.conf": "passwd: files\nhosts: files\n",
            "resolv.conf": "nameserver 127.0.0.1\n",
        }
        mounts = [*mount("/usr", "/usr"), *mount(self.network.hosts_file, "/etc/hosts")]
        for name, text in etc.items():
            (self._folder / name).write_text(text)
            mounts += mount(self._folder / name, f"/etc/{name}")
        for name in ("bin", "sbin", "lib", "lib64"):
            mounts += ["--symlink", f"usr/{name}", f"/{name}"]
        shared = ["/sys", "/etc/alternatives", "/etc/ld.so.cache", "/etc/profile", "/etc/ssl/certs"]
        for path in shared:
            if Path(path).exists():
                mounts += mount(path, path)
        return [*mounts, "--perms", "1777", "--tmpfs", "/dev/shm"]
