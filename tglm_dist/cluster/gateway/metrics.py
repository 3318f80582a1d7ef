"""Prometheus metrics and the probes. No value here depends on an answer or a payment."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_LATEST, Counter, Gauge, Histogram, generate_latest

from tglm_dist.protocol import addresses

_SECONDS = (0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 60, 300)

REPORTS = Counter("tglm_reports", "Reports answered, repeats included.", ["outcome"])
EXHAUSTED = Counter("tglm_exhausted", "Calls, joins and connections refused at a limit.", ["limit"])
CALL_SECONDS = Histogram("tglm_call_seconds", "Time to answer a call.", ["method"], buckets=_SECONDS)
COMMIT_SECONDS = Histogram("tglm_commit_seconds", "A micro-batch's time in its shard.", buckets=_SECONDS)
SETTLE_SECONDS = Histogram("tglm_settle_seconds", "Time from closing to settled.", buckets=_SECONDS)
QUEUED = Gauge("tglm_queued_reports", "Reports waiting for their commit.")
STREAMS = Gauge("tglm_streams", "Respondents' open streams.")
ROUND_STATE = Gauge("tglm_round_state", "1 for the state of a study's latest round.", ["study", "state"])
ROUND_REPORTS = Gauge("tglm_round_reports", "Reports in a study's latest round.", ["study"])
RESTARTS = Counter("tglm_actor_restarts", "Restarts that this gateway has seen.", ["actor"])
ACTOR_UP = Gauge("tglm_actor_up", "1 if the actor answered when last asked.", ["actor"])
CERTIFICATE_EXPIRY = Gauge("tglm_certificate_expiry_seconds", "When the gRPC certificate expires.")


@contextmanager
def serving(address: str, probes: dict[str, Callable[[], bool]]) -> Iterator[None]:
    """The probes are here because Kubernetes' own gRPC probe cannot speak TLS."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                status, body = 200, generate_latest()
            else:
                status, body = (200 if probes[path]() else 503) if path in probes else 404, b""
            self.send_response(status)
            self.send_header("Content-Type", CONTENT_TYPE_LATEST)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """Scrapes are not worth a log line."""

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if address.startswith("[") else socket.AF_INET

        def server_bind(self) -> None:
            # The base class also looks its own name up in DNS.
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self.socket.bind(self.server_address)

    with Server(addresses.split(address), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
