"""The cluster that the console operates: one that it runs on this computer, or one on a server."""

import os
import socket
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from tglm_dist.client.operator import Operator
from tglm_dist.cluster.hosting.needs import check_can_serve
from tglm_dist.cluster.hosting.settings import Settings
from tglm_dist.errors import InputError, UnavailableError
from tglm_dist.files import parse_versioned
from tglm_dist.protocol import addresses
from tglm_dist.protocol.operator_credential import FILE_NAME, OperatorCredential

if TYPE_CHECKING:
    from tglm_dist.lab.throwaway import Server


class Cluster:
    """`given` is a folder with an operator's credential. Without one, it is looked for beside the studies."""

    def __init__(self, studies: Path, given: Path | None = None) -> None:
        self._given = given or (studies if (studies / FILE_NAME).exists() else None)
        self._here, self._server_folder = studies / "cluster", studies / "server"
        self._server: Server | None = None
        # On Linux a child ends with the thread that started it, so that thread has to last.
        self._keeper = ThreadPoolExecutor(1)

    @property
    def folder(self) -> Path:
        return self._given or (self._server_folder if self.is_connected else self._here)

    @property
    def can_choose(self) -> bool:
        return self._given is None

    @property
    def is_connected(self) -> bool:
        """Whether a server's credential was given through the console."""
        return self.can_choose and (self._server_folder / FILE_NAME).exists()

    @property
    def exists(self) -> bool:
        return (self.folder / FILE_NAME).exists()

    @property
    def is_here(self) -> bool:
        """Whether its whole folder is on this computer, so that the console can start it."""
        return (self.folder / "settings.toml").exists() and not self._address

    @property
    def is_ours(self) -> bool:
        """Whether it stops when the console does."""
        return bool(self._server and self._server.folder == self.folder and self._server.processes())

    @property
    def is_private(self) -> bool:
        """Whether its links work on this computer alone."""
        return self.is_here and not self._settings.web_url.startswith("https://")

    @property
    def is_stopped(self) -> bool:
        """Known at once for a cluster that is here. One elsewhere has to be asked."""
        if not self.is_here:
            return not self.exists
        host, port = addresses.split(self._settings.operator_listen)
        try:
            socket.create_connection(({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port), 2).close()
        except OSError:
            return True
        return False

    @property
    def address(self) -> str:
        return self._address or OperatorCredential.load(self.folder).address

    @property
    def _address(self) -> str | None:
        return os.environ.get("TGLM_OPERATOR_ADDRESS") if self._given else None

    @property
    def _settings(self) -> Settings:
        return Settings.load(self.folder / "settings.toml")

    @contextmanager
    def operator(self, patience: float = 3) -> Iterator[Operator]:
        if self.is_stopped:
            raise UnavailableError("the cluster is not running" if self.exists else "there is no cluster yet")
        with Operator(self.folder, address=self._address, patience=patience) as operator:
            yield operator

    def start(self) -> None:
        """Makes its folder first, if there is none."""
        check_can_serve()
        from tglm_dist.lab.throwaway import Server, make_folder

        if not self.exists:
            make_folder(self.folder)
        if self.is_here and self.is_stopped:
            if self._server:
                self._server.stop()
            own = {name: value for name, value in os.environ.items() if name.startswith("TGLM_")}
            self._server = Server(self.folder, self.folder / "serve.log", own)
            self._keeper.submit(self._server.start).result()

    def connect(self, unverified: bytes, address: str | None) -> None:
        """Keeps a copy of the credential, once the server has taken it."""
        if not self.can_choose:
            raise InputError("this console was started for one cluster; start it without --dir to choose")
        credential = parse_versioned(OperatorCredential, unverified, "this file")
        credential.address = addresses.join(*addresses.split(address or credential.address))
        with tempfile.TemporaryDirectory() as scratch:
            credential.save(Path(scratch))
            with Operator(scratch, patience=3) as operator:
                operator.status()
        self._server_folder.mkdir(0o700, exist_ok=True)
        credential.save(self._server_folder)

    def disconnect(self) -> None:
        if self.is_connected:
            (self._server_folder / FILE_NAME).unlink()

    def close(self) -> None:
        if self._server:
            self._server.stop()
        self._keeper.shutdown()
