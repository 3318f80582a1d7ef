"""What an agent can be told about its payment: only what holds for that study. The page says the same."""

from collections.abc import Iterable
from decimal import Decimal

from tglm_dist.mechanism.checks import OF_ANSWER, OF_BOUNDS, stake
from tglm_dist.study.money import from_millionths, minor_digits
from tglm_dist.study.study import Study


def claims(study: Study) -> list[str]:
    """Short paragraphs, to follow the range of the payment."""
    payment = study.payment
    said: list[str] = []
    if not study.pays:
        return said
    if study.scored:
        said += _scoring(study)
    else:
        said.append("Everyone gets the same, whatever they answer, so the amount says nothing about you.")
    ending = "nobody is paid"
    if payment.guaranteed:
        ending = "you still get the least" if study.scored else "you are still paid"
    return [*said, f"If the round ends with no result, as when too few people answer, {ending}."]


def least(study: Study) -> str:
    """What someone who earns the least can expect, to follow "you"."""
    return "have the lowest chance of the most" if study.payment.lottery else "get the least"


def costly_to_decline(study: Study) -> list[int]:
    """The places where a decline can earn the least: those that the first model reads, or that lead to it."""
    if not study.scored:
        return []
    read = set(study.paid.selecting)
    for element in reversed(study.elements):
        if read.intersection(range(element.span.start, element.span.stop)):
            read.update(element.depends_on)
    return sorted(at for at in read if study.questions[at].optional and not study.questions[at].derived)


def exposure(study: Study) -> str | None:
    """For the researcher, if the study's amounts are as secret as its answers."""
    payment = study.payment
    if payment.lottery or not study.scored:
        return None
    # The paper's schedules set the payments, and take no lottery.
    remedy = "" if payment.min is None else " Set lottery = 1.0 under [payment], or pay everyone the same."
    return (
        "With no lottery, a respondent's amount can reveal their answers to anyone who sees it: whoever "
        "pays, such as a panel or a bank, whoever has a payout file or the respondent's link, and whoever "
        "has the store or a backup with its master key, until you run "
        f"`tglm round forget {study.name} --round N`.{remedy}"
    )


def _scoring(study: Study) -> list[str]:
    # Respondents never see a score or an indicator, so its name would tell them nothing.
    names = _names(study, study.sources(study.paid.response.at))
    payment, scored = study.payment, f"your answer to {names[0]}"
    if len(names) > 1:
        scored = f"what is worked out from your answers to {', '.join(names[:-1])} and {names[-1]}"
    said = [
        f"Your payment depends on how well {scored} predicts what other people's answers show. "
        "That is meant to reward a true answer, but cannot promise to: where the result is easy to foresee, "
        "a typical answer can earn as much, or more."
    ]
    if study.checks:
        lost = "your chance of the most is lower" if payment.lottery else f"you lose {_staked(study)}"
        said.append(
            f"The study says that it will check {study.checks.share * 100:g}% of people, chosen at random, "
            f"against its own records. If you are checked and {scored} {_off(study)}, {lost}. "
            "Your receipt, which the operator keeps too, says whether you were checked and what was found."
        )
    # Only declines are named, and not the answers that lead past the model.
    if needed := _names(study, costly_to_decline(study)):
        may = "" if study.is_plain else "may "
        said.append(f"If you do not answer {' or '.join(needed)}, you {may}{least(study)}.")
    if study.paid.subset or any(study.questions[at].skippable for at in study.paid.needs):
        said.append(
            "If the questions that decide the payment do not apply to you, you earn a fixed amount that is "
            "meant to be close to what others earn."
        )
    if payment.lottery:
        said.append(
            "A draw gives you either the least or the most, and your answer only changes the chance. So the "
            f"amount gives whoever pays you limited evidence about your answer (epsilon {payment.lottery:g})."
        )
    else:
        said.append(
            "The amount can reveal your answers to anyone who sees it: whoever pays you, the operator, who "
            "keeps it after your answers are erased, and anyone with your credential."
        )
    return said


def _names(study: Study, places: Iterable[int]) -> list[str]:
    return list(dict.fromkeys(f"'{study.element_at(at).name_of(at)}'" for at in places))


def _staked(study: Study) -> str:
    amount, currency = from_millionths(stake(study)), study.payment.currency
    rounded = amount.quantize(Decimal(1).scaleb(-minor_digits(currency)))
    return f"{rounded if rounded == amount else amount:,} {currency}"


def _off(study: Study) -> str:
    assert study.checks is not None
    question, tolerance = study.response, study.checks.tolerance
    if question.levels or tolerance == 0:
        return "is wrong"
    unit, (low, high) = f" {question.unit}" if question.unit else "", question.bounds
    if tolerance is not None:
        return f"is off by more than {tolerance:,.12g}{unit}"
    return f"is off by more than {OF_ANSWER:.0%}, or by more than {OF_BOUNDS * (high - low):,.12g}{unit}"
