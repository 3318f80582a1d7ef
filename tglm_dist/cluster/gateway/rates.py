"""How often an agent may call, counted so that nobody else can use its calls up."""

import time
from collections.abc import Callable, Hashable

from tglm_dist.protocol.credentials import Credential

_REMEMBERED = 40_000


class RateLimit:
    """Calls in the current second, for each credential, so that a revoked one spends only its own.

    Whoever has seen a request can send it again. So it counts against its credential once, and after that
    against an allowance for repeats of its kind, which new requests never need.
    """

    def __init__(self, per_second: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._per_second, self._clock = per_second, clock
        self._second = 0
        self._calls: dict[Hashable, int] = {}
        # Two generations bound the memory. A request that is still being replayed moves to the newer.
        self._seen: set[int] = set()
        self._seen_before: set[int] = set()

    def allows(self, credential: Credential, purpose: bytes, mac: bytes) -> bool:
        """`mac` has been checked, and tells the request from every other."""
        if (second := int(self._clock())) != self._second:
            self._second, self._calls = second, {}
        request = hash(mac)
        is_repeat = request in self._seen or request in self._seen_before
        allowance = (credential.secret, purpose) if is_repeat else credential.secret
        calls = self._calls[allowance] = self._calls.get(allowance, 0) + 1
        allowed = calls <= self._per_second
        # New requests past the rate are left out, or one caller could flush everyone's.
        if allowed or is_repeat:
            if len(self._seen) >= _REMEMBERED:
                self._seen_before, self._seen = self._seen, set()
            self._seen.add(request)
        return allowed
