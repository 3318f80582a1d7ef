"""The gateway's two gRPC servers and its web door, from start to drain."""

import asyncio
import signal
import time
from collections.abc import Callable
from pathlib import Path

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from tglm_dist.cluster.gateway import grpc_intake, metrics
from tglm_dist.cluster.gateway.agent_service import AgentService
from tglm_dist.cluster.gateway.calls import AsyncStore
from tglm_dist.cluster.gateway.handles import Actors
from tglm_dist.cluster.gateway.housekeeping import Housekeeping
from tglm_dist.cluster.gateway.ingest import Ingest
from tglm_dist.cluster.gateway.intake import Intake
from tglm_dist.cluster.gateway.link_service import LinkService
from tglm_dist.cluster.gateway.operator_service import OperatorService, RequireToken
from tglm_dist.cluster.gateway.routes import Routes
from tglm_dist.cluster.gateway.streams import Streams
from tglm_dist.cluster.gateway.web.door import open_door
from tglm_dist.cluster.hosting import certificates
from tglm_dist.cluster.hosting.folder import Folder
from tglm_dist.cluster.logs import log
from tglm_dist.errors import InputError
from tglm_dist.protocol.limits import MAX_MESSAGE_BYTES
from tglm_dist.protocol.operator_credential import OperatorCredential
from tglm_dist.protocol.v1.agent_pb2_grpc import add_AgentServiceServicer_to_server
from tglm_dist.protocol.v1.operator_pb2_grpc import add_OperatorServiceServicer_to_server
from tglm_dist.store.database import Database

DRAIN_SECONDS = 20
_SERVICES = ("tglm.v1.AgentService", "tglm.v1.OperatorService")


async def run_gateway(
    folder: Folder, database: Database, with_page: bool, on_ready: Callable[[], None]
) -> None:
    """Serves until SIGTERM or SIGINT, then answers the calls that it has taken."""
    settings, stop = folder.settings, asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    # Each has its own threads, so that agents' load cannot hold up the operator or the clock.
    for_agents, for_operator, for_chores = (AsyncStore(database) for _ in range(3))
    actors, routes = Actors(folder), Routes(for_agents, folder.key)
    ingest = Ingest(actors, folder.cap, settings.max_queued_reports)
    streams = Streams(for_chores, folder.key, settings.max_connections)
    housekeeping = Housekeeping(folder, for_chores, actors, routes, streams)

    public = _server(folder, [], for_agents=True)
    agents = AgentService(folder, for_agents, routes, ingest, streams)
    add_AgentServiceServicer_to_server(agents, public)
    links = LinkService(folder.key, for_agents, settings.web_joins_per_hour)
    private = _server(folder, [RequireToken(OperatorCredential.load(folder.path).token)], for_agents=False)
    operator = OperatorService(folder, for_operator, housekeeping, actors, ingest, streams)
    add_OperatorServiceServicer_to_server(operator, private)
    health_service = health.aio.HealthServicer()
    for server, service in zip((public, private), _SERVICES, strict=True):
        health_pb2_grpc.add_HealthServicer_to_server(health_service, server)
        reflection.enable_server_reflection([service, health.SERVICE_NAME, reflection.SERVICE_NAME], server)

    ready, beat = False, time.monotonic()
    probes = {"/ready": lambda: ready, "/live": lambda: time.monotonic() - beat < 60}
    with metrics.serving(settings.metrics_listen, probes):
        chores = asyncio.create_task(housekeeping.run())
        await asyncio.gather(public.start(), private.start())
        doors = [open_door(folder, agents, links, for_agents)] if with_page else []
        started = False
        while not stop.is_set():
            beat = time.monotonic()
            # An actor's later restarts do not count: reports queue, and no other gateway would do better.
            if not started and all(actor.alive for actor in await actors.check(1)):
                started = True
            was_ready, ready = ready, started and housekeeping.store_answers
            status = health_pb2.HealthCheckResponse
            for service in ("", *_SERVICES):
                await health_service.set(service, status.SERVING if ready else status.NOT_SERVING)
            if ready and not was_ready:
                log("ready", listen=settings.listen, operator_listen=settings.operator_listen)
                on_ready()
                on_ready = lambda: None  # noqa: E731
            await asyncio.sleep(0.1)
        log("draining", queued_reports=ingest.queued)
        ready = False
        await health_service.enter_graceful_shutdown()
        streams.end_all()
        await asyncio.gather(
            public.stop(DRAIN_SECONDS),
            private.stop(DRAIN_SECONDS),
            *(door.stop(DRAIN_SECONDS) for door in doors),
        )
        chores.cancel()
        log("stopped")


def _server(
    folder: Folder, interceptors: list[grpc.aio.ServerInterceptor], *, for_agents: bool
) -> grpc.aio.Server:
    settings = folder.settings
    options = grpc_intake.OPTIONS | {
        # By default a second server could silently share the port.
        "grpc.so_reuseport": 0,
        "grpc.max_receive_message_length": MAX_MESSAGE_BYTES,
        "grpc.max_allowed_incoming_connections": settings.max_connections,
        "grpc.max_concurrent_streams": 10_000,
        # A burst of new connections queues here, and gRPC cancels what is past its default of 1,000.
        "grpc.server.max_pending_requests": settings.max_connections + 1000,
        "grpc.server.max_pending_requests_hard_limit": settings.max_connections + 3000,
        "grpc.keepalive_time_ms": 120_000,
        "grpc.http2.min_ping_interval_without_data_ms": 20_000,
    }
    server = grpc.aio.server(interceptors=interceptors, options=list(options.items()))
    # Each port has its own, so that agents' load cannot shut out the operator's batches.
    grpc_intake.ThroughIntake(server, Intake())
    certificate, key = folder.tls_files(for_agents=for_agents)
    if for_agents:
        metrics.CERTIFICATE_EXPIRY.set_function(lambda: certificates.expiry_of(certificate.read_bytes()))
    address = settings.listen if for_agents else settings.operator_listen
    server.add_secure_port(address, _renewable(certificate, key))
    return server


def _renewable(certificate: Path, key: Path) -> grpc.ServerCredentials:
    """Looks at the files before each handshake, so a renewal needs no restart."""
    current = None

    def if_changed() -> grpc.ServerCertificateConfiguration | None:
        nonlocal current
        try:
            pair = key.read_bytes(), certificate.read_bytes()
        except OSError:
            return None
        # The two files of a renewal do not change at the same instant.
        if pair == current or not certificates.matches(pair[1], pair[0]):
            return None
        current = pair
        return grpc.ssl_server_certificate_configuration([pair])

    if (first := if_changed()) is None:
        raise InputError(f"{certificate} and {key} are not a PEM certificate and its unencrypted key")
    return grpc.dynamic_ssl_server_credentials(first, if_changed)  # type: ignore[arg-type]
