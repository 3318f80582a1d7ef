"""Sending a request's very bytes, and keeping of the reply what must never change."""

import base64
import json
import math
from itertools import islice

import grpc
from google.protobuf.json_format import MessageToDict

from tests.rig.web import Door
from tglm_dist.protocol.v1 import agent_pb2, operator_pb2, web_pb2

SERVICES = {"AgentService": agent_pb2, "OperatorService": operator_pb2, "WebService": web_pb2}
# Clocks, random draws, and what follows from new noise. Only the type of these is kept.
_VARYING = {
    *("opened_at", "ended_at", "round_id", "invitation", "payload", "signature"),
    *("minor_units", "reference", "paid", "committed", "actors", "version", "streams", "queued_reports"),
    *("later_signatures", "reply_mac", "sealed", "link"),
    # Prose, for people.
    *("reason", "blocked"),
}


class Wire:
    def __init__(self, copy):
        trust = grpc.ssl_channel_credentials((copy.folder / "ca.pem").read_bytes())
        self._channels = {
            service: grpc.secure_channel(address, trust, [("grpc.enable_http_proxy", 0)])
            for service, address in (("AgentService", copy.listen), ("OperatorService", copy.operator_listen))
        }
        self._door = Door(copy.web_address, patience=90)
        self._token = json.loads((copy.folder / "operator.json").read_text())["token"]

    def send(self, method, request, take=None):
        """The replies, at most `take` of them, or the refusal. `request` is in base 64."""
        service, name = method.split("/")
        if service == "WebService":
            sent = getattr(web_pb2, f"{name}Request").FromString(base64.b64decode(request))
            return [_fields(self._door.call(sent))]
        metadata = [("authorization", f"Bearer {self._token}")] if service == "OperatorService" else None
        decode = getattr(SERVICES[service], f"{name}Response").FromString
        # On the wire, a single reply is a stream of one.
        call = self._channels[service].unary_stream(f"/tglm.v1.{method}", None, decode)
        replies = call(base64.b64decode(request), timeout=90, metadata=metadata, wait_for_ready=True)
        try:
            return [_fields(reply) for reply in islice(replies, take)]
        except grpc.RpcError as error:
            return {
                "status": error.code().name,
                "refusal": dict(error.trailing_metadata()).get("tglm-reason"),
            }
        finally:
            replies.cancel()

    def close(self):
        for channel in self._channels.values():
            channel.close()


def _fields(reply):
    return MessageToDict(reply, always_print_fields_with_no_presence=True, preserving_proto_field_name=True)


def lasting(reply):
    if isinstance(reply, list):
        return [lasting(item) for item in reply]
    if not isinstance(reply, dict):
        return reply
    if "erased" in reply and "receipts" in reply:
        # The ledger's check now counts apart the receipts of those who were forgotten.
        reply = reply | {"receipts": str(int(reply["receipts"]) + int(reply["erased"]))}
    kept = {}
    for key, value in reply.items():
        if key.startswith("sealed_") or (key == "mac" and "sealed_secret" in reply):
            kept[key] = f"{len(base64.b64decode(value))} bytes"
        elif key == "document":
            kept[key] = json.loads(value)
        else:
            kept[key] = type(value).__name__ if key in _VARYING else lasting(value)
    return kept


def within(found, wanted):
    """`found` without the keys that `wanted` lacks, as a reader of the older kind sees it."""
    if isinstance(found, dict) and isinstance(wanted, dict):
        return {key: within(value, wanted[key]) for key, value in found.items() if key in wanted}
    if isinstance(found, list) and isinstance(wanted, list) and len(found) == len(wanted):
        return [within(*pair) for pair in zip(found, wanted, strict=True)]
    if isinstance(found, float) and isinstance(wanted, float) and math.isclose(found, wanted):
        return wanted
    return found
