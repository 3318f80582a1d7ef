"""The rules for the web door's settings. Answers must never cross a network over plain HTTP."""

import ipaddress
import re
from urllib.parse import urlsplit

from tglm_dist.protocol import addresses
from tglm_dist.protocol.links import MAX_ADDRESS_LENGTH

Network = ipaddress.IPv4Network | ipaddress.IPv6Network

_ADDRESS = re.compile(
    r"https?://([a-z0-9.-]+|\[[0-9a-f:]+\])(:\d{1,5})?(/[\w.~-]+)*", re.ASCII | re.IGNORECASE
)


def read_address(unverified: str) -> str:
    if not (address := unverified.rstrip("/")):
        return ""
    if not (_ADDRESS.fullmatch(address) and address.startswith("http")):
        raise ValueError("write where browsers find the page, such as https://survey.example.org")
    parts = urlsplit(address)
    if parts.port == 0:
        raise ValueError("port 0 reaches nothing; name the port that browsers use")
    if parts.scheme != "https" and not addresses.is_loopback(parts.hostname or ""):
        raise ValueError(
            "plain HTTP is for this machine alone, as browsers seal nothing over it; write https://"
        )
    if len(address) > MAX_ADDRESS_LENGTH:
        raise ValueError(f"links would pass 120 characters; use an address of at most {MAX_ADDRESS_LENGTH}")
    return parts.scheme + address[len(parts.scheme) :]


def read_proxies(unverified: str) -> list[Network]:
    try:
        networks = [ipaddress.ip_network(part) for part in unverified.replace(",", " ").split()]
    except ValueError:
        raise ValueError('list IP addresses or networks, such as "127.0.0.1" or "10.0.0.0/24, ::1"') from None
    if any(network.prefixlen == 0 for network in networks):
        raise ValueError("anyone could then claim any address; list only your proxy's")
    return networks


def check_proxies(unverified: str) -> str:
    read_proxies(unverified)
    return unverified.strip(", ")


def mistake(listen: str, address: str, *, has_proxies: bool, has_certificate: bool) -> str | None:
    if not listen:
        return None
    if address.startswith("https://"):
        if has_proxies or has_certificate:
            return None
        return (
            "an https web_address needs a certificate that browsers trust; set tls_certificate and tls_key, "
            "or put a proxy in front and set web_proxies to its address"
        )
    if addresses.is_loopback(addresses.split(listen)[0]):
        return None
    return (
        "web_listen would offer plain HTTP beyond this machine; set web_address to an https:// address, with "
        "tls_certificate or web_proxies, or listen on 127.0.0.1"
    )
