"""What the respondent's page asks of the server, in the page's order, with no browser to draw it."""

import asyncio
import gzip
import json
import random
import re
from functools import cache

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from google.protobuf import json_format

from tglm_dist.protocol import addresses, replies
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.protocol.v1 import web_pb2

# As many as a browser opens to one host over HTTP/1.1.
CONNECTIONS = 6
# The pauses of app.js.
FIRST_PAUSE, GROWTH = 3.0, 1.2


@cache
def named_in(page):
    return [f"/{path}" for path in re.findall(r'(?:href|src)="([^"]+)"', gzip.decompress(page).decode())]


class Phone:
    """It has nothing cached, and calls from an address of its own."""

    def __init__(self, address, source, tls, panel_link, participant):
        self._address, self._source, self._tls = addresses.split(address), source, tls
        self._link, self._participant = panel_link, participant
        self._idle, self._free = [], asyncio.Semaphore(CONNECTIONS)
        self.credential = self.arm_key = None

    async def first_screen(self):
        page = await self._request("GET", "/")
        await asyncio.gather(*(self._request("GET", path) for path in named_in(page)))
        await self._request("GET", "/words/en.json")
        self._study = (await self._open()).study
        await self._post(pb.GetRoundRequest(study=self._study, with_follow_ups=True))

    async def agree(self):
        key = X25519PrivateKey.generate()
        self._link = self._link.joined(key, await self._call(self._link.joining(self._participant, key)))
        self.credential = self._link.credential(await self._open())
        await self._look()

    async def linger(self, seconds):
        """The page asks now and then whether the round has moved on."""
        pause = FIRST_PAUSE
        while (wait := pause * (1 + random.random() / 4)) < seconds:
            await asyncio.sleep(wait)
            await self._post(pb.GetRoundRequest(study=self._study))
            seconds, pause = seconds - wait, pause * GROWTH
        await asyncio.sleep(seconds)

    async def send(self, announcement, row):
        report = self.credential.report(announcement, row, 1)
        await self._open()
        self.credential.check_accepted(report, await self._ask(report))
        await self._look()
        await self._open()

    def leave(self):
        for _, writer in self._idle:
            writer.transport.abort()

    async def _open(self):
        return self._link.opened(request := self._link.opening(), await self._call(request))

    async def _look(self):
        own = self.credential
        account = await self._ask(pb.GetAccountRequest(proof=own.proof(b"account"), with_erased=True))
        self.arm_key = own.open_arm_key(account.sealed_arm_key)
        proof = own.proof(b"round", body=self._study.encode())
        replies.challenge(own, proof)
        await self._post(pb.GetRoundRequest(proof=proof, study=self._study, with_follow_ups=True))

    async def _ask(self, request):
        replies.challenge(self.credential, request.proof)
        reply = await self._call(request)
        replies.verify(self.credential, request.proof, reply)
        return reply

    async def _call(self, request):
        name = request.DESCRIPTOR.name.replace("Request", "Response")
        reply = getattr(pb if hasattr(pb, name) else web_pb2, name)()
        return json_format.ParseDict(json.loads(await self._post(request)), reply)

    async def _post(self, request):
        """Reading the terms is a phone's own work, which would here take the server's cores."""
        method = request.DESCRIPTOR.name.removesuffix("Request")
        service = "Agent" if hasattr(pb, f"{method}Request") else "Web"
        body = json_format.MessageToJson(request, indent=None).encode()
        return await self._request("POST", f"/tglm.v1.{service}Service/{method}", body)

    async def _request(self, verb, path, body=b""):
        async with self._free:
            while self._idle and self._idle[-1][0].at_eof():
                self._idle.pop()[1].transport.abort()
            reader, writer = (
                self._idle.pop()
                if self._idle
                else await asyncio.open_connection(
                    *self._address, ssl=self._tls, local_addr=(self._source, 0)
                )
            )
            writer.write(
                f"{verb} {path} HTTP/1.1\r\nHost: localhost\r\nAccept-Encoding: gzip\r\n"
                f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n".encode()
                + body
            )
            head = await reader.readuntil(b"\r\n\r\n")
            reply = await reader.readexactly(int(re.search(rb"content-length: (\d+)", head)[1]))
            self._idle.append((reader, writer))
        assert head.startswith(b"HTTP/1.1 200"), (path, head.partition(b"\r")[0])
        return reply
