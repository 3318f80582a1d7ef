"""Errors meant for users. Their text names the cause and the fix, and never holds an answer."""


class TglmError(Exception):
    """Something that the user can put right."""


class InputError(TglmError, ValueError):
    """A study file, table, answer or argument that cannot be used."""


class UnavailableError(TglmError):
    """The cluster or its store did not answer in time. Trying again is safe."""


class RefusedError(TglmError):
    """A refusal. `reason` is its stable name, such as "round_closed"."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(reason, message)
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.args[1]} ({self.reason})"
