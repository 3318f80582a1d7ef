"""A real PostgreSQL server of our own, on loopback or in a network namespace."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from tests.rig.waiting import kill_and_wait
from tglm_dist.lab.throwaway import free_addresses

MISSING = "PostgreSQL's initdb is not installed"


def binaries():
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    return Path(found).resolve().parent if found else None


class Postgres:
    def __init__(self, folder, host=None):
        """`host` is a network namespace to run in."""
        self._data = folder / "data"
        self._address = f"{host.address}:5432" if host else free_addresses(1)[0]
        self._host, self._port = self._address.split(":")
        self._databases = 0
        # It refuses to run as root. Popen's `user` would need a fork, which gRPC's threads make unsafe.
        self._as_user = ["setpriv", "--reuid=nobody"] if os.geteuid() == 0 else []
        if self._as_user:
            shutil.chown(folder, "nobody")
        self._folder = folder
        self._run("initdb", "-D", self._data, "-U", "tglm", "-A", "trust", "-E", "UTF8", "--no-sync")
        if host:
            self._as_user = [*host.enter, *self._as_user]
            with (self._data / "pg_hba.conf").open("a") as rules:
                print("host all all samenet trust", file=rules)

    def start(self):
        options = f"-h {self._host} -p {self._port} -k {self._folder}"
        self._run("pg_ctl", "start", "-w", "-D", self._data, "-l", self._folder / "log", "-o", options)

    def stop(self):
        if (self._data / "postmaster.pid").exists():
            self._run("pg_ctl", "stop", "-w", "-D", self._data, "-m", "immediate")

    def processes(self):
        server = psutil.Process(int((self._data / "postmaster.pid").read_text().split()[0]))
        return [server, *server.children()]

    def kill(self):
        pid_file, server = self._data / "postmaster.pid", self.processes()[0]
        server.suspend()  # Or it could fork a backend that the list below misses.
        kill_and_wait([server, *server.children()])
        # Until it is reaped, the dead server's pid would pass for a live one.
        for lock in (pid_file, *self._folder.glob(".s.PGSQL.*")):
            lock.unlink()

    def new_database(self):
        """The URL of an empty database."""
        self._databases += 1
        name = f"tglm{self._databases}"
        self._run("createdb", "-h", self._host, "-p", self._port, "-U", "tglm", name)
        return f"postgresql://tglm@{self._address}/{name}"

    def client(self, program, url, *arguments, **options):
        """Runs psql, pg_dump or pg_restore, and returns what it prints."""
        command = [binaries() / program, "--dbname", url, *arguments]
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, **options).stdout

    def files_with(self, url, secret):
        """The database's files that hold these bytes, once all that is in memory has been written."""
        query = "SELECT oid FROM pg_database WHERE datname = current_database()"
        number = self.client("psql", url, "-Atq", "-c", "CHECKPOINT", "-c", query).decode().strip()
        while True:
            with suppress(FileNotFoundError):  # A table was rewritten meanwhile.
                return [f.name for f in (self._data / "base" / number).iterdir() if secret in f.read_bytes()]

    def _run(self, program, *arguments):
        command = [*self._as_user, binaries() / program, *arguments]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, cwd=self._folder)


@contextmanager
def running_postgres(host=None):
    with tempfile.TemporaryDirectory(prefix="tglm-pg-", dir="/tmp") as folder:
        server = Postgres(Path(folder), host)
        server.start()
        try:
            yield server
        finally:
            server.stop()
