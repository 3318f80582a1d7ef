"""Checking receipts against the terms and the release, for one agent or for many."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tglm_dist.client.results import Payment
from tglm_dist.errors import RefusedError
from tglm_dist.mechanism.checks import is_off
from tglm_dist.mechanism.payments import Amounts, chances, earnings, payment_range
from tglm_dist.protocol import groups, lottery, rounding
from tglm_dist.protocol.credentials import Credential
from tglm_dist.protocol.documents import Announcement, Release, Terms
from tglm_dist.protocol.receipts import Details, Verdict, open_truth
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.study.money import from_millionths
from tglm_dist.study.rows import Floats


class Kept(NamedTuple):
    """What an agent's folder has of its report."""

    row: Floats
    terms_digest: bytes
    truth_key: bytes
    discreet: bool


def without_release(
    unpaid: Payment, credential: Credential, terms: Terms, theirs: pb.AccountEntry
) -> Payment:
    guaranteed = terms.study.payment.guaranteed
    if not theirs.sealed_receipt:
        # A round that still costs privacy was released after a backup, and a restore forgot what it paid.
        return replace(unpaid, mismatch=guaranteed and not (theirs.rho or theirs.closed_form_epsilon))
    millionths, _ = credential.open_receipt(terms.round_id, theirs.sealed_receipt)
    agrees = guaranteed and millionths == payment_range(terms.study)[0]
    return replace(unpaid, amount=from_millionths(millionths), checked=agrees, mismatch=not agrees)


def settled(
    unpaid: Payment,
    credential: Credential,
    announcement: Announcement,
    release: Release,
    sealed_receipt: bytes,
    kept: Kept | None,
) -> Payment:
    terms, study, agent = announcement.terms, announcement.terms.study, credential.agent_id
    millionths, group = credential.open_receipt(terms.round_id, sealed_receipt)
    details = credential.open_details(terms, sealed_receipt)
    paid = replace(unpaid, amount=from_millionths(millionths))
    if kept and kept.discreet:
        details = unmasked(terms, details, kept.truth_key)
    has_ticket = are_own_tickets(terms, [agent], [details])
    # Without the report's key, a masked ticket looks like any wrong one.
    agrees = has_ticket or (terms.masks_tickets and not kept)
    try:
        if group_key := groups.opened_key(terms, release):
            paid = replace(paid, group=groups.place(group_key, agent) % 2)
            agrees &= group == paid.group
    except RefusedError:
        agrees = False
    if study.payment.lottery and has_ticket:
        paid = replace(paid, draw=lottery.draw(details.ticket))
    if study.checks:
        verdict = details.verdict.name.lower().replace("_", " ")
        paid = replace(paid, spot_check=verdict, checks_promised=details.sampled, checks_made=details.checked)
    if kept:
        due = earned(terms, release, group, kept.row[None], [details])
        agrees &= agree(terms, release, [agent], np.array([millionths]), due, [details], kept.discreet)
        agrees &= kept.terms_digest == announcement.digest == bytes.fromhex(release.terms_digest)
        if study.payment.lottery:
            paid = replace(paid, chance=float(chances(study, due)[0]))
        if details.verdict != Verdict.NOT_CHECKED:
            paid = replace(paid, true_answer=_true_answer(terms, agent, details, kept))
            agrees &= paid.true_answer is not None
    return replace(paid, checked=agrees and kept is not None, mismatch=not agrees)


def _true_answer(terms: Terms, agent: int, details: Details, kept: Kept) -> float | str | None:
    """None unless the receipt has one, and its verdict is what that and the agent's own answer give."""
    study, levels = terms.study, terms.study.response.levels
    if len(kept.truth_key) != 32:
        return None
    truth = open_truth(kept.truth_key, agent, terms.round_id, details.sealed_truth)
    if truth is None or not math.isfinite(truth) or (levels and truth not in range(len(levels))):
        return None
    if is_off(study, kept.row[None], np.array([truth]))[0] != (details.verdict == Verdict.OFF):
        return None
    return levels[int(truth)] if levels else truth


def unmasked(terms: Terms, details: Details, report_key: bytes) -> Details:
    """A discreet report's details, with the ticket itself."""
    if not terms.masks_tickets:
        return details
    return replace(details, ticket=lottery.masked(report_key, details.ticket))


def are_own_tickets(terms: Terms, agents: Sequence[int], details: Sequence[Details]) -> bool:
    """True also where there is no lottery."""
    if not terms.study.payment.lottery:
        return True
    try:
        judge = lottery.Judge(terms.lottery_key or "")
    except ValueError:
        return False
    return all(judge.accepts(a, terms.round_id, d.ticket) for a, d in zip(agents, details, strict=True))


def earned(terms: Terms, release: Release, group: int, rows: Floats, details: Sequence[Details]) -> Amounts:
    """Before any lottery, for rows that are all in `group`."""
    off = np.array([each.verdict == Verdict.OFF for each in details], bool)
    return earnings(terms.study, terms.prior, release, group, rows, off)


def agree(
    terms: Terms,
    release: Release,
    agents: Sequence[int],
    paid: Amounts,
    due: Amounts,
    details: Sequence[Details],
    discreet: bool,
) -> bool:
    """Whether receipts match what was `earned`. Two machines can round its last digit differently."""
    study, slack, (least, most) = terms.study, 1 + due // 10**9, payment_range(terms.study)
    low, high = np.maximum(due - slack, least), np.minimum(due + slack, most)
    if study.payment.lottery:
        draws = np.array([lottery.draw(each.ticket) for each in details])
        won = (paid == most) & (draws < chances(study, high))
        return bool(np.all(won | ((paid == least) & (draws >= chances(study, low)))))
    if discreet and (unit := terms.rounding_unit):
        draws = rounding.draws(bytes.fromhex(release.group_key or ""), agents)
        low, high = (rounding.rounded(end, draws, unit, least, most) for end in (low, high))
        if not np.all((paid % unit == 0) | (paid == least) | (paid == most)):
            return False
    return bool(np.all((low <= paid) & (paid <= high)))
