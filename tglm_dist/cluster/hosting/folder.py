"""A cluster's folder: its settings, its keys and, with SQLite, its store."""

import os
import secrets
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path

from tglm_dist.cluster.hosting import certificates
from tglm_dist.cluster.hosting.settings import Settings
from tglm_dist.cluster.logs import log_failure
from tglm_dist.errors import InputError, TglmError
from tglm_dist.files import locked, write_private
from tglm_dist.protocol import addresses
from tglm_dist.protocol.operator_credential import OperatorCredential
from tglm_dist.store import journal
from tglm_dist.store.database import Database
from tglm_dist.store.keys import MasterKey
from tglm_dist.store.recovery import Restored
from tglm_dist.store.reports import Cap
from tglm_dist.store.rotation import KeyedDatabase, is_whole
from tglm_dist.store.witness import Witness, WitnessedDatabase


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        if not (self.path / "settings.toml").is_file():
            raise InputError(f"{path} is not a cluster's folder; make one with `tglm init DIR`")
        self.settings = Settings.load(self.path / "settings.toml")
        self.cap = Cap(self.settings.lifetime_epsilon, self.settings.lifetime_delta)
        self.database_url = self.settings.database_url or f"sqlite:///{self.path / 'store.db'}"

    @classmethod
    def create(cls, path: Path, settings: Settings, hosts: Sequence[str] = ()) -> "Folder":
        if path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise InputError(f"{path} is not empty, and its keys must not be overwritten; name a new folder")
        ca_certificate, ca_key = certificates.new_authority()
        public_host = addresses.split(settings.address)[0]
        server = certificates.issue(
            ca_certificate, ca_key, ["localhost", "127.0.0.1", "::1", public_host, *hosts]
        )
        key = MasterKey(os.urandom(32))
        operator = OperatorCredential(
            address=settings.operator_listen,
            ca_certificate=ca_certificate.decode(),
            signing_key=key.signing_key.hex(),
            token=secrets.token_hex(32),
        )
        path.mkdir(parents=True, exist_ok=True)
        path.chmod(0o700)
        contents: dict[str, str | bytes] = {
            "master.key": key.as_text(),
            "ca.key": ca_key,
            "ca.pem": ca_certificate,
            "server.pem": server,
            "settings.toml": settings.as_toml(),
        }
        operator.save(path)
        for name, content in contents.items():
            write_private(path / name, content)
        if not settings.database_url:
            # Empty until it is first opened. SQLite gives its journal files the mode of this one.
            write_private(path / "store.db", b"")
        return cls(path)

    @cached_property
    def key(self) -> MasterKey:
        try:
            return MasterKey(bytes.fromhex((self.path / "master.key").read_text()))
        except ValueError:
            raise InputError(f"{self.path / 'master.key'} is damaged; put back your copy of it") from None

    @cached_property
    def ca_certificate(self) -> bytes:
        return (self.path / "ca.pem").read_bytes()

    def witness(self) -> Witness:
        path = self.path / self.settings.witness_file
        return Witness(path, self.key.signing_key, partial(log_failure, "witness_unwritable"))

    def open_store(self, *, create: bool = False, witnessed: bool = True) -> Database:
        """Only what copies or replaces the whole store does without the witness."""
        file = self.path / "store.db"
        if not self.settings.database_url and not file.exists():
            if not create:
                raise InputError(f"{file} is missing; stop `tglm serve`, and run `tglm restore BACKUP`")
            # It indexes the old file's journal, and a server that still runs would keep it in use.
            Path(f"{file}-shm").unlink(missing_ok=True)
            write_private(file, b"")
        database = KeyedDatabase(self.database_url, self.key)
        if database.kind == "sqlite":
            journal.check_is_its_own(Path(self.database_url.removeprefix("sqlite:///")), self.witness().filed)
        database.catch_up()
        self._tell_the_operator()
        if witnessed:
            database.close()
            database = WitnessedDatabase(self.database_url, self.key, self.witness(), _went_back)
            # The first transaction is what holds a store that went back in time.
            with database.read():
                pass
        return database

    def rotate_keys(self) -> None:
        """Can be cut short anywhere: whatever opens the store next finishes what the key's file says."""
        with locked(self.path / ".rotating"):
            # Read again under the lock, or two rotations at once could each drop the other's generation.
            vars(self).pop("key", None)
            with self.open_store() as database, database.read() as connection:
                if not is_whole(connection, self.key):
                    raise InputError(
                        "something sealed or signed in the store is damaged; restore a backup first"
                    )
            self.key = self.key.rotated()
            write_private(self.path / "master.key", self.key.as_text())
            self.open_store().close()

    def _tell_the_operator(self) -> None:
        """Of the keys that the store now has. A gateway's folder may be read-only."""
        with suppress(OSError, InputError):
            operator, later = (
                OperatorCredential.load(self.path),
                [key.hex() for key in self.key.signing_keys[1:]],
            )
            if operator.later_signing_keys != later:
                operator.later_signing_keys = later
                operator.save(self.path)

    def replace_authority(self) -> None:
        """And the operator's token, since operator.json has to be handed out again in any case."""
        operator = OperatorCredential.load(self.path)
        self.ca_certificate, ca_key = certificates.new_authority()
        operator.ca_certificate, operator.token = self.ca_certificate.decode(), secrets.token_hex(32)
        write_private(self.path / "ca.key", ca_key)
        write_private(self.path / "ca.pem", self.ca_certificate)
        operator.save(self.path)

    def tls_files(self, *, for_agents: bool) -> tuple[Path, Path]:
        """A certificate and its key. The operator's port always has the private CA's."""
        if for_agents and self.settings.tls_certificate:
            return self.path / self.settings.tls_certificate, self.path / self.settings.tls_key
        return self.path / "server.pem", self.path / "server.pem"

    def renew_certificate(self, more_hosts: Sequence[str], days: int) -> bytes:
        path = self.path / "server.pem"
        hosts = [
            *certificates.hosts_of(path.read_bytes()),
            addresses.split(self.settings.address)[0],
            *more_hosts,
        ]
        pem = certificates.issue(self.ca_certificate, (self.path / "ca.key").read_bytes(), hosts, days)
        write_private(path, pem)
        return pem


def _went_back(found: Restored) -> None:
    error = TglmError(
        "the store is an earlier copy, so it is treated as a restored backup: unfinished rounds, schedules "
        "and payouts wait for you, reserves have ended, and later revocations must be repeated; "
        "see `tglm round list`"
    )
    log_failure("store_went_back", error, held=found.held, cancelled=found.cancelled, ended=found.ended)
