"""What one of a fleet's processes does for its share of the agents: as a relay, or one call each."""

import asyncio
import multiprocessing.connection
import os
import threading
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from numpy.typing import NDArray

from tglm_dist.client.checking import agree, are_own_tickets, earned, unmasked
from tglm_dist.client.connection import AsyncConnection, pauses
from tglm_dist.errors import RefusedError
from tglm_dist.mechanism.payments import payment_range
from tglm_dist.protocol import groups
from tglm_dist.protocol.credentials import Credential, read_invitation
from tglm_dist.protocol.documents import Announcement, verify_release
from tglm_dist.protocol.limits import MAX_MESSAGE_BYTES
from tglm_dist.protocol.receipts import Details, truth_key
from tglm_dist.protocol.refusals import check, name_of
from tglm_dist.protocol.sealing import derive
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.study.rows import Floats

CREDENTIAL = np.dtype([("agent_id", "<u8"), ("serial", "<u8"), ("secret", "V32"), ("arm_key", "V32")])
# What an agent keeps of a report.
SENT = np.dtype([("accepted", "?"), ("key", "V32")])

_PATIENCE_SECONDS = 120


class Link(NamedTuple):
    """How to reach the cluster, and how hard to press it."""

    address: str
    ca_certificate: bytes
    signing_key: bytes
    # Items to a call. With 1, the single calls are used.
    batch: int
    # Calls in flight from one process.
    concurrency: int


@dataclass
class Tally:
    outcomes: Counter[str] = field(default_factory=Counter)
    # Of each call, its retries included.
    seconds: list[float] = field(default_factory=list)


def begin() -> None:
    """A process ends with its parent, however that ends."""
    parent = multiprocessing.parent_process()
    assert parent is not None

    def follow() -> None:
        multiprocessing.connection.wait([parent.sentinel])
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


def enrol(link: Link, seed: bytes, invitations: Sequence[str]) -> tuple[NDArray[Any], Tally]:
    """Keys follow from the fleet's seed, so an enrolment that was cut short can be repeated."""
    invited = [Credential.invited(read_invitation(text)) for text in invitations]
    keys = [
        X25519PrivateKey.from_private_bytes(derive(seed, b"fleet", i.agent_id, i.serial)) for i in invited
    ]
    replies, tally = exchange(link, "Enrol", [i.enrolment(key) for i, key in zip(invited, keys, strict=True)])
    enrolled = [i.enrolled(key, reply) for i, key, reply in zip(invited, keys, replies, strict=True)]
    records = [
        # A cluster of an earlier release draws no arms.
        (c.agent_id, c.serial, c.secret, reply.sealed_arm_key and c.open_arm_key(reply.sealed_arm_key))
        for c, reply in zip(enrolled, replies, strict=True)
    ]
    return np.array(records, CREDENTIAL), tally


def submit(link: Link, terms: bytes, records: NDArray[Any], rows: Floats) -> tuple[NDArray[Any], Tally]:
    """Returns a `SENT` for each report."""
    announcement, credentials = (
        Announcement.verify(link.signing_key, pb.Signed.FromString(terms)),
        unpack(records),
    )
    sequence = time.time_ns() // 10**6
    reports = [c.report(announcement, row, sequence) for c, row in zip(credentials, rows, strict=True)]
    replies, tally = exchange(link, "Submit", reports)
    accepted = np.array([reply.outcome == pb.OUTCOME_OK for reply in replies], bool)
    for index in np.flatnonzero(accepted):
        credentials[index].check_accepted(reports[index], replies[index])
    sent = np.zeros(len(reports), SENT)
    sent["accepted"] = accepted
    if announcement.terms.masks_tickets:
        sent["key"] = [truth_key(r.proof.agent_id, r.round_id, r.sealed) for r in reports]
    return sent, tally


