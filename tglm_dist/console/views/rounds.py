"""Opening a round, watching its count, and ending it."""

import tempfile
from pathlib import Path

from starlette.responses import JSONResponse, Response

from tglm_dist.client.operator import Operator
from tglm_dist.client.statuses import RoundStatus, StudyStatus
from tglm_dist.console.fields import Field, Flag, Upload, Whole
from tglm_dist.console.forms import Form, Group
from tglm_dist.console.jobs import Job
from tglm_dist.console.views.trying import MAX_CROWD
from tglm_dist.console.visit import Visit, attachment
from tglm_dist.console.words import counted, plainly
from tglm_dist.errors import InputError, RefusedError
from tglm_dist.lab.planning.paying import cost_at_most
from tglm_dist.protocol.states import ACTIVE, State
from tglm_dist.study.mending import changes
from tglm_dist.study.study import Study
from tglm_dist.tables.id_lists import read_list
from tglm_dist.tables.reader import read_roster
from tglm_dist.workflows import rounds as workflow
from tglm_dist.workflows.studies import cautions, effects

_PATIENCE = 60


def on_the_cluster(operator: Operator, name: str) -> StudyStatus | None:
    return next((status for status in operator.studies() if status.name == name), None)


def _differs(status: StudyStatus, study: Study) -> bool:
    """The cluster keeps the budget apart."""
    theirs, ours = (
        each.model_copy(update={"payment": each.payment.model_copy(update={"budget": None})})
        for each in (status.study, study)
    )
    return theirs.model_dump(mode="json") != ours.model_dump(mode="json")


def listed(visit: Visit) -> Response:
    with visit.operator() as operator:
        if "live" in visit.query:
            round = operator.round(visit.name, visit.number("round", 1))
            bar = [min(round.reports, round.min_reports), round.min_reports]
            is_over = round.state != visit.query["live"]
            return JSONResponse({"reload": is_over, "texts": {"count": f"{round.reports:,}"}, "bar": bar})
        status = on_the_cluster(operator, visit.name)
        rounds = operator.rounds(visit.name) if status else []
    study = visit.file.study if visit.file else None
    return visit.page(
        "rounds.html",
        "Rounds",
        standing=status,
        active=rounds[-1] if rounds and rounds[-1].state in ACTIVE else None,
        ended=[round for round in reversed(rounds) if round.state not in ACTIVE],
        differs=bool(status and study and _differs(status, study)),
    )


def open_round(visit: Visit) -> Response:
    form = Form([])
    with visit.operator() as operator:
        status = on_the_cluster(operator, visit.name)
        study = visit.study if visit.file else operator.study(visit.name).study
        number = (status.rounds if status else 0) + 1
        if visit.is_post:
            if visit.posted.get("round") != str(number):
                return visit.go(visit.url("rounds"), "That round was already opened.")
            with visit.blaming(form):
                said: list[str] = []
                if status is None:
                    operator.create_study(study)
                elif visit.file:
                    now = operator.update_study(study.name, file=study)
                    said += effects(operator, now) if _differs(status, study) else ()
                operator.open_round(study.name)
                said = [plainly(text) for text in said if "schedule starts" not in text]
                return visit.go(
                    visit.url("rounds"), f"Round {number} is open. Now get links for your respondents.", *said
                )
    warnings = cautions(study)
    if status and status.rounds and _differs(status, study):
        warnings.insert(
            0,
            f"The cluster has an earlier form of “{study.name}”. Your file replaces it, from this round on.",
        )
    if visit.desk.cluster.is_private:
        warnings.insert(0, "The cluster is on this computer, so links will work only here.")
    return visit.ask(
        form,
        f"Open round {number}?",
        f"Open round {number}",
        facts=_terms(study),
        cautions=warnings,
        hidden={"round": number},
        final="Questions, models, privacy and payment are fixed for this round. Only typing mistakes "
        "can be mended.",
        back=visit.url("rounds"),
    )


