"""Replies that are changed or lost on their way to a client."""

from tglm_dist import UnavailableError
from tglm_dist.client.connection import Connection
from tglm_dist.protocol import replies


def meddle(monkeypatch, method, change, vouched_by=None):
    """The call is really made, and then its reply is changed or lost on the way back.

    With the agent's credential as `vouched_by`, it is the cluster that lies.
    """
    call = Connection.call

    async def meddled(self, name, request, *arguments):
        reply = await call(self, name, request, *arguments)
        if name == method:
            change(reply)
            if vouched_by:
                replies.vouch(vouched_by, request.proof, reply)
        return reply

    monkeypatch.setattr(Connection, "call", meddled)


def lose(reply):
    raise UnavailableError("the reply was lost")
