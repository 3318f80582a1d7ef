"""A study from a questionnaire of Qualtrics, REDCap or ODK, with an account of what was left out."""

from starlette.exceptions import HTTPException
from starlette.responses import Response

from tglm_dist.console.desk import Download
from tglm_dist.console.document import Keys
from tglm_dist.console.fields import Lines, Option, Ticks, Upload
from tglm_dist.console.forms import Form, Group
from tglm_dist.console.views.start import NAME, new_path
from tglm_dist.console.visit import Visit
from tglm_dist.console.words import counted
from tglm_dist.importing.convert import NOT_CHOSEN, Imported, import_form, parts_of
from tglm_dist.workflows.studies import write_new


class _Values(Lines):
    def _entry(self, line: str) -> str:
        if "=" not in line:
            raise ValueError("Write each as a name, an equals sign and a value, such as consented=1")
        return line


_ASSUME = Group(
    "Conditions that read a field which is left out",
    [
        _Values(
            "assume",
            "Values to assume",
            "If a field is the same for everyone. One to a line, such as consented=1.",
            look="code",
        )
    ],
    folded=True,
)


def upload(visit: Visit) -> Response:
    hint = "A Qualtrics survey (.qsf), a REDCap data dictionary (.csv) or an XLSForm (.xlsx)."
    form = Form([Group("", [Upload("form", "The questionnaire's file", hint), NAME]), _ASSUME])
    answers = visit.answers(form)
    if visit.is_post and "form" not in visit.uploads:
        form.errors["form"] = "Choose the questionnaire's file"
    elif answers:
        file = visit.uploads["form"]
        with visit.blaming(form, "name"):
            new_path(visit, answers["name"])
        with visit.blaming(form, "form"):
            if not form.failed and len(parts_of(file.content, file.name)) > 1:
                return visit.go(
                    visit.url(
                        "/import/parts",
                        file=visit.desk.hold(file),
                        name=answers["name"],
                        assume=form.typed["assume"],
                    )
                )
            if not form.failed:
                return _write(visit, file, answers)
    intro = [
        "Wording, choices, skip logic and translations are carried over. You are shown what is not, and why."
    ]
    return visit.ask(form, "Import a questionnaire", "Import", intro=intro, back=visit.url("/"))


def parts(visit: Visit) -> Response:
    if (file := visit.desk.held(visit.query.get("file", ""))) is None:
        raise HTTPException(404)
    found = [part for part in parts_of(file.content, file.name) if part.name.isprintable()]
    options = [Option(part.name.strip(), part.name, counted(part.questions, "question")) for part in found]
    ticks = Ticks("parts", "Parts to import", "Tick none to import it all.", options=options)
    form = Form(
        [Group("", [ticks, NAME]), _ASSUME],
        {"assume": visit.query.get("assume", "").splitlines(), "name": visit.query.get("name", "")},
    )
    if answers := visit.answers(form):
        with visit.blaming(form, "name"):
            new_path(visit, NAME.read(answers["name"]))
        with visit.blaming(form, "parts"):
            if not form.failed:
                return _write(visit, file, answers)
    intro = [
        f"{file.name} has {len(found):,} parts. A short study is answered by more people, and has less noise."
    ]
    return visit.ask(form, "Which parts do you need?", "Import", intro=intro, back=visit.url("/import"))


def _write(visit: Visit, file: Download, answers: Keys) -> Response:
    name, pairs = answers["name"], (line.partition("=") for line in answers.get("assume", ()))
    assumed = {field.strip(): value.strip() for field, _, value in pairs}
    imported = import_form(file.content, file.name, answers.get("parts", ()), assumed, name)
    write_new(new_path(visit, name), imported.text)
    visit.desk.imports[name] = imported
    return visit.go(visit.url_of(name, "imported"))


def account(visit: Visit) -> Response:
    if not isinstance(imported := visit.desk.imports.get(visit.key), Imported):
        return visit.go(visit.url())
    reasons: dict[str, list[str]] = {}
    for each in imported.left_out:
        if each.reason != NOT_CHOSEN and not each.commented:
            reasons.setdefault(each.reason, []).append(each.name)
    return visit.page(
        "imported.html",
        f"Imported from {imported.source}",
        imported=imported,
        reasons=reasons,
        unfinished=[each for each in imported.left_out if each.commented],
        section="",
    )
