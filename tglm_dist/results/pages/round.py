"""A round's page. It is built from the study and its releases alone, so it holds only what is public."""

import math
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from itertools import groupby

from tglm_dist.errors import InputError
from tglm_dist.mechanism.estimate import Estimate, Guarantee
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.protocol.documents import Correction, FollowUp, Release, mark_of
from tglm_dist.results import findings, tabulate
from tglm_dist.results.pages.models import add_coefficients, add_model
from tglm_dist.results.pages.page import Page, Series
from tglm_dist.results.paper import tables
from tglm_dist.results.paper.contents import REHEARSAL, SEEDED, Part, columns, labelled, likelier
from tglm_dist.results.paper.formats import add_table
from tglm_dist.study.study import Study

_READING = (
    "Each figure holds its model's other terms the same. These are associations, and need not be causes. "
    "Each term has its own scale."
)
_BARS = " Bars are 95% intervals, for sampling and privacy noise together. A hollow dot may be no difference."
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


def round_page(
    study: Study,
    releases: Sequence[tuple[int, Estimate]],
    follow_ups: Sequence[Estimate] = (),
    labels: Mapping[str, str] | None = None,
    rehearsed: bool = False,
) -> str:
    """The page of the last of `releases`: round numbers with their estimates, oldest first.

    They must all have the study's first model. The findings come first, and the rest is folded away.
    """
    if not releases:
        raise InputError(f"study {study.name!r} has no release yet; close a round first")
    number, estimate = releases[-1]
    # The path shows every round, so one seeded round takes the guarantee from the whole page.
    guarantees = [each.privacy for _, each in releases]
    privacy = next((each for each in guarantees if _is_seeded(each)), estimate.privacy)
    seeded = _is_seeded(privacy)
    parts = [Part.whole(study, estimate)]
    parts += [
        Part.whole(each.questionnaire, each)
        for each in follow_ups
        if isinstance(each, FollowUp) and each.questionnaire
    ]
    parts = labelled(parts, labels)
    shown = columns(parts)
    page = Page(f"{study.title or study.name}: round {number}", _in_brief(parts[0], privacy))
    page.warnings([REHEARSAL] * rehearsed + [SEEDED] * seeded)
    for part in parts:
        if part.summarised and (said := list(findings.of_summaries(part))):
            page.heading(
                "Follow-up: what respondents said" if part.follow_up else "What respondents said"
            ).bullets(said)
            if mark := mark_of(part.estimate):
                page.note(mark)
    for column in shown:
        page.heading("Follow-up: " * bool(column.part.follow_up) + column.outcome)
        add_model(page.bullets(findings.of_model(column)), column)
    if shown:
        page.note(_READING + _BARS * bool(shown[0].fit.intervals))
        with page.folded("All coefficients"):
            for column in shown:
                add_coefficients(page, column)
    for part in parts:
        if part.summarised:
            with page.folded(
                f"Summaries of follow-up {part.follow_up}" if part.follow_up else "Who answered"
            ):
                _sample(page, part)
    if len(releases) > 1 and study.models:
        with page.folded("Over the rounds"):
            _path(page, releases)
    with page.folded("The guarantee"):
        _guarantee(page, study, privacy)
    with page.folded("The questions"):
        _questions(page, study)
    if isinstance(estimate, Release) and estimate.corrections:
        with page.folded("Wording corrected during the round"):
            _corrections(page, estimate.corrections)
    return page.render()


def _in_brief(part: Part, privacy: Guarantee) -> str:
    stated = "" if _is_seeded(privacy) else f" {part.privacy}"
    return f"{part.estimate.n:,} respondents. {part.weighting}{stated}"


def _corrections(page: Page, corrections: Sequence[Correction]) -> None:
    rows = [
        [
            f"{datetime.fromtimestamp(each.at, UTC):%Y-%m-%d %H:%M} UTC",
            *map(change.get, ("where", "before", "after")),
        ]
        for each in corrections
        for change in each.changes
    ]
    page.table(["When", "Where", "Before", "After"], rows)
    page.note("Those who answered before a correction saw the earlier words.")


def _is_seeded(privacy: Guarantee) -> bool:
    return privacy.kind == "not private: seeded noise"


def _sample(page: Page, part: Part) -> None:
    study, estimate = part.study, part.estimate
    for table in tables.summaries(part) if study.summarised_by else ():
        add_table(page, table)
    header, rows = tabulate.short_sample(study, estimate)
    page.table([name.capitalize() for name in header], rows).note(tabulate.sample_note(study))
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
    page.panels(series, "round")
    bands = " Bands are 95% intervals." if banded else ""
    cuts = " Each round also chose its own cuts." if any(each.cut for each in estimates) else ""
    page.note(f"Each round has fresh noise, so estimates move even when nothing has changed.{cuts}{bands}")


def _guarantee(page: Page, study: Study, privacy: Guarantee) -> None:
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
        f"have become more than {likelier(privacy.epsilon)} times as likely"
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
            f"{likelier(privacy.sensitive_epsilon)} times as likely, apart from the same added chance."
        )
        limits.insert(0, _UNMARKED)
    page.text("What it does not cover:").bullets(limits)


def _questions(page: Page, study: Study) -> None:
    header = ["Name", "Bounds or levels", "Wording"]
    rows = []
    for element in study.elements:
        marked = ["marked"] * (element.span.start in study.marked and bool(element.places))
        rows.append(
            (element.name, "; ".join(element.described() + marked), "\n".join(tabulate.wording(element)))
        )
    if study.description:
        page.text(study.description)
    shown = 3 if any(wording for *_, wording in rows) else 2
    page.table(header[:shown], [row[:shown] for row in rows])
    page.note("Answers beyond the bounds were moved to the nearer one.")
    if study.contact:
        page.text(f"Contact: {study.contact}")
