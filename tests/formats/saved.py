"""The files that each release wrote, and a cluster that serves a copy of them."""

import gzip
import json
import shutil
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import jsonschema
import psycopg

from tglm_dist import Agent, Operator
from tglm_dist.lab.throwaway import Server, free_addresses

ANSWERS = {"visits": 3, "age": 40, "region": "south"}
SLEEP = {"sleep_hours": 7.25, "shift": "night", "age": 43, "naps": None}
MEDICINE = {"skipped": "yes", "age": 61, "medicines": 4, "insurance": "none", "borrowed": None}


class Saved(NamedTuple):
    version: str
    commit: str
    # The newest format of the terms that its agent reads.
    terms_format: int

    def __str__(self):
        return self.version

    @property
    def path(self):
        return Path(__file__).with_name(self.version)

    @property
    def studies(self):
        return self.path / "studies"

    def recorded(self, name):
        return json.loads((self.path / name).read_text("utf-8"))

    def unpacked(self, name):
        return gzip.decompress((self.path / f"{name}.gz").read_bytes())

    def check(self, kind, document):
        """Holds terms or a release to the schema. Only 0.1.0's describes a study's short form."""
        study = document.get("study" if kind == "terms" else "questionnaire") or {}
        jsonschema.validate(document, (FIRST if "family" in study else self).recorded("schemas.json")[kind])


RELEASES = FIRST, SECOND = Saved("0.1.0", "8f29e56", 1), Saved("0.2.0", "8b954ce", 2)


class Copy:
    """The saved cluster's folder and agents' folders. No file is edited: variables move the ports."""

    def __init__(self, saved, path, database_url="", *, folder=None):
        self.saved, self.path, self.database_url = saved, path, database_url
        self.kind = "postgresql" if database_url else "sqlite"
        self.folder = shutil.copytree(folder or saved.path / "cluster", path / "cluster")
        self.listen, self.operator_listen, metrics, web = free_addresses(4)
        self.web_address = f"http://{web}"
        self.environment = {
            "TGLM_LISTEN": self.listen,
            "TGLM_OPERATOR_LISTEN": self.operator_listen,
            "TGLM_METRICS_LISTEN": metrics,
            "TGLM_DATABASE_URL": database_url,
        }
        if saved != FIRST:
            self.environment["TGLM_WEB_LISTEN"] = web

    def load_store(self):
        """As an upgrade finds it: where it was, with its witness."""
        if self.saved != FIRST:
            shutil.copy(self.saved.path / self.kind / "witness.json", self.folder)
        if not self.database_url:
            (self.folder / "store.db").write_bytes(self.saved.unpacked("sqlite/store.db"))
            return
        with psycopg.connect(self.database_url) as connection:
            connection.execute(self.saved.unpacked("postgresql/dump.sql").decode())
            if self.saved != FIRST:
                # Or it would be known for a dump, and held.
                connection.execute("UPDATE public.timeline SET origin = 'public.timeline'::regclass::oid")

    def load_agents(self, kind):
        shutil.copytree(self.saved.path / kind / "agents", self.path / "agents")

    def agent(self, name, **options):
        return Agent(self.path / "agents" / name, address=self.listen, **options)

    def enrol(self, name, invitation):
        return Agent.enrol(invitation, self.path / "agents" / name, address=self.listen)

    def moved(self, link):
        """A saved link, at this copy's port."""
        return f"{self.web_address}/{link.split('/', 3)[3]}"

    @contextmanager
    def served(self):
        server = Server(self.folder, self.path / "serve.log", self.environment)
        try:
            server.start()
            with Operator(self.folder, address=self.operator_listen, patience=90) as operator:
                yield operator
        finally:
            server.stop()
