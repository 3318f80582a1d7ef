"""Each outcome's name, and what to tell the person who met it."""

from functools import cache
from typing import TypeAlias

from tglm_dist.errors import RefusedError
from tglm_dist.protocol.v1 import agent_pb2 as pb

Outcome: TypeAlias = pb.Outcome.ValueType

_ADVICE = {
    pb.OUTCOME_UNKNOWN_AGENT: "the cluster knows no such respondent; ask the operator for an invitation",
    pb.OUTCOME_BAD_MAC: "the credential does not match; ask the operator to reissue it",
    pb.OUTCOME_REVOKED: "this credential was revoked or reissued; ask the operator for a new invitation",
    pb.OUTCOME_USED_INVITATION: "this invitation was already used; ask the operator to reissue it",
    pb.OUTCOME_BAD_KEY: "the enrolment key is not a usable X25519 key; make a new one",
    pb.OUTCOME_UNKNOWN_ROUND: "there is no such round; check the study's name, or wait for a round to open",
    pb.OUTCOME_WRONG_ROUND: "the report was made for another round; fetch the terms and seal it again",
    pb.OUTCOME_ROUND_CLOSED: "the round has stopped collecting; wait for the next one",
    pb.OUTCOME_OVERSIZED: "the sealed report is over 16,384 bytes; send one number for each column",
    pb.OUTCOME_UNDECRYPTABLE: "the report does not open under the round's key; seal it again",
    pb.OUTCOME_WRONG_WIDTH: "the report does not hold one number for each of the study's columns",
    pb.OUTCOME_NOT_FINITE: "the report holds NaN or infinity; send finite numbers",
    pb.OUTCOME_UNKNOWN_LEVEL: "an answer is not one of its column's levels; choose one of them",
    pb.OUTCOME_FRACTIONAL_COUNT: "the response is a count; send a whole number",
    pb.OUTCOME_OFF_PATH: "the report answers a question that its earlier answers skip; send NaN for it",
    pb.OUTCOME_ATTESTED_MISMATCH: "a feature differs from what the operator attested; leave it out",
    pb.OUTCOME_SECOND_REPORT: "this round already has a different report under your id; withdraw it first",
    pb.OUTCOME_WITHDRAWN: "this report was withdrawn; submit your answers again",
    pb.OUTCOME_WITHDRAWN_FOR_GOOD: "you withdrew from this round, and this study takes no second report",
    pb.OUTCOME_WRONG_ARM: "the report is not of the arm that was drawn for you; leave assigned questions out",
    pb.OUTCOME_PRIVACY_CAP: "this round would take you past the cluster's lifetime privacy cap",
    pb.OUTCOME_NOT_JOINED: "you came from a panel for another study; open this study's link from the panel",
    pb.OUTCOME_TOO_FAST: "too many calls from this respondent; wait a second",
    pb.OUTCOME_NOT_SETTLED: "the round is not settled yet; ask again later",
    pb.OUTCOME_NO_REPORT: "the round has no report from you, so there is no payment",
    pb.OUTCOME_ERASED: "the round was paid, and the operator has since erased its amounts",
    pb.OUTCOME_NO_RELEASE: "the round ended with no release; it pays nothing and cost you no privacy",
    pb.OUTCOME_ROUND_RESTORED: "the round comes from a backup and has stopped collecting; it may have been "
    "released with your report, so your ledger goes on counting it",
}


@cache
def name_of(outcome: Outcome) -> str:
    if outcome not in pb.Outcome.values():
        return f"outcome_{outcome}"
    return pb.Outcome.Name(outcome).removeprefix("OUTCOME_").lower()


def outcome_named(name: str) -> Outcome:
    return pb.Outcome.Value(f"OUTCOME_{name.upper()}")


def refusal(outcome: Outcome) -> RefusedError:
    return RefusedError(
        name_of(outcome), _ADVICE.get(outcome, "the cluster refused; upgrade tglm to see why")
    )


def check(outcome: Outcome) -> None:
    if outcome != pb.OUTCOME_OK:
        raise refusal(outcome)