def collect(
    link: Link, ended: bytes, records: NDArray[Any], rows: Floats, keys: NDArray[Any]
) -> tuple[NDArray[np.int64], Tally]:
    """Returns each agent's payment in millionths, checked against the release as an agent's client would."""
    public, credentials = pb.GetRoundResponse.FromString(ended), unpack(records)
    terms = Announcement.verify(link.signing_key, public.terms).terms
    round_id = terms.round_id
    requests = [
        pb.GetReceiptRequest(proof=c.proof(b"receipt", round_id), round_id=round_id) for c in credentials
    ]
    replies, tally = exchange(link, "GetReceipt", requests)
    for reply in replies:
        check(reply.outcome)
    opened = [
        c.open_receipt(round_id, reply.sealed_receipt) for c, reply in zip(credentials, replies, strict=True)
    ]
    amounts, told = np.array(opened, np.int64).T
    if public.state != pb.ROUND_STATE_SETTLED:
        if (amounts != payment_range(terms.study)[0]).any():
            raise RefusedError("wrong_payment", "some receipts are not what the terms guarantee")
        return amounts, tally
    release = verify_release(link.signing_key, public.release)
    group_key = groups.opened_key(terms, release)
    if group_key and told.tolist() != [groups.place(group_key, c.agent_id) % 2 for c in credentials]:
        raise RefusedError("wrong_payment", "some receipts name another group than the release gives")
    details = [Details()] * len(credentials)
    if terms.study.checks or terms.study.payment.lottery:
        details = [c.open_details(terms, r.sealed_receipt) for c, r in zip(credentials, replies, strict=True)]
        details = [unmasked(terms, each, key) for each, key in zip(details, keys.tolist(), strict=True)]
    if not are_own_tickets(terms, [c.agent_id for c in credentials], details):
        raise RefusedError("wrong_payment", "some receipts have another draw than the terms fix")
    for group in (0, 1):
        theirs = list(compress(details, told == group))
        due = earned(terms, release, group, rows[told == group], theirs)
        agents = records["agent_id"][told == group].tolist()
        if not agree(terms, release, agents, amounts[told == group], due, theirs, terms.discreet):
            raise RefusedError("wrong_payment", "some receipts are not what the terms and the release give")
    return amounts, tally


def unpack(records: NDArray[Any]) -> list[Credential]:
    return [Credential(*record[:3]) for record in records.tolist()]


def public_round(link: Link, round_id: int) -> bytes:
    request = pb.GetRoundRequest(round_id=round_id)
    response = _runner().run(_connection(link).call("GetRound", request, pb.GetRoundResponse))
    check(response.outcome)
    return response.SerializeToString()


def exchange(link: Link, method: str, requests: Sequence[Any]) -> tuple[list[Any], Tally]:
    """Send every request, and return the replies in order."""
    connection, tally = _connection(link), Tally()
    single, batch_request, batch_reply = (
        getattr(pb, method + suffix) for suffix in ("Response", "BatchRequest", "BatchResponse")
    )
    replies: list[Any] = [None] * len(requests)
    # A long questionnaire's reports can fill a message before they fill a batch.
    size = min(link.batch, MAX_MESSAGE_BYTES // (2 * requests[0].ByteSize() + 1)) if requests else 1
    starts = iter(range(0, len(requests), size))

    async def send_batch(indices: Sequence[int]) -> None:
        backoff = pauses()
        while indices:
            request = batch_request(items=[requests[index] for index in indices])
            response = await connection.call(f"{method}Batch", request, batch_reply)
            for index, item in zip(indices, response.items, strict=True):
                replies[index] = item
            if indices := [index for index in indices if replies[index].outcome == pb.OUTCOME_TOO_FAST]:
                await connection.sleep(next(backoff))

    async def keep_sending() -> None:
        for start in starts:
            started = time.perf_counter()
            if link.batch == 1:
                replies[start] = await connection.call(method, requests[start], single)
            else:
                await send_batch(range(start, min(start + size, len(requests))))
            tally.seconds.append(time.perf_counter() - started)

    async def run() -> None:
        await asyncio.gather(*(keep_sending() for _ in range(link.concurrency)))

    _runner().run(run())
    tally.outcomes.update(name_of(reply.outcome) for reply in replies)
    return replies, tally


@cache
def _runner() -> asyncio.Runner:
    """One loop for the life of the process, since a channel belongs to its loop."""
    return asyncio.Runner()


@cache
def _connection(link: Link) -> AsyncConnection:
    return AsyncConnection(link.address, link.ca_certificate, _PATIENCE_SECONDS, signing_key=link.signing_key)
