"""One visit to the page's address, as a browser would make it, and how far it got."""

import errno
import http.client
import socket
import ssl
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Literal
from urllib.parse import urlsplit

from cryptography import x509

from tglm_dist.protocol.addresses import KEY_PATH

SECONDS = 5.0
_NO_ROUTE = (errno.ENETUNREACH, errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT)


@dataclass(frozen=True)
class Visit:
    ip: str
    end: Literal["no route", "refused", "silent", "not TLS", "no certificate", "rejected", "garbled", "reply"]
    certificate: x509.Certificate | None = None
    # OpenSSL's reason for rejecting it.
    verify_code: int = 0
    status: int = 0
    body: bytes = b""


def port_of(address: str) -> int:
    parts = urlsplit(address)
    return parts.port or (443 if parts.scheme == "https" else 80)


def visit(address: str, ip: str) -> Visit:
    """Asks for the cluster's public key, and sends no secret."""
    parts, certificate = urlsplit(address), None
    try:
        connection = socket.create_connection((ip, port_of(address)), SECONDS)
    except ConnectionRefusedError:
        return Visit(ip, "refused")
    except OSError as error:
        return Visit(ip, "no route" if error.errno in _NO_ROUTE else "silent")
    try:
        if parts.scheme == "https":
            connection = ssl.create_default_context().wrap_socket(connection, server_hostname=parts.hostname)
            certificate = _certificate(connection)
        with closing(http.client.HTTPConnection(ip)) as client:
            client.sock = connection
            client.request("GET", parts.path + KEY_PATH, headers={"Host": parts.netloc})
            with client.getresponse() as reply:
                return Visit(ip, "reply", certificate, status=reply.status, body=reply.read(256))
    except ssl.SSLCertVerificationError as error:
        return Visit(ip, "rejected", _unverified_certificate(address, ip), error.verify_code)
    except ssl.SSLError as error:
        # A server with no certificate for the name ends the handshake with an alert.
        return Visit(ip, "no certificate" if "ALERT" in (error.reason or "") else "not TLS")
    except TimeoutError:
        return Visit(ip, "silent")
    except (OSError, ValueError, http.client.HTTPException):
        return Visit(ip, "garbled")
    finally:
        connection.close()


def _certificate(connection: ssl.SSLSocket) -> x509.Certificate:
    return x509.load_der_x509_certificate(connection.getpeercert(binary_form=True) or b"")


def _unverified_certificate(address: str, ip: str) -> x509.Certificate | None:
    """Only to read its dates. Nothing is sent over this connection."""
    anything = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    anything.check_hostname, anything.verify_mode = False, ssl.CERT_NONE
    with (
        suppress(OSError, ValueError),
        socket.create_connection((ip, port_of(address)), SECONDS) as plain,
        anything.wrap_socket(plain, server_hostname=urlsplit(address).hostname) as connection,
    ):
        return _certificate(connection)
    return None