def _terms(study: Study) -> list[tuple[str, str]]:
    rounds, privacy = study.rounds, study.privacy
    marked = (
        f", and {privacy.sensitive_epsilon:g} for marked answers"
        if privacy and privacy.sensitive_epsilon
        else ""
    )
    cost = f"At most {cost_at_most(study, rounds.max_reports):,.2f} {study.payment.currency}"
    return [
        ("Questions", f"{sum(element.asks for element in study.elements):,}"),
        (
            "Models",
            "\n".join(model.formula or model.name for model in study.models) or "None: summaries alone",
        ),
        ("Privacy", f"ε = {privacy.epsilon:g}{marked}" if privacy else "By the paper's schedule"),
        ("Respondents", f"{rounds.min_reports:,} to {rounds.max_reports:,}"),
        ("Cost", f"{cost}, if the round fills" if cost_at_most(study, 1000) else "Respondents are not paid"),
    ]


def _round(visit: Visit) -> RoundStatus:
    """By its number, so that a page left open cannot end a later round."""
    with visit.operator() as operator:
        return operator.round(visit.name, visit.number("round"))


def close(visit: Visit) -> Response:
    round, name = _round(visit), visit.name
    with visit.operator() as operator:
        panel = operator.study(name).study.panel
    hint = "Its export of participants. Anyone else who came by the link is then neither counted nor paid."
    fields: list[Field] = [Upload("listed", "The panel's list of ids", hint)] * bool(panel and not panel.open)
    if round.state == State.HELD:
        label = (
            "This round comes from a restored backup. I vouch that it was never released, and holds "
            "no withdrawn report"
        )
        fields.append(Flag("after_restore", label, needed="Tick this, or cancel the round"))
    form = Form([Group("", fields)])
    if (answers := visit.answers(form)) is not None:
        only = None
        with visit.blaming(form, "listed"):
            if "listed" in visit.uploads and "listed" in form.fields:
                with visit.uploaded("listed") as path:
                    only = read_list(path).ids

        def work(job: Job) -> str:
            job.progress("Fitting the models and working out payments", 0, None)
            with visit.operator(_PATIENCE) as operator:
                closed = operator.close_round(
                    name, round.round, after_restore="after_restore" in answers, only=only
                )
            if closed.state != State.SETTLED:
                raise RefusedError(
                    "no_release", f"round {closed.round} has ended with no result: {closed.reason}"
                )
            return f"Round {closed.round} is closed."

        if not form.failed:
            return visit.start(
                "rounds", f"Closing round {round.round}", visit.url("results", round=round.round), work
            )
    return visit.ask(
        form,
        f"Close round {round.round}?",
        f"Close round {round.round}",
        facts=[("Answers so far", f"{round.reports:,}")],
        cautions=filter(None, [workflow.closing_warning(round)]),
        final="Nobody else can answer, and the round cannot be opened again. Its results are "
        "worked out once.",
        back=visit.url("rounds"),
    )


def cancel(visit: Visit) -> Response:
    round = _round(visit)
    if visit.is_post:
        with visit.operator() as operator:
            operator.cancel_round(visit.name, round.round)
        return visit.go(visit.url("rounds"), f"Round {round.round} is cancelled.")
    return visit.ask(
        Form([]),
        f"Cancel round {round.round}?",
        f"Cancel round {round.round}",
        facts=[("Answers so far", f"{round.reports:,}")],
        final="All its answers are erased, and there is no result. Respondents are paid only what the "
        "study guarantees.",
        back=visit.url("rounds"),
    )


