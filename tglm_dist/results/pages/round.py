"""A round's page. It is built from the study and its releases alone, so it holds only what is public."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Decimal
from itertools import groupby

from tglm_dist.errors import InputError
from tglm_dist.mechanism.estimate import Estimate, Guarantee
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.protocol.documents import Correction, Release
from tglm_dist.results import tabulate
from tglm_dist.results.pages.models import add_model
from tglm_dist.results.pages.page import Page, Series
from tglm_dist.results.pages.scales import figure
from tglm_dist.study.study import Study

_SEEDED = "Not private. The noise came from a seed, so anyone who has or guesses the seed can remove it."
_UNMARKED = (
    "An unmarked answer has only the larger ε, even if it goes with a marked one. What can be learnt of it "
    "can hint at the marked answer."
)
_LIMITS = (
    "The cluster that ran the round could read the reports, and is trusted with them.",
    "Who took part, and how many did, is not hidden.",
    "What the results say about people in general can be applied to anyone, whether or not they took part.",
    "The guarantee is for one round. For someone who takes part in several, the losses add up.",
)


def round_page(study: Study, releases: Sequence[tuple[int, Estimate]]) -> str:
    """The page of the last of `releases`: round numbers with their estimates, oldest first.

    They must all have the study's first model.
    """
    if not releases:
        raise InputError(f"study {study.name!r} has no release yet; close a round first")
    number, estimate = releases[-1]
    # The path shows every round, so one seeded round takes the guarantee from the whole page.
    guarantees = [each.privacy for _, each in releases]
    privacy = next((each for each in guarantees if _is_seeded(each)), estimate.privacy)
    seeded = _is_seeded(privacy)
    what = f"{len(study.models)} regressions" if study.models else "Summaries of the answers"
    if len(study.models) == 1:
        what = f"A {tabulate.describe(study.paid)}"
    page = Page(
        f"{study.title or study.name}: round {number}", f"{what}, by the {study.mechanism} mechanism."
    )
    if study.description:
        page.text(study.description)
    facts: dict[str, object] = {"Reports": estimate.n, "Guarantee": "none"}
    if not seeded:
        facts["Guarantee"] = "joint DP" if privacy.kind == "joint DP" else "conditional"
        facts["Epsilon (ε)"] = figure(privacy.epsilon, 6)
        if privacy.sensitive_epsilon is not None:
            facts["ε for marked answers"] = figure(privacy.sensitive_epsilon, 6)
        if privacy.delta is not None:
            facts["Delta (δ)"] = figure(privacy.delta, 6)
    page.facts(facts)
    page.warnings([_SEEDED] * seeded)
    for model in study.models:
        page.heading(f"Model: {model.name}" if study.models[1:] else "Coefficients")
        add_model(page, model, estimate.of(model.name))
    if estimate.summaries:
        _sample(page, study, estimate)
    if len(releases) > 1 and study.models:
        _path(page, releases)
    _guarantee(page, study, privacy)
    _questions(page, study)
    if isinstance(estimate, Release) and estimate.corrections:
        _corrections(page, estimate.corrections)
    return page.render()


def _corrections(page: Page, corrections: Sequence[Correction]) -> None:
    rows = [
        [
            f"{datetime.fromtimestamp(each.at, UTC):%Y-%m-%d %H:%M} UTC",
            *map(change.get, ("where", "before", "after")),
        ]
        for each in corrections
        for change in each.changes
    ]
    page.heading("Wording corrected during the round").table(["When", "Where", "Before", "After"], rows)
    page.note("Those who answered before a correction saw the earlier words.")


def _is_seeded(privacy: Guarantee) -> bool:
    return privacy.kind == "not private: seeded noise"


def _sample(page: Page, study: Study, estimate: Estimate) -> None:
    header, rows = tabulate.short_sample(study, estimate)
    page.heading("Who answered").table([name.capitalize() for name in header], rows).note(
        tabulate.sample_note(study)
    )
    bins = [row for row in tabulate.sample(study, estimate) if row.is_bin]
    for name, own in groupby(bins, lambda row: row.question):
        page.bars(name, [(row.answer, row.estimate, "{2} ({3})".format(*row.cells)) for row in own])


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
    cuts = " Each round also chose its own cuts." if any(each.cut for each in estimates) else ""
    page.note(f"Each round has fresh noise, so estimates move even when nothing has changed.{cuts}{bands}")


def _guarantee(page: Page, study: Study, privacy: Guarantee) -> None:
    page.heading("The guarantee")
    if _is_seeded(privacy):
        page.text(
            "There is none. This result comes from an experiment with repeatable noise, as large as a real "
            "round's. If the answers are real people's, keep this page as secret as the answers."
        )
        return
    # Rounded, as the factors are, towards the weaker claim.
    one_in = math.floor(1 / Decimal(str(privacy.delta or 1)))
    promise = (
        "Random noise masks what any one respondent answered. Had one answered differently, even to every "
        "question, no outcome of this round (its result, together with everyone else's payments) would "
        f"have become more than {_factor(privacy.epsilon)} times as likely"
    )
    if privacy.kind == "joint DP":
        page.text(
            f"{promise}, apart from an added chance of 1 in {one_in:,}. This is joint "
            "differential privacy. It holds whatever the answers are, and even if all the others pool "
            "what they know."
        )
    else:
        page.text(
            f"This guarantee is conditional, and weaker than differential privacy: it is {privacy.kind}. "
            "It holds only with high probability, and only if the answers are as well behaved as the paper "
            "(Truthful Generalized Linear Models, by Qiu, Liu and Wang) assumes. Nothing checks this."
        )
        page.text(f"If they are: {promise[0].lower()}{promise[1:]}.")
        if rests_on := mechanism_of(study).caveat:
            page.text(rests_on)
    if privacy.epsilon > 3:
        page.text("That is a large factor. On its own, it promises little.")
    limits = list(_LIMITS)
    if lottery := study.payment.lottery:
        limits.insert(
            2, f"A respondent's own payment comes from a draw, which has an ε of its own, {lottery:g}."
        )
    elif study.scored:
        limits.insert(
            2, "A respondent's own payment depends on their answers, and so is as secret as they are."
        )
    if privacy.sensitive_epsilon is not None:
        page.text(
            "The questions that are marked below have a stronger guarantee. Had one respondent answered only "
            "those differently, or declined them, no outcome would have become more than "
            f"{_factor(privacy.sensitive_epsilon)} times as likely, apart from the same added chance."
        )
        limits.insert(0, _UNMARKED)
    page.text("What it does not cover:").bullets(limits)


def _factor(epsilon: float) -> str:
    return f"{math.ceil(100 * math.exp(epsilon)) / 100:,.2f}" if epsilon < 20 else "e^ε"


def _questions(page: Page, study: Study) -> None:
    header = ["Name", "Bounds or levels", "Wording"]
    rows = []
    for element in study.elements:
        marked = ["marked"] * (element.span.start in study.marked and bool(element.places))
        rows.append(
            (element.name, "; ".join(element.described() + marked), "\n".join(tabulate.wording(element)))
        )
    shown = 3 if any(wording for *_, wording in rows) else 2
    page.heading("The questions").table(header[:shown], [row[:shown] for row in rows])
    page.note("Answers beyond the bounds were moved to the nearer one.")
    if study.contact:
        page.text(f"Contact: {study.contact}")
