"""One person's client, blocking or asyncio."""

from collections.abc import AsyncIterator, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Self

from tglm_dist.client import session
from tglm_dist.client.connection import AsyncConnection, BlockingConnection, finish, finish_all
from tglm_dist.client.results import Account, Offer, Payment

Folder = str | PathLike[str]


class Agent:
    """An enrolled agent, whose credential and ledger are in the folder `home`.

    Calls retry for `patience` seconds and then raise UnavailableError. `address` replaces the invitation's.
    """

    def __init__(self, home: Folder, *, address: str | None = None, patience: float = 30) -> None:
        self._session = session.Session(BlockingConnection, Path(home), address, patience)
        self.agent_id = self._session.credential.agent_id

    @classmethod
    def enrol(
        cls, invitation: str, home: Folder, *, address: str | None = None, patience: float = 30
    ) -> Self:
        """Use an invitation. With the same `home` it can be repeated, and a reissue keeps the ledger."""
        finish(session.enrol(BlockingConnection, invitation, Path(home), address, patience))
        return cls(home, patience=patience)

    def terms(self, study: str) -> Offer:
        """The terms of the study's latest round."""
        return finish(self._session.terms(study))

    def submit(self, study: str | Offer, answers: Mapping[str, object]) -> Offer:
        """Answers once, and returns the terms agreed to. Pass an `Offer` to answer under exactly those terms.

        To decline an optional question, leave it out or give None. Leave out a question that the other
        answers skip, and give a tick-all a list of its levels.
        """
        return finish(self._session.submit(study, answers))

    def withdraw(self, study: str) -> int:
        """Take the latest report back while its round is collecting. Returns the round's number."""
        return finish(self._session.withdraw(study))

    def payment(self, study: str, round: int | None = None, *, wait: float = 0) -> Payment:
        """The payment for the latest report, checked against the release. Waits up to `wait` seconds."""
        return finish(self._session.payment(study, round, wait))

    def account(self) -> Account:
        """Every payment, and the privacy spent."""
        return finish(self._session.account())

    def watch(self) -> Iterator[Offer | Payment]:
        """Yields a `Payment` for each ended round, and an `Offer` for each open one that is not answered.

        It then yields each new one as it comes, and reconnects for ever.
        """
        return finish_all(self._session.watch())

    def set_cap(self, epsilon: float) -> None:
        """Set the lifetime epsilon past which this client sends nothing. It starts at 10."""
        self._session.set_cap(epsilon)

    def close(self) -> None:
        """Closes the connection. A `with` block does so too."""
        finish(self._session.connection.close())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class AsyncAgent:
    """`Agent` for asyncio: the same methods, awaited."""

    def __init__(self, home: Folder, *, address: str | None = None, patience: float = 30) -> None:
        self._session = session.Session(AsyncConnection, Path(home), address, patience)
        self.agent_id = self._session.credential.agent_id

    @classmethod
    async def enrol(
        cls, invitation: str, home: Folder, *, address: str | None = None, patience: float = 30
    ) -> Self:
        await session.enrol(AsyncConnection, invitation, Path(home), address, patience)
        return cls(home, patience=patience)

    async def terms(self, study: str) -> Offer:
        return await self._session.terms(study)

    async def submit(self, study: str | Offer, answers: Mapping[str, object]) -> Offer:
        return await self._session.submit(study, answers)

    async def withdraw(self, study: str) -> int:
        return await self._session.withdraw(study)

    async def payment(self, study: str, round: int | None = None, *, wait: float = 0) -> Payment:
        return await self._session.payment(study, round, wait)

    async def account(self) -> Account:
        return await self._session.account()

    def watch(self) -> AsyncIterator[Offer | Payment]:
        return self._session.watch()

    def set_cap(self, epsilon: float) -> None:
        self._session.set_cap(epsilon)

    async def close(self) -> None:
        await self._session.connection.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()
