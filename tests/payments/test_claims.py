import pytest

from tests.payments.studies import formula_study, make_study
from tests.payments.vectors import PAYMENT, WAGES
from tglm_dist.mechanism.claims import claims, exposure

LOTTERY = {"payment": PAYMENT | {"lottery": 2}}


@pytest.mark.parametrize(
    ("study", "said", "unsaid"),
    [
        (
            make_study(),
            ["cannot promise", "can reveal your answers", "whoever pays you, the operator", "nobody is paid"],
            ["check", "draw", "do not"],
        ),
        (make_study(payment=PAYMENT | {"guaranteed": True}), ["still get the least"], ["nobody"]),
        (make_study(**LOTTERY), ["A draw", "epsilon 2"], ["can reveal"]),
        (make_study(checks={"share": 0.1}), ["10% of", "5%, or by more than 0.24, you lose 1.35 USD"], []),
        (
            make_study(checks={"share": 1, "tolerance": 2, "stake": "0.125"}),
            ["than 2, you lose 0.125 USD"],
            [],
        ),
        (make_study("logistic", checks={"share": 0.1}, **LOTTERY), ["is wrong, your chance"], ["you lose"]),
        (formula_study("wage ~ age", questions=WAGES), ["'age' or 'wage', you get the least"], ["'note'"]),
        (
            formula_study("wage ~ area", questions=WAGES, **LOTTERY),
            ["'wage', you have the lowest"],
            ["'age'"],
        ),
    ],
)
def test_an_agent_is_told_what_holds_for_its_study_and_nothing_else(study, said, unsaid):
    text = " ".join(claims(study))
    assert [words for words in said if words not in text] == []
    assert [words for words in [*unsaid, "pays best"] if words in text] == []


def test_the_researcher_is_told_who_can_read_answers_from_amounts():
    assert all(who in exposure(make_study()) for who in ("whoever pays", "payout file", "store or a backup"))
    assert exposure(make_study(**LOTTERY)) is None
