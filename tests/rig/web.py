"""Calls through the web door, as the page makes them."""

import http.client
import json
import time
from contextlib import closing
from urllib.parse import urlsplit

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from google.protobuf import json_format

from tglm_dist.client.connection import pauses
from tglm_dist.errors import UnavailableError
from tglm_dist.protocol.links import Link
from tglm_dist.protocol.v1 import agent_pb2, web_pb2

JSON = {"Content-Type": "application/json"}


class Door:
    """`source` is the loopback address to call from, and `tls` the context for an https address."""

    def __init__(self, url, *, patience=0, source="127.0.0.1", headers=None, tls=None):
        self._url, self._patience, self._headers = urlsplit(url), patience, headers or {}
        self._options = {"source_address": (source, 0), "timeout": 60} | ({"context": tls} if tls else {})

    def request(self, method, path, body=None, headers=None):
        """The response, with its `body` read."""
        kind = http.client.HTTPSConnection if self._url.scheme == "https" else http.client.HTTPConnection
        with closing(kind(self._url.netloc, **self._options)) as connection:
            connection.request(method, self._url.path + path, body, self._headers | (headers or {}))
            response = connection.getresponse()
            response.body = response.read()
            return response

    def call(self, request):
        method = request.DESCRIPTOR.name.removesuffix("Request")
        module = web_pb2 if hasattr(web_pb2, f"{method}Request") else agent_pb2
        (service,) = module.DESCRIPTOR.services_by_name.values()
        body, give_up = json_format.MessageToJson(request), time.monotonic() + self._patience
        for pause in pauses():
            try:
                response = self.request("POST", f"/{service.full_name}/{method}", body, JSON)
                if response.status not in (429, 503):
                    assert response.status == 200, response.body
                    return json_format.ParseDict(
                        json.loads(response.body), getattr(module, f"{method}Response")()
                    )
            except (OSError, http.client.HTTPException):
                pass
            if time.monotonic() >= give_up:
                raise UnavailableError("the web door gave no answer")
            time.sleep(pause)
        raise AssertionError

    def open(self, link):
        link = _read(link)
        return link.opened(request := link.opening(), self.call(request))

    def credential(self, link):
        return _read(link).credential(self.open(link))

    def join(self, link, participant, key=None):
        """The participant's own link."""
        link, key = _read(link), key or X25519PrivateKey.generate()
        return link.joined(key, self.call(link.joining(participant, key)))


def _read(link):
    return Link.read(link) if isinstance(link, str) else link
