"""One more model or summary for a closed round: what to expect of it, and then spending the reserve on it."""

from dataclasses import asdict

from starlette.responses import Response

from tglm_dist.console import choices, study_forms
from tglm_dist.console.fields import Number, Ticks
from tglm_dist.console.forms import Form, Group
from tglm_dist.console.jobs import Job
from tglm_dist.console.views.models import with_formula
from tglm_dist.console.visit import Visit
from tglm_dist.lab.planning.follow_ups import dry_run
from tglm_dist.study.follow_ups import Request
from tglm_dist.workflows.follow_ups import describe_reserve

_PATIENCE = 60


def ask(visit: Visit) -> Response:
    name, number, is_summary = visit.name, visit.number("round", 1), "summary" in visit.query
    with visit.operator() as operator:
        round, study = operator.round(name, number), operator.result(name, number).study
    left, elements = round.reserve.left if round.reserve else 0, study.elements
    share = Number(
        "share",
        "Share of the privacy budget to spend",
        f"Up to {left:g}. More gives narrower intervals.",
        needed="Enter a share",
        look="short",
    )
    if is_summary:
        levelled = choices.answers(place for place in choices.places(elements) if place.levels)
        described = Ticks(
            "summarise", "Questions to describe", needed="Tick a question", options=choices.named(elements)
        )
        groups = [Group("", [described, Ticks("by", "Within the groups of", options=levelled)])]
    else:
        groups = [*study_forms.picked_model(elements), study_forms.model_settings(elements, shares=False)]
    form = Form([*groups, Group("", [share])], {"share": left})
    if (asked := visit.answers(form)) is not None:
        keys = asked if is_summary else with_formula(form, asked, elements)
        if not 0.001 <= asked["share"] <= left:
            form.errors["share"] = f"Enter a share from 0.001 to {left:g}"
        with visit.blaming(form, "summarise" if is_summary else "formula" if "formula" in asked else "terms"):
            if not form.failed:
                (request := Request(**keys)).study(study)

                def work(job: Job) -> object:
                    job.progress("Trying it on made-up respondents. Nothing is spent.", 0, None)
                    with visit.operator(_PATIENCE) as operator:
                        return request, dry_run(operator, name, number, request)

                return visit.start(
                    "follow-up", "Working out what to expect", visit.url("results/spend"), work, form=form
                )
    visit.refill(form, "follow-up")
    intro = [
        describe_reserve(round) or "This round kept no reserve.",
        "You see what to expect before anything is spent.",
    ]
    title = "One more summary" if is_summary else "One more model"
    return visit.ask(form, title, "See what to expect", intro=intro, back=visit.url("results", round=number))


def spend(visit: Visit) -> Response:
    tried, name = visit.desk.jobs.latest("follow-up", visit.key), visit.name
    if tried is None or tried.result is None:
        return visit.go(visit.url("results"))
    request, expected = tried.result
    if visit.is_post:
        # Another tab may have tried something else since.
        if visit.posted.get("tried") != tried.id:
            return visit.go(
                visit.url("results/spend"), "This is a later request than the one that you saw. Check it."
            )

        def work(job: Job) -> str:
            job.progress("Fitting", 0, None)
            with visit.operator(_PATIENCE) as operator:
                operator.analyse(name, expected.round, **asdict(request))
            return "The follow-up is now part of the results."

        return visit.start(
            "results", "Running the follow-up", visit.url("results", round=expected.round), work
        )
    final = (
        f"This spends {request.share:g} of the round's privacy budget, and leaves "
        f"{expected.left:g}. The result is "
        "published to respondents, and marked as chosen after the round."
    )
    return visit.ask(
        Form([]),
        "Run this follow-up?",
        "Run the follow-up",
        "spend.html",
        facts=[("Request", request.formula or ", ".join(request.summarise)), ("Reports", f"{expected.n:,}")],
        expected=expected,
        hidden={"tried": tried.id},
        final="" if expected.repeats else final,
        back=visit.url("results", round=expected.round),
    )


def erase(visit: Visit) -> Response:
    number = visit.number("round")
    back = visit.url("results", round=number)
    if visit.is_post:
        with visit.operator() as operator:
            operator.erase_reports(visit.name, number)
        return visit.go(
            back, "The reports are erased. A backup from while the round was open still has them."
        )
    final = "The round can have no follow-up after that. Its results stay."
    return visit.ask(
        Form([]), f"Erase the reports of round {number}?", "Erase the reports", final=final, back=back
    )
