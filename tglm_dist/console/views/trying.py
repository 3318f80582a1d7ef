"""Trying a study before anyone is asked: its preview, its plan and a rehearsal."""

from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from urllib.parse import urlencode

import numpy as np
from starlette.responses import Response

from tglm_dist.cluster.hosting.needs import check_can_serve
from tglm_dist.console.fields import Field, Lines, Option, Select, Whole
from tglm_dist.console.forms import Form, Group
from tglm_dist.console.jobs import Job
from tglm_dist.console.views.results import shown
from tglm_dist.console.visit import Visit, attachment
from tglm_dist.errors import InputError
from tglm_dist.lab.planning.outline import Plan
from tglm_dist.lab.planning.plan import make_plan
from tglm_dist.lab.planning.published import slopes_of
from tglm_dist.lab.planning.report import findings, plan_page
from tglm_dist.lab.planning.targets import read_effect, read_number
from tglm_dist.lab.populations import draw_population
from tglm_dist.results.fit import Fit
from tglm_dist.results.paper.formats import DOCUMENTS
from tglm_dist.study.money import from_millionths
from tglm_dist.study.study import Study
from tglm_dist.workflows.ethics import ethics_file
from tglm_dist.workflows.figures import about

MAX_CROWD = 50_000


@dataclass(frozen=True)
class _Planned:
    version: str
    study: Study
    plan: Plan
    asked: dict[str, object]


@dataclass(frozen=True)
class _Rehearsed:
    version: str
    fit: Fit
    # To made-up people, for made-up answers.
    paid: Decimal


class _Sizes(Lines):
    def _entry(self, line: str) -> int:
        return Whole("", "", least=2).read(line)


def preview(visit: Visit) -> Response:
    study = visit.study
    pinned = {arm.name: visit.query.get(f"arm.{arm.name}", "") for arm in study.arms}
    # Another fragment makes the page start afresh.
    query = urlencode({" version": visit.draft.version, **pinned})
    return visit.page(
        "preview.html", "Preview", study=study, pinned=pinned, address=f"{visit.url('page/')}#preview&{query}"
    )


def plan(visit: Visit) -> Response:
    study, earlier = visit.study, visit.desk.jobs.result("plan", visit.key)
    slopes = [name for model in study.models for name in slopes_of(study, model)]
    target = [
        Select("of", "Coefficient", options=[Option(name, name) for name in slopes]),
        Field(
            "effect",
            "The smallest effect that you want to detect",
            "A coefficient such as 0.5, or an odds or rate ratio such as 2x.",
            look="short",
        ),
        Field(
            "margin", "Or the margin that you want", "Half of its 95% interval, such as 0.1.", look="short"
        ),
    ]
    expected = Lines(
        "assume", "Means and shares", "One to a line, such as age=40+-12 or smoker[yes]=0.2.", look="code"
    )
    sizes = _Sizes(
        "sizes", "Numbers of respondents", "One to a line. By default, 300 to 30,000.", look="short"
    )
    groups = [
        Group("", target if slopes else []),
        Group(
            "What you expect",
            [expected],
            "Without these the plan guesses, and says what it guessed.",
            folded=True,
        ),
        Group("Sizes to try", [sizes], folded=True),
    ]
    form = Form(groups, earlier.asked if earlier else {})
    if (asked := visit.answers(form)) is not None:
        effects, targets = (
            [f"{asked.get('of')}={asked[key]}"] if key in asked else [] for key in ("effect", "margin")
        )
        with visit.blaming(form, "effect"):
            for text in effects:
                read_effect(study, text)
        if targets and not read_number(asked["margin"]) > 0:
            form.errors["margin"] = "Enter a number above 0, such as 0.1"
        version = visit.draft.version

        def work(job: Job) -> _Planned:
            made = make_plan(
                study,
                sizes=asked.get("sizes", ()),
                targets=targets,
                effects=effects,
                assumed=asked.get("assume", ()),
                on_progress=partial(job.progress, "Running the study on made-up answers"),
            )
            return _Planned(version, study, made, asked)

        if not form.failed:
            return visit.start("plan", "Planning the size", visit.url("plan/result"), work, True, form)
    visit.refill(form, "plan")
    intro = ["The plan runs your models many times on made-up answers, to see how many respondents you need."]
    last = visit.url("plan/result") if earlier else ""
    return visit.ask(form, "Plan the size", "Make the plan", "trial.html", intro=intro, last=last)


def plan_result(visit: Visit) -> Response:
    if (planned := visit.desk.jobs.result("plan", visit.key)) is None:
        return visit.go(visit.url("plan"))
    if "download" in visit.query:
        return attachment(f"{planned.study.name}-plan.html", plan_page(planned.study, planned.plan))
    if (ending := visit.query.get("ethics", "")) in DOCUMENTS:
        return attachment(
            f"{planned.study.name}-protocol.{ending}", ethics_file(planned.study, planned.plan, ending)
        )
    # The answer first, and then what it rests on.
    found = sorted(findings(planned.study, planned.plan), key=lambda each: each.title != "Respondents needed")
    is_stale = planned.version != visit.draft.version
    return visit.page(
        "plan.html", "The plan", findings=found, plan=planned.plan, is_stale=is_stale, back=visit.url("plan")
    )


def rehearse(visit: Visit) -> Response:
    check_can_serve()
    from tglm_dist.lab.simulation import simulate

    study = visit.study
    least, most = study.rounds.min_reports, min(study.rounds.max_reports, MAX_CROWD)
    if least > most:
        raise InputError(
            f"a rehearsal takes at most {MAX_CROWD:,} respondents, and this study needs {least:,}"
        )
    size = Whole(
        "size",
        "Synthetic respondents",
        "As many as you mean to recruit.",
        needed="Enter a number",
        look="short",
        least=least,
        most=most,
    )
    form = Form([Group("", [size])], {"size": max(least, min(1000, most))})
    if asked := visit.answers(form):
        version = visit.draft.version

        def work(job: Job) -> _Rehearsed:
            rows = draw_population(study, asked["size"], np.random.default_rng()).rows
            ((release, amounts),) = simulate(study, rows, 1, job.progress)
            return _Rehearsed(version, Fit(study, release), from_millionths(int(amounts.sum())))

        return visit.start("rehearse", "Rehearsing", visit.url("rehearse/result"), work, True, form)
    visit.refill(form, "rehearse")
    intro = [
        "A rehearsal runs a whole round with made-up respondents, on a cluster of its own that "
        "is then erased. "
        "Nothing is paid, and your real study is not touched."
    ]
    last = visit.url("rehearse/result") if visit.desk.jobs.result("rehearse", visit.key) else ""
    return visit.ask(form, "Rehearse", "Rehearse", "trial.html", intro=intro, last=last)


def rehearsal_result(visit: Visit) -> Response:
    if (done := visit.desk.jobs.result("rehearse", visit.key)) is None:
        return visit.go(visit.url("rehearse"))
    study = done.fit.study
    return visit.page(
        "rehearsal.html",
        "The rehearsal worked",
        result=shown(done.fit),
        paid=about(done.paid, study.payment.currency) if study.pays else "",
        is_stale=done.version != visit.draft.version,
        back=visit.url("rehearse"),
    )
