"""The files that release 0.1.0 wrote, and a cluster that serves a copy of them."""

import gzip
import json
import shutil
from contextlib import contextmanager
from pathlib import Path

import psycopg

from tglm_dist import Agent, Operator
from tglm_dist.lab.throwaway import Server, free_addresses

SAVED = Path(__file__).with_name("0.1.0")
STUDIES = SAVED / "studies"
ANSWERS = {"visits": 3, "age": 40, "region": "south"}


def recorded(name):
    return json.loads((SAVED / name).read_text("utf-8"))


def unpacked(name):
    return gzip.decompress((SAVED / f"{name}.gz").read_bytes())


class Copy:
    """The saved cluster's folder and agents' folders. No file is edited: variables move the ports."""

    def __init__(self, path, database_url=""):
        self.path, self.database_url = path, database_url
        self.kind = "postgresql" if database_url else "sqlite"
        self.folder = shutil.copytree(SAVED / "cluster", path / "cluster")
        self.listen, self.operator_listen, metrics = free_addresses(3)
        self.environment = {
            "TGLM_LISTEN": self.listen,
            "TGLM_OPERATOR_LISTEN": self.operator_listen,
            "TGLM_METRICS_LISTEN": metrics,
            "TGLM_DATABASE_URL": database_url,
        }

    def load_store(self):
        if self.database_url:
            with psycopg.connect(self.database_url) as connection:
                connection.execute(unpacked("postgresql/dump.sql").decode())
        else:
            (self.folder / "store.db").write_bytes(unpacked("sqlite/store.db"))

    def load_agents(self, kind):
        shutil.copytree(SAVED / kind / "agents", self.path / "agents")

    def agent(self, name, **options):
        return Agent(self.path / "agents" / name, address=self.listen, **options)

    def enrol(self, name, invitation):
        return Agent.enrol(invitation, self.path / "agents" / name, address=self.listen)

    @contextmanager
    def served(self):
        server = Server(self.folder, self.path / "serve.log", self.environment)
        try:
            server.start()
            with Operator(self.folder, address=self.operator_listen, patience=90) as operator:
                yield operator
        finally:
            server.stop()
