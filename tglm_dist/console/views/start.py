"""The list of studies, a new one, and one study's overview."""

import re
from contextlib import suppress
from pathlib import Path

from starlette.responses import Response

from tglm_dist.client.statuses import RoundStatus
from tglm_dist.console.editing import page_for, sentence
from tglm_dist.console.fields import Field, Option, Radios
from tglm_dist.console.forms import Form, Group
from tglm_dist.console.visit import NO_FILE, Visit
from tglm_dist.errors import InputError, TglmError
from tglm_dist.workflows.studies import cautions, example, write_new

_TEMPLATES = [
    Option(
        "logistic",
        "A yes or a no",
        "Who skips a medicine because of its cost. Five questions, and odds ratios.",
    ),
    Option("linear", "A measurement", "How shift work goes with sleep."),
    Option("poisson", "A count", "How often something happened, and rate ratios."),
    Option(
        "questionnaire",
        "A whole questionnaire",
        "Two languages, screening, paths, a score and an experiment.",
    ),
]


class _FileName(Field):
    def read(self, typed: str) -> str:
        if not re.fullmatch(r"\w[\w -]{0,63}", typed) or typed.lower() in ("pyproject", "settings"):
            raise InputError("Use up to 64 letters, digits, spaces and hyphens, such as sleep-2027")
        return typed


NAME = _FileName(
    "name",
    "Name",
    "For the study and its file, such as sleep-2027.",
    needed="Enter a name for the study",
    look="short",
)


def new_path(visit: Visit, name: str) -> Path:
    drafts = visit.desk.drafts
    if (path := drafts.folder / f"{name}.toml").exists() or any(each.name == name for each in drafts.all()):
        raise InputError(f"there is already a study called {name}; choose another name")
    return path


def studies(visit: Visit) -> Response:
    drafts, latest = visit.desk.drafts.all(), _latest_rounds(visit)
    known = {draft.name for draft in drafts}
    rows = [(draft.path.stem, draft.title, draft.name, draft.path.name) for draft in drafts]
    rows += [(NO_FILE + name, name, name, "") for name in latest or () if name not in known]
    return visit.page("studies.html", "Studies", rows=rows, latest=latest, folder=visit.desk.drafts.folder)


def _latest_rounds(visit: Visit, study: str | None = None) -> dict[str, RoundStatus] | None:
    """None if the cluster does not say."""
    with suppress(TglmError), visit.operator(patience=0) as operator:
        return {round.study: round for round in operator.rounds(study)}
    return None if visit.desk.cluster.exists else {}


def new(visit: Visit) -> Response:
    templates = Radios(
        "template", "What is your outcome most like?", options=_TEMPLATES, needed="Choose a template"
    )
    form = Form([Group("", [templates, NAME])], {"template": "logistic"})
    if answers := visit.answers(form):
        with visit.blaming(form, "name"):
            write_new(path := new_path(visit, answers["name"]), example(answers["template"]))
            return visit.go(
                visit.url_of(path.stem), f"Made {path.name}. Its questions are examples, to replace."
            )
    intro = ["Each is a working study. You can change all of it."]
    return visit.ask(form, "Start from a template", "Make the study", intro=intro, back=visit.url("/"))


def overview(visit: Visit) -> Response:
    if visit.file is None and visit.key.startswith(NO_FILE):
        return visit.go(visit.url("rounds"))
    draft = visit.draft
    return visit.page(
        "overview.html",
        draft.title,
        study=draft.study,
        mistakes=[(sentence(each), page_for(visit, each)) for each in draft.mistakes[:20]],
        cautions=cautions(draft.study) if draft.study else [],
        round=(_latest_rounds(visit, draft.name) or {}).get(draft.name),
    )
