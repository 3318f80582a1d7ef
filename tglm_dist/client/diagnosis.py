"""Why a link would not work: the name, the port, the certificate, the clock or the disk, with the fix.

It looks from the operator's machine, and contacts nothing but the page's own address.
"""

import ipaddress
import shutil
import socket
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from cryptography import x509

from tglm_dist.client.statuses import ClusterStatus
from tglm_dist.client.visits import Visit, port_of, visit
from tglm_dist.protocol.addresses import is_loopback

FULL_BYTES, LOW_BYTES = 16 * 10**6, 500 * 10**6
_SKEW_SECONDS = 300
_RENEW_SECONDS = 14 * 86400
_MOST_ADDRESSES = 8
_NOT_YET_VALID, _EXPIRED, _OTHER_NAME = (9,), (10,), (62, 64)  # OpenSSL's X509_V_ERR codes.

_SET_CLOCK = "Set the clock that is wrong with `timedatectl set-ntp true`."
_PROXY_LOG = "The proxy's log says why: after `tglm host`, read `journalctl -u tglm-proxy`."
_RENEW = "Run `tglm certs renew` on the server, or replace the file that `tls_certificate` names."


@dataclass(frozen=True)
class Problem:
    """One that does not yet break links is a warning."""

    part: Literal["name", "port", "certificate", "clock", "disk"]
    cause: str
    fix: str
    breaks_links: bool = True


def diagnose(cluster: ClusterStatus, now: float | None = None) -> list[Problem]:
    """For a status that has just come. What breaks links is first."""
    now = time.time() if now is None else now
    found = [*_of_the_machine(cluster, now), *_of_the_page(cluster, now)]
    if cluster.certificate_expires_at < now + _RENEW_SECONDS:
        cause = f"The certificate on the gRPC port lasts only until {_at(cluster.certificate_expires_at)}."
        found.append(Problem("certificate", cause, _RENEW, breaks_links=False))
    return sorted(dict.fromkeys(found), key=lambda problem: not problem.breaks_links)


def diagnose_silence(folder: Path, now: float | None = None) -> list[Problem]:
    """What a cluster's own folder shows, when the cluster does not answer."""
    now = time.time() if now is None else now
    found: list[Problem] = []
    with suppress(OSError):
        if (folder / "store.db").exists():
            found += _of_the_disk(shutil.disk_usage(folder).free)
    with suppress(OSError, ValueError):
        certificate = x509.load_pem_x509_certificate((folder / "server.pem").read_bytes())
        found += _of_the_dates("The cluster's own certificate", certificate, now, _RENEW)
    return found


def _of_the_machine(cluster: ClusterStatus, now: float) -> Iterator[Problem]:
    if (machine := cluster.machine) is None:  # A gateway of an earlier version.
        return
    if machine.free_bytes is not None:
        yield from _of_the_disk(machine.free_bytes)
    opened = max((round.opened_at for round in cluster.rounds), default=0)
    reads, effect = f"The server's clock reads {_at(machine.clock)}", "Deadlines follow the server's clock."
    if abs(machine.clock - now) > _SKEW_SECONDS:
        yield Problem("clock", f"{reads}, and this machine's {_at(now)}. {effect}", _SET_CLOCK, False)
    elif machine.clock < opened - _SKEW_SECONDS:
        yield Problem("clock", f"{reads}, but a round opened at {_at(opened)}. {effect}", _SET_CLOCK, False)


def _of_the_disk(free: int) -> Iterator[Problem]:
    if free < LOW_BYTES:
        yield Problem(
            "disk",
            f"The store's disk has {free // 10**6} MB free. No answer can be saved on a full disk.",
            "Enlarge it, or delete old backups and logs. Delete nothing in the cluster's folder.",
            breaks_links=free < FULL_BYTES,
        )


def _of_the_page(cluster: ClusterStatus, now: float) -> Iterator[Problem]:
    if not (host := urlsplit(cluster.web_address).hostname):
        return
    if is_loopback(host) and not cluster.web_address.startswith("https://"):
        # The gateway that answered holds this port itself, and from another machine it cannot be seen.
        return
    if not (ips := resolve(host)[:_MOST_ADDRESSES]):
        yield unknown_name(host)
        return
    with ThreadPoolExecutor(len(ips)) as pool:
        visits = list(pool.map(lambda ip: visit(cluster.web_address, ip), ips))
    some_answer = any(each.end not in ("no route", "refused", "silent") for each in visits)
    for each in visits:
        if each.end not in ("no route", "refused", "silent"):
            yield from _of_an_answer(cluster, host, each, now)
        elif not some_answer:
            yield _of_no_answer(cluster, host, each)
        # Browsers go on to the next address. With no route, it is this machine that lacks IPv6.
        elif each.end != "no route" and not is_loopback(each.ip):
            yield replace(_of_no_answer(cluster, host, each), breaks_links=False)


def resolve(host: str) -> list[str]:
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        return []
    return list(dict.fromkeys(str(address[0]) for *_, address in found))