def crowd(visit: Visit) -> Response:
    from tglm_dist.workflows.crowds import add_crowd

    round, cluster, name = _round(visit), visit.desk.cluster, visit.name
    if not cluster.is_private:
        raise InputError("a synthetic crowd is for a cluster on this computer; rehearse instead")
    most = min(round.max_reports - round.reports, MAX_CROWD)
    size = Whole("size", "Synthetic respondents", needed="Enter a number", look="short", least=1, most=most)
    form = Form([Group("", [size])], {"size": min(1000, most)})
    if asked := visit.answers(form):

        def work(job: Job) -> str:
            added = add_crowd(cluster.folder, name, round.round, asked["size"], job.progress)
            return f"Added {counted(added, 'synthetic respondent')}."

        return visit.start("crowd", "Adding a synthetic crowd", visit.url("rounds"), work, True)
    final = (
        "Their made-up answers count in this round's results, and cannot be taken out. Field the "
        "real study under "
        "another name."
    )
    intro = [
        "For practice: fill the round, so that you can close it and see results. Payouts leave them out."
    ]
    return visit.ask(
        form, "Add a synthetic crowd?", "Add the crowd", intro=intro, final=final, back=visit.url("rounds")
    )


def mend(visit: Visit) -> Response:
    study = visit.study
    with visit.operator() as operator:
        found = changes(operator.study(study.name).study, study)
        if visit.is_post:
            operator.amend_study(study.name, study)
            return visit.go(visit.url("rounds"), "The wording is mended.")
    if not found:
        return visit.go(visit.url("rounds"), "The round already has this wording.")
    return visit.ask(
        Form([]),
        "Mend the wording during the round?",
        "Mend the wording",
        intro=["Go on only if every answer still means what it did."],
        facts=[(change.where, f"Was: {change.before}\nNow: {change.after}") for change in found],
        final="Respondents can see each change, and the results will list it.",
        back=visit.url("rounds"),
    )


def schedule(visit: Visit) -> Response:
    paused = visit.posted.get("action") == "pause"
    with visit.operator() as operator:
        operator.update_study(visit.name, paused=paused)
    return visit.go(visit.url("rounds"), "The schedule is paused." if paused else "The schedule is running.")


def forget(visit: Visit) -> Response:
    round = _round(visit)
    hint = "Less than the currency's smallest unit may be waiting for someone's next payout."
    form = Form([Group("", [Flag("write_off", "Write off any remainders", hint)])])
    if (answers := visit.answers(form)) is not None:
        with visit.blaming(form), visit.operator() as operator:
            operator.forget_round(visit.name, round.round, write_off="write_off" in answers)
            said = "The amounts are erased. Your backups and payout files still have them; see to those too."
            return visit.go(visit.url("rounds"), said)
    return visit.ask(
        form,
        f"Erase the amounts of round {round.round}?",
        "Erase the amounts",
        intro=["Do this once everyone has been paid. The results stay."],
        final="What each person was paid, when they answered, and any reports kept for follow-ups are "
        "erased. The payout file cannot be made again.",
        back=visit.url("rounds"),
    )


def checks(visit: Visit) -> Response:
    name = visit.name
    with visit.operator() as operator, tempfile.TemporaryDirectory() as scratch:
        if "download" in visit.query:
            workflow.write_sample(path := Path(scratch, "sample.csv"), operator.sample(name))
            return attachment(f"{name}-sample.csv", path.read_bytes())
        response = operator.study(name).study.response.model_copy(update={"optional": False})
        hint = (
            f"A table with the columns id and {response.name}. Only the sample's rows are sent to "
            "the cluster."
        )
        form = Form([Group("", [Upload("truths", "True answers", hint)])])
        if visit.is_post and "truths" not in visit.uploads:
            form.errors["truths"] = "Choose a table of true answers"
        elif visit.is_post:
            with visit.blaming(form, "truths"), visit.uploaded("truths") as path:
                given, _ = workflow.give_true_answers(operator, name, read_roster(path, [response]))
                return visit.go(visit.url("rounds/checks"), f"Gave {counted(given, 'true answer')}.")
        round = operator.round(name)
    facts = [("Sampled answers with a true one", f"{round.checked or 0:,} of {round.sampled or 0:,}")]
    return visit.ask(
        form, "Spot checks", "Give the true answers", "checks.html", facts=facts, back=visit.url("rounds")
    )
