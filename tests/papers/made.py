"""A released round with one follow-up, made with no cluster."""

from functools import cache

import numpy as np

from tests.reserve.made import answers, follow_up_of, reserved
from tglm_dist.mechanism.estimate import Guarantee
from tglm_dist.mechanism.run import run_mechanism
from tglm_dist.mechanism.source import LocalSource
from tglm_dist.protocol.documents import Release
from tglm_dist.results.fit import of_release
from tglm_dist.study.follow_ups import widened

# Markup in LaTeX, Markdown, XML, a spreadsheet and Matplotlib, and characters that fonts and XML lack.
HOSTILE = (
    r"""=1+1 \input{x} $a_b^c$ 50% #1 & ~ <b>x</b> | **y** [z](http://a.example) `c` "q" -- ^^5c ñ Ж 東京"""
    "\uffff"
)
SHOWN = HOSTILE[:-1]
MODELS = [
    {"family": "logistic", "formula": "smokes ~ age + region", "focus": ["region"]},
    {"family": "linear", "formula": "sleep ~ log(age) + region * smokes", "subset": "age >= 21"},
    {"family": "poisson", "formula": "drinks ~ age + I(age > 50)"},
]


def study_of(hostile=False, **changes):
    def worded(text):
        return f"{HOSTILE} {text}" if hostile else text

    regions = (
        ["[The] north", "* The south", "The west"] if hostile else ["The north", "The south", "The west"]
    )
    questions = [
        {"name": "age", "text": worded("How old are you?"), "unit": "years", "min": 18, "max": 80},
        {"name": "region", "text": worded("Where do you live?"), "levels": ["north", "south", "west"]}
        | {"labels": regions},
        {"name": "drinks", "text": "How many drinks did you have yesterday?", "min": 0, "max": 10}
        | {"whole": True, "sensitive": True},
        {"name": "smokes", "text": worded("Do you smoke?"), "levels": ["no", "yes"], "labels": ["No", "Yes"]}
        | {"sensitive": True, "optional": True},
        {"name": "sleep", "text": "How long did you sleep last night?", "unit": "hours", "min": 3, "max": 11},
    ]
    keys = {"title": worded("Habits"), "questions": questions, "models": MODELS}
    return reserved(**keys | {"summaries": {"by": "region"}} | changes)


def released(study, n=2000, follow_ups=(), **changes):
    """Its noise is seeded, so that tests repeat, but it claims the guarantee that a served round has."""
    rows = answers(n)
    rows[::10, 3] = np.nan
    estimate = run_mechanism(study, LocalSource(study, widened(study, rows), np.arange(n) % 2), 0)
    privacy = Guarantee(**dict(estimate.privacy) | {"kind": "joint DP"})
    keys = {"study": study.name, "round": 1, "round_id": 1, "terms_digest": "0" * 64, "questionnaire": study}
    release = Release(**dict(estimate) | keys | {"privacy": privacy} | changes)
    fit = of_release(release, None)
    for asked in follow_ups:
        fit = follow_up_of(fit, widened(study, rows), **asked)
    return of_release(
        release, None, [each.estimate.model_copy(update={"privacy": privacy}) for each in fit.follow_ups]
    )


@cache
def whole_round(hostile=False):
    """The linear model has a cut and a flag, which real answers would not give on demand."""
    later = [{"share": 0.2, "family": "logistic", "formula": "smokes ~ age + region + sleep"}]
    fit = released(study_of(hostile), follow_ups=later)
    changes = {"cut": {"age": (18, 75)}, "unreliable": {"region[west]": "The reports say too little."}}
    models = fit.estimate.models | {"sleep": fit.estimate.models["sleep"].model_copy(update=changes)}
    return of_release(fit.estimate.model_copy(update={"models": models}), None, [fit.follow_ups[0].estimate])
