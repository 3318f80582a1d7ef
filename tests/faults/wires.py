"""Partitions and delay between hosts that are network namespaces."""

import fcntl
import os
import select
import struct
import threading
import time
from collections import deque
from contextlib import contextmanager, suppress

_TUNSETIFF, _TAP_WITH_NO_HEADER = 0x400454CA, 0x1002


@contextmanager
def cut(host, others):
    """Packets between them vanish, as when a cable is pulled: neither end is told."""
    theirs = ", ".join(other.address for other in others)
    host.configure(
        "nft",
        f"""table ip cut {{
            chain arriving {{ type filter hook input priority 0; ip saddr {{ {theirs} }} drop; }}
        }}\n""",
    )
    for other in others:
        other.configure(
            "nft",
            f"""table ip cut {{
                chain arriving {{ type filter hook input priority 0; ip saddr {host.address} drop; }}
            }}\n""",
        )
    try:
        yield
    finally:
        for each in (host, *others):
            each.configure("nft", "delete table ip cut\n")


@contextmanager
def delayed(network, host, seconds):
    """Each frame to or from the host is held that long. Not every kernel has netem, so this carries them."""
    taps = [_tap(name) for name in ("near", "far")]
    over, port, router = threading.Event(), network.port_of(host), network.router
    carrier = threading.Thread(target=_carry, args=(taps, seconds, over))
    carrier.start()
    network.here.configure(
        "ip", "".join(f"link set {n} netns {router.holder.pid}\n" for n in ("near", "far"))
    )
    router.configure(
        "ip",
        "link add name detour up type bridge\nlink set near master detour up\nlink set far master hub up\n"
        f"link set {port} master detour\n",
    )
    try:
        yield
    finally:
        router.configure("ip", f"link set {port} master hub\nlink delete detour\n")
        over.set()
        carrier.join()
        for tap in taps:
            os.close(tap)


def _tap(name):
    tap = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(tap, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _TAP_WITH_NO_HEADER))
    return tap


def _carry(taps, seconds, over):
    held = deque()
    while not over.is_set():
        for tap in select.select(taps, [], [], 0.005)[0]:
            with suppress(OSError):
                held.append((time.monotonic() + seconds, taps[tap == taps[0]], os.read(tap, 2**16)))
        while held and held[0][0] <= time.monotonic():
            with suppress(OSError):
                os.write(*held.popleft()[1:])
