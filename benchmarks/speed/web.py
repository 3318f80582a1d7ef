"""Load for the web door: JSON over TLS, with one kept connection for each call in flight."""

import asyncio
import gc
import json
import re
import ssl
import time

from google.protobuf.json_format import MessageToJson

from tglm_dist.lab.throwaway import free_addresses
from tglm_dist.protocol import addresses


def over_tls():
    """The settings of a web door that has the cluster's own certificate."""
    (door,) = free_addresses(1)
    return {
        "web_listen": door,
        "web_address": f"https://{door}",
        "tls_certificate": "server.pem",
        "tls_key": "server.pem",
    }


def as_request(report):
    body = MessageToJson(report, indent=None).encode()
    head = (
        b"POST /tglm.v1.AgentService/Submit HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
    )
    return b"%bContent-Length: %d\r\n\r\n%b" % (head, len(body), body)


def send(address, ca_certificate, requests, in_flight):
    """Seconds until the last reply, each of which has to be an acknowledgement."""

    async def run():
        tls, unsent, replies = ssl.create_default_context(cadata=ca_certificate.decode()), iter(requests), []
        host, port = addresses.split(address)
        connections = await asyncio.gather(
            *(asyncio.open_connection(host, port, ssl=tls) for _ in range(in_flight))
        )

        async def keep_sending(reader, writer):
            for request in unsent:
                writer.write(request)
                head = await reader.readuntil(b"\r\n\r\n")
                replies.append(await reader.readexactly(int(re.search(rb"content-length: (\d+)", head)[1])))

        started = time.perf_counter()
        await asyncio.gather(*(keep_sending(*connection) for connection in connections))
        seconds = time.perf_counter() - started
        for _, writer in connections:
            writer.transport.abort()
        assert [json.loads(reply)["outcome"] for reply in replies] == ["OUTCOME_OK"] * len(requests)
        return seconds

    gc.disable()
    try:
        return asyncio.run(run())
    finally:
        gc.enable()