def unknown_name(host: str) -> Problem:
    return Problem(
        "name",
        f"{host} does not lead to any address.",
        "Check its spelling. Where you manage the domain, give it an A record with the server's public IP "
        "address. A new record can take an hour to be seen.",
    )


def _of_no_answer(cluster: ClusterStatus, host: str, seen: Visit) -> Problem:
    port, own = port_of(cluster.web_address), cluster.machine.public_addresses if cluster.machine else []
    if elsewhere := _is_elsewhere(seen.ip, own):
        return Problem(
            "name",
            f"{host} leads to {seen.ip}, where nothing answers. The server's address is {elsewhere}.",
            f"Correct the name's record. If {seen.ip} is a balancer of yours, have it pass on port {port}.",
        )
    if seen.end == "refused":
        return Problem(
            "port",
            f"Port {port} of {host} ({seen.ip}) refuses connections.",
            "Start the proxy: after `tglm host`, run `systemctl restart tglm-proxy`. If it is running, check "
            f"that {seen.ip} is the server's address, and that no firewall rejects the port.",
        )
    return Problem(
        "port",
        f"Port {port} of {host} ({seen.ip}) does not answer.",
        f"Check that this is the server's address, and open port {port} in its firewall and its provider's. "
        "Some networks cannot reach their own public address, so also try a link on a phone.",
    )


def _is_elsewhere(ip: str, own: Sequence[str]) -> str | None:
    """The server's address of the same kind, if it has one and `ip` is none of them."""
    address = ipaddress.ip_address(ip)
    alike = [each for each in map(ipaddress.ip_address, own) if each.version == address.version]
    return str(alike[0]) if alike and address.is_global and address not in alike else None


def _of_an_answer(cluster: ClusterStatus, host: str, seen: Visit, now: float) -> Iterator[Problem]:
    port = port_of(cluster.web_address)
    where, repoint = f"{host} ({seen.ip})", f"If {seen.ip} is not the server, correct the name's record."
    if seen.end in ("not TLS", "garbled"):
        fix = f"Give the port to the proxy: `ss -ltnp` on the server shows what holds it. {repoint}"
        yield Problem("port", f"What answers on port {port} of {where} does not speak HTTPS.", fix)
    elif seen.end == "no certificate":
        fix = (
            "An authority issues one only if the name leads to the server from the internet, and port 80 or "
            f"443 is open to everyone. {_PROXY_LOG}"
        )
        yield Problem("certificate", f"{where} has no certificate yet.", fix)
    elif seen.end == "rejected":
        yield _of_a_rejection(where, seen, now, repoint)
    elif seen.status in (502, 503, 504):
        fix = "Have it pass requests to the address that `web_listen` names in settings.toml."
        yield Problem("port", f"The proxy at {where} cannot reach the page (status {seen.status}).", fix)
    elif (seen.status, seen.body) != (200, cluster.signing_key.encode()):
        fix = f"{repoint} Otherwise have its proxy pass {cluster.web_address} to `web_listen`."
        yield Problem("name", f"{where} leads to another site or cluster (status {seen.status}).", fix)
    elif seen.certificate:
        start, end = _dates(seen.certificate)
        # ACME clients renew with a third of its life left, so by now several tries have failed.
        if end - now < min((end - start) / 6, _RENEW_SECONDS):
            cause = f"The certificate of {host} ends at {_at(end)}, and has not been renewed."
            yield Problem("certificate", cause, f"Keep ports 80 and 443 open. {_PROXY_LOG}", False)


def _of_a_rejection(where: str, seen: Visit, now: float, repoint: str) -> Problem:
    what = f"The certificate of {where}"
    if seen.verify_code in _OTHER_NAME:
        fix = f"{repoint} Otherwise give the proxy, or `tls_certificate`, one for this name."
        return Problem("certificate", f"{what} is for another name.", fix)
    if seen.certificate and seen.verify_code in _EXPIRED + _NOT_YET_VALID:
        for problem in _of_the_dates(
            what, seen.certificate, now, f"Keep ports 80 and 443 open. {_PROXY_LOG}"
        ):
            return problem
    fix = (
        "Use one from a public authority, with its whole chain; `tglm host` gets one. If browsers do trust "
        "it, bring this machine's `ca-certificates` up to date."
    )
    return Problem("certificate", f"{what} is not from an authority that this machine trusts.", fix)


def _of_the_dates(what: str, certificate: x509.Certificate, now: float, renew: str) -> Iterator[Problem]:
    start, end = _dates(certificate)
    reads = f"This machine's clock reads {_at(now)}"
    if now < start:
        yield Problem("clock", f"{what} is valid only from {_at(start)}. {reads}.", _SET_CLOCK)
    elif now > end:
        fix = f"{renew} {reads}; if that is wrong, run `timedatectl set-ntp true` instead."
        yield Problem("certificate", f"{what} expired at {_at(end)}.", fix)


def _dates(certificate: x509.Certificate) -> tuple[float, float]:
    return certificate.not_valid_before_utc.timestamp(), certificate.not_valid_after_utc.timestamp()


def _at(seconds: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(seconds))
