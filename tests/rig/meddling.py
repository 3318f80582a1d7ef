"""Replies that are changed or lost on their way to a client."""

from tglm_dist import UnavailableError
from tglm_dist.client.connection import Connection


def meddle(monkeypatch, method, change):
    """The call is really made, and then its reply is changed or lost on the way back."""
    call = Connection.call

    async def meddled(self, name, *arguments):
        reply = await call(self, name, *arguments)
        if name == method:
            change(reply)
        return reply

    monkeypatch.setattr(Connection, "call", meddled)


def lose(reply):
    raise UnavailableError("the reply was lost")
