"""Checks who is calling, and how often. Whether a credential is still valid is for the store to say."""

from collections.abc import Sequence
from hmac import compare_digest
from typing import TypeVar

from tglm_dist.cluster.gateway.calls import AsyncStore, Exhausted
from tglm_dist.cluster.gateway.rates import RateLimit
from tglm_dist.protocol import replies
from tglm_dist.protocol.credentials import Credential
from tglm_dist.protocol.refusals import Outcome
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.store import agents
from tglm_dist.store.keys import MasterKey

# A proof, and the round, sequence and body that its MAC should cover.
Claim = tuple[pb.Proof, int, int, bytes]
Reply = TypeVar("Reply", bound=replies.Reply)


class Screen:
    def __init__(self, key: MasterKey, store: AsyncStore, calls_per_second: int) -> None:
        self._key, self._store, self._rate = key, store, RateLimit(calls_per_second)

    def check(self, purpose: bytes, claims: Sequence[Claim]) -> tuple[list[Credential], list[Outcome]]:
        """Each MAC, then the rate, with no query."""
        derive = self._key.invitation if purpose == b"enrol" else self._key.credential
        credentials, outcomes = [], []
        for proof, round_id, sequence, body in claims:
            credential = derive(proof.agent_id, proof.serial)
            credentials.append(credential)
            mac = credential.mac(purpose, round_id, sequence, body)
            proven = compare_digest(proof.mac, mac)
            if proven and proof.nonce:
                proven, mac = replies.is_own_challenge(credential, proof), proof.nonce_mac
            if not proven:
                outcomes.append(pb.OUTCOME_BAD_MAC)
            elif self._rate.allows(credential, purpose, mac):
                outcomes.append(pb.OUTCOME_OK)
            else:
                outcomes.append(pb.OUTCOME_TOO_FAST)
        return credentials, outcomes

    def vouched(self, proof: pb.Proof, reply: Reply) -> Reply:
        """For the reply to a request that has been through `check`."""
        if proof.nonce:
            derive = self._key.invitation if isinstance(reply, pb.EnrolResponse) else self._key.credential
            replies.vouch(derive(proof.agent_id, proof.serial), proof, reply)
        return reply

    async def explain(self, credentials: Sequence[Credential], outcomes: list[Outcome]) -> list[Outcome]:
        """Tells an unknown agent from a bad MAC, which takes a query."""
        if unproven := [index for index, outcome in enumerate(outcomes) if outcome == pb.OUTCOME_BAD_MAC]:
            known = await self._store.read(agents.standings, [credentials[i].agent_id for i in unproven])
            for index in unproven:
                if credentials[index].agent_id not in known:
                    outcomes[index] = pb.OUTCOME_UNKNOWN_AGENT
        return outcomes

    async def many(self, purpose: bytes, claims: Sequence[Claim]) -> tuple[list[Credential], list[Outcome]]:
        credentials, outcomes = self.check(purpose, claims)
        return credentials, await self.explain(credentials, outcomes)

    async def one(self, purpose: bytes, claim: Claim) -> tuple[Credential, Outcome]:
        (credential,), (outcome,) = await self.many(purpose, [claim])
        refuse_if_too_fast(outcome)
        return credential, outcome


def refuse_if_too_fast(outcome: Outcome) -> None:
    if outcome == pb.OUTCOME_TOO_FAST:
        raise Exhausted("one agent's calls per second")
