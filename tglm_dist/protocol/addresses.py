"""Addresses, written as host:port."""

import ipaddress
from urllib.parse import urlsplit

# Where the web door shows the public signing key, so that one can tell which cluster an address leads to.
KEY_PATH = "/signing-key.txt"


def split(address: str) -> tuple[str, int]:
    try:
        parts = urlsplit(f"//{address}")
        if parts.hostname and parts.port and parts.netloc == address and "@" not in address:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise ValueError(f"'{address}' is not an address; write HOST:PORT, such as 127.0.0.1:7440")


def join(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
