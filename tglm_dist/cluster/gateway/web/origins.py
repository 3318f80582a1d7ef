"""Network addresses as the limits count them."""

import ipaddress
import time
from collections import OrderedDict
from collections.abc import Callable

_HOUR = 3600.0


def origin(host: str) -> str:
    """One household has a whole /64 of IPv6, so that counts as one address."""
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return ""  # A proxy named no address. All such callers share one allowance.
    if isinstance(address, ipaddress.IPv4Address):
        return str(address)
    return str(address.ipv4_mapped or ipaddress.IPv6Address(int(address) >> 64 << 64))


class JoinLimit:
    """A bucket for each origin, which holds an hour's joins and refills evenly."""

    def __init__(
        self, per_hour: int, clock: Callable[[], float] = time.monotonic, most: int = 100_000
    ) -> None:
        self._each, self._clock, self._most = _HOUR / per_hour, clock, most
        # When each bucket is full again. Past `most` origins, the one that joined longest ago is forgotten.
        self._full_at: OrderedDict[str, float] = OrderedDict()

    def take(self, host: str) -> bool:
        now, key = self._clock(), origin(host)
        full_at = max(self._full_at.get(key, now), now) + self._each
        if full_at - now > _HOUR + self._each / 1000:
            return False
        self._full_at[key] = full_at
        self._full_at.move_to_end(key)
        if len(self._full_at) > self._most:
            self._full_at.popitem(last=False)
        return True
