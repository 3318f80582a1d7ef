"""The file of what is owed, and marking it as paid."""

import tempfile
from pathlib import Path

from starlette.responses import Response

from tglm_dist.console.fields import Flag, Option, Radios, Whole
from tglm_dist.console.forms import Form, Group
from tglm_dist.console.jobs import Job
from tglm_dist.console.visit import Visit
from tglm_dist.workflows.figures import money
from tglm_dist.workflows.payouts import export_batch

_FORMATS = [
    Option("csv", "A plain table", "Each person's id and amount, as CSV."),
    Option("prolific", "Prolific", "For its bulk bonus payments."),
    Option("paypal", "PayPal", "For PayPal Payouts, where ids are e-mail addresses."),
]


def export(visit: Visit) -> Response:
    more = [
        Whole(
            "batch",
            "Make an earlier batch's file again",
            "Its number.",
            look="short",
            least=1,
            most=2**31 - 1,
        ),
        Flag("comma", "For PayPal, write amounts with a decimal comma"),
        Flag(
            "after_restore",
            "The cluster was restored from a backup, and I will check the batch against those paid",
        ),
    ]
    formats = Radios("format", "How will you pay?", options=_FORMATS, needed="Choose how you will pay")
    form = Form([Group("", [formats]), Group("More settings", more, folded=True)], {"format": "csv"})
    with visit.operator() as operator:
        operator.rounds()
    if asked := visit.answers(form):

        def work(job: Job) -> object:
            job.progress("Adding up", 0, None)
            with visit.operator(60) as operator, tempfile.TemporaryDirectory() as scratch:
                made = export_batch(
                    operator,
                    folder=Path(scratch),
                    batch=asked.get("batch"),
                    after_restore="after_restore" in asked,
                    format=asked["format"],
                    decimal="," if "comma" in asked else ".",
                )
                if made is None:
                    return "Nothing is owed."
                # Without a lottery, even a total is an exact figure of the answers.
                totals = {} if made.owed.revealing else made.whole.totals
                return {
                    "owed": made.owed,
                    "count": made.whole.count,
                    "totals": [money(total, currency) for currency, total in totals.items()],
                    "files": [
                        (*visit.offer(each.path), each.tally.count)
                        for each in (*made.files, made.rest)
                        if each
                    ],
                    "warnings": [text.replace(f"{scratch}/", "") for text in made.warnings()],
                }

        return visit.start("payouts", "Making the payout file", visit.url("/payouts/batch"), work, form=form)
    visit.refill(form, "payouts")
    intro = [
        "tglm works out what each person is owed, and you pay them. One batch has all that is "
        "owed, over all the "
        "cluster's studies. Until you mark it as paid, you get the same batch again."
    ]
    return visit.ask(form, "Payouts", "Make the payout file", intro=intro)


def batch(visit: Visit) -> Response:
    made = visit.desk.jobs.result("payouts", "")
    if not isinstance(made, dict):
        return visit.go(visit.url("/payouts"))
    return visit.page("batch.html", f"Batch {made['owed'].batch}", back=visit.url("/payouts"), **made)


def confirm(visit: Visit) -> Response:
    number = visit.number("batch")
    if visit.is_post:
        with visit.operator() as operator:
            operator.confirm_payouts(number)
        visit.desk.jobs.forget("payouts")
        return visit.go(visit.url("/payouts"), f"Batch {number} is marked as paid.")
    final = "No later file will list these payouts. Go on only if the money has been sent."
    title = f"Mark batch {number} as paid"
    return visit.ask(Form([]), f"{title}?", title, final=final, back=visit.url("/payouts/batch"))
