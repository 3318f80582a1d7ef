"""A round's page. It is built from the study and its releases alone, so it holds only what is public."""

import math
from collections.abc import Sequence
from decimal import Decimal

from tglm_dist.errors import InputError
from tglm_dist.mechanism.estimate import Estimate, Guarantee
from tglm_dist.mechanism.schedules import caveat
from tglm_dist.results.pages.page import Interval, Page, Series
from tglm_dist.results.pages.scales import figure
from tglm_dist.study.study import Study

_SEEDED = "Not private. The noise came from a seed, so anyone who has or guesses the seed can remove it."
_LIMITS = (
    "The cluster that ran the round could read the reports, and is trusted with them.",
    "Who took part, and how many did, is not hidden.",
    "An agent's own payment depends on its answers, and so is as secret as they are.",
    "What the model says about people in general can be applied to anyone, whether or not they took part.",
    "The guarantee is for one round. For an agent who takes part in several, the losses add up.",
)


def round_page(study: Study, releases: Sequence[tuple[int, Estimate]]) -> str:
    """The page of the last of `releases`: round numbers with their estimates, oldest first."""
    if not releases:
        raise InputError(f"study {study.name!r} has no release yet; close a round first")
    number, estimate = releases[-1]
    # The path shows every round, so one seeded round takes the guarantee from the whole page.
    guarantees = [each.privacy for _, each in releases]
    privacy = next((each for each in guarantees if _is_seeded(each)), estimate.privacy)
    seeded = _is_seeded(privacy)
    family = "Poisson" if study.family == "poisson" else study.family
    subtitle = f"A {family} regression of “{study.response.name}”, by the {study.mechanism} mechanism."
    page = Page(f"{study.name}: round {number}", subtitle)
    facts: dict[str, object] = {"Reports": estimate.n, "Guarantee": "none"}
    if not seeded:
        facts["Guarantee"] = "joint DP" if privacy.kind == "joint DP" else "conditional"
        facts["Epsilon (ε)"] = figure(privacy.epsilon, 6)
        if privacy.delta is not None:
            facts["Delta (δ)"] = figure(privacy.delta, 6)
    page.facts(facts)
    page.warnings([_SEEDED] * seeded + estimate.warnings)
    _coefficients(page, study, estimate)
    if len(releases) > 1:
        _path(page, releases)
    _guarantee(page, study, privacy)
    _questions(page, study)
    return page.render()


def _is_seeded(privacy: Guarantee) -> bool:
    return privacy.kind == "not private: seeded noise"


def _coefficients(page: Page, study: Study, estimate: Estimate) -> None:
    # The levels of one feature are in the same units. Different features seldom are.
    scales = {name: feature.name for feature in study.features for name in feature.coefficient_names}
    rows = []
    for name, value in estimate.coefficients.items():
        low, high = estimate.intervals[name] if estimate.intervals else (None, None)
        rows.append(Interval(name, value, low, high, scales.get(name, "")))
    page.heading("Coefficients").text(_meaning(study)).forest(rows)
    if estimate.intervals:
        page.note(
            "Bars are 95% intervals, which cover both sampling and the noise added for privacy. A hollow dot "
            "marks one that includes zero. Each feature has its own scale, so compare figures, not lengths."
        )
    else:
        page.note("This release has no intervals, so its error is unknown. Each feature has its own scale.")


def _meaning(study: Study) -> str:
    response = study.response
    if response.levels is not None:
        quantity, ratio = f"the log odds that “{response.name}” is “{response.levels[1]}”", "the odds"
    elif study.family == "poisson":
        quantity, ratio = f"the logarithm of the average “{response.name}”", "the average"
    else:
        quantity, ratio = f"the average “{response.name}”", ""
    return (
        f"Each is the difference in {quantity} that goes with one more unit of a feature, or with a level "
        "in place of the feature's first, when the other features are the same. "
        + (f"A coefficient of 0.1 makes {ratio} about 10% higher. " if ratio else "")
        + "These are associations, and need not be causes."
    )


def _path(page: Page, releases: Sequence[tuple[int, Estimate]]) -> None:
    numbers = [number for number, _ in releases]
    estimates = [estimate for _, estimate in releases]
    intervals = [estimate.intervals for estimate in estimates if estimate.intervals]
    banded = len(intervals) == len(estimates)
    series = []
    for name in estimates[-1].coefficients:
        low, high = zip(*(each[name] for each in intervals), strict=True) if banded else ((), ())
        series.append(Series(name, numbers, [each.coefficients[name] for each in estimates], low, high))
    page.heading("Over the rounds").panels(series, "round")
    bands = " Bands are 95% intervals." if banded else ""
    page.note(f"Each round has fresh noise, so estimates move even when nothing has changed.{bands}")


def _guarantee(page: Page, study: Study, privacy: Guarantee) -> None:
    page.heading("The guarantee")
    if _is_seeded(privacy):
        page.text(
            "There is none. This result comes from an experiment with repeatable noise, as large as a real "
            "round's. If the answers are real people's, keep this page as secret as the answers."
        )
        return
    # Both figures are rounded towards the weaker claim.
    factor = f"{math.ceil(100 * math.exp(privacy.epsilon)) / 100:,.2f}" if privacy.epsilon < 20 else "e^ε"
    one_in = math.floor(1 / Decimal(str(privacy.delta or 1)))
    promise = (
        "Random noise masks what any one agent answered. Had one agent answered differently, even to every "
        "question, no outcome of this round (its result, together with all the other agents' payments) would "
        f"have become more than {factor} times as likely"
    )
    if privacy.kind == "joint DP":
        page.text(
            f"{promise}, apart from an added chance of 1 in {one_in:,}. This is joint "
            "differential privacy. It holds whatever the answers are, and even if all the other agents pool "
            "what they know."
        )
    else:
        page.text(
            f"This guarantee is conditional, and weaker than differential privacy: it is {privacy.kind}. "
            "It holds only with high probability, and only if the answers are as well behaved as the paper "
            "(Truthful Generalized Linear Models, by Qiu, Liu and Wang) assumes. Nothing checks this."
        )
        page.text(f"If they are: {promise[0].lower()}{promise[1:]}.")
        if rests_on := caveat(study):
            page.text(rests_on)
    if privacy.epsilon > 3:
        page.text("That is a large factor. On its own, it promises little.")
    page.text("What it does not cover:").bullets(_LIMITS)


def _questions(page: Page, study: Study) -> None:
    rows = [
        (column.name, ", ".join(column.levels or ()) or " to ".join(figure(end, 9) for end in column.bounds))
        for column in study.columns
    ]
    page.heading("The questions").table(["Name", "Bounds or levels"], rows)
    page.note("Answers beyond the bounds were moved to the nearer one. The first level is the reference.")
