"""One gRPC channel, and the calls that are using it."""

from typing import Any

from google.protobuf.message import Message


class Channel:
    """After a failed dial, gRPC redials until closed. So it is retired, and its last call closes it."""

    def __init__(self, channel: Any, *, public: bool) -> None:
        self.channel, self.public = channel, public
        self.calls = 0
        self._methods: dict[str, Any] = {}

    def method(self, kind: str, path: str, reply: type[Message]) -> Any:
        if path not in self._methods:
            self._methods[path] = getattr(self.channel, kind)(
                path, lambda request: request.SerializeToString(), reply.FromString
            )
        return self._methods[path]
