"""The command, the files that it takes and refuses, and pilots' exports."""

import io
import json
import zipfile
from functools import partial

import numpy as np
import pytest
from typer.testing import CliRunner

from tests.importing import forms, pilots
from tests.importing.forms import field, question, row
from tglm_dist.cli.main import app
from tglm_dist.errors import InputError
from tglm_dist.importing.convert import import_form, parts_of
from tglm_dist.importing.draft import MAX_FIELDS
from tglm_dist.importing.opening import MAX_FORM_BYTES, MAX_UNPACKED_BYTES
from tglm_dist.study.study_file import load_study
from tglm_dist.tables.reader import read_rows

FIELDS = [
    field("record_id", "text"),
    field("smokes", required="y", label="Fumez-vous déjà ?"),
    field("why", "checkbox", choices="3, Taste | 1, Habit | -9, Other", logic="[smokes] = 1"),
    field("age", "text", validation="integer", min=18, max=90, required="y"),
]
XLSFORM = forms.xlsform(
    [
        row("begin_group", "health"),
        row("select_one yn", "smokes", required="yes"),
        row("begin_group", "more", relevant="${smokes} = 'y'"),
        row("select_multiple whys", "why", required="yes"),
        *[row("end_group")] * 2,
        row("integer", "age", constraint=". >= 18 and . <= 90", required="yes"),
    ],
    forms.options("yn", "y", "n") + forms.options("whys", "taste", "habit", "other"),
)
QSF = forms.qsf(
    {
        "A": [
            question(1, forced=True, DataExportTag="smokes", RecodeValues={"1": "1", "2": "0"}),
            question(
                2,
                "MC",
                "MAVR",
                ["Taste", "Habit", "Other"],
                True,
                RecodeValues={"1": "3", "2": "1", "3": "9"},
            ),
            question(3, "Matrix", "Likert", ["Up", "Down"], Answers=forms.displays("Low", "High")),
            question(4, "TE", "SL", [], True, forms.bounded(18, 90), DataExportTag="age"),
        ]
    }
)


def tglm(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def zipped(**files):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in files.items():
            archive.writestr(f"{name}.csv", content)
    return saved.getvalue()


@pytest.mark.parametrize(
    "content, export",
    [
        (forms.redcap(*FIELDS), pilots.redcap),
        (XLSFORM, pilots.odk),
        (QSF, pilots.qualtrics),
        (QSF, partial(pilots.qualtrics, split=False)),
    ],
    ids=["redcap", "odk", "qualtrics", "qualtrics with ticks in one column"],
)
def test_a_pilots_export_is_checked_and_fitted_with_no_renaming(tmp_path, content, export):
    form, path, pilot = (tmp_path / name for name in ("form", "study.toml", "pilot.csv"))
    form.write_bytes(content)
    tglm("study", "import", form, "--out", path)
    study = load_study(path)
    pilot.write_text(export(content, [answers for answers, _ in forms.people(study, 200)]), encoding="utf-8")
    # No export tells a declined tick-all from one with no ticks.
    ticks = [place.kind == "ticks" for place in study.questions]
    read, drawn = (
        np.where(ticks, each == 1, each) for each in (read_rows(study, pilot).rows, forms.crowd(study, 200))
    )
    np.testing.assert_array_equal(read, drawn)
    assert json.loads(tglm("check", path, pilot, "--json"))["n"] == 200
    with path.open("a") as file:
        file.write('\n[[models]]\nfamily = "linear"\nformula = "age ~ smokes"\n')
    assert "smokes[" in tglm("fit", path, pilot)


def test_the_command_lists_what_it_left_out_and_never_overwrites(tmp_path):
    form, path = tmp_path / "form.csv", tmp_path / "my study.toml"
    form.write_bytes(forms.redcap(*FIELDS))
    assert json.loads(tglm("study", "import", form, "--list", "--json")) == {
        "parts": [{"name": "main", "fields": 4, "questions": 3}]
    }
    said = tglm("study", "import", form, "--out", path, "--part", "main")
    assert "free text: record_id" in said and "3 of the 4 fields" in said
    assert load_study(path).name == "my study"
    path.write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        tglm("study", "import", form, "--out", path)
    assert path.read_text() == "mine"


@pytest.mark.parametrize(
    "content",
    [
        forms.redcap(*FIELDS, delimiter=";"),
        forms.redcap(*FIELDS, delimiter="\t").decode().encode("utf-16"),
        forms.redcap(*FIELDS).decode().encode("cp1252"),
        b"\xef\xbb\xbfOur project\n\n" + forms.redcap(*FIELDS) + b",,,\n",
        zipped(instrument=forms.redcap(*FIELDS)),
        forms.xlsform([{title: each.get(key) for key, title in forms.REDCAP.items()} for each in FIELDS]),
    ],
    ids=["semicolons", "utf-16", "windows", "title", "zip", "workbook"],
)
def test_a_dictionary_reads_the_same_however_it_was_saved(content):
    assert forms.tables_of(import_form(content)) == forms.tables_of(import_form(forms.redcap(*FIELDS)))


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: b"", "no questionnaire"),
        (lambda: b"id,age\n1,30\n", "not a table of answers"),
        (lambda: b'{"a": 1}', "no .qsf"),
        (lambda: QSF[:-50], "damaged"),
        (lambda: b'{"SurveyElements": [1]}', "damaged"),
        (lambda: b'{"a":' * 100_000, "damaged"),
        (lambda: XLSFORM[:-200], "damaged"),
        (lambda: forms.xlsform([row("begin_group", "g")]), "never ends"),
        (lambda: forms.xlsform([row("end_group")]), "never began"),
        (lambda: forms.xlsform([{"name": "a"}]), "type"),
        (lambda: forms.redcap(*FIELDS).replace(b"Branching", b"X"), "logic"),
        (lambda: forms.redcap(field("a", "text")), r"no question .* a \(free text\)"),
        (lambda: b" " * (MAX_FORM_BYTES + 1), "20 MiB"),
        (lambda: zipped(large=bytes(MAX_UNPACKED_BYTES + 1)), "once unpacked"),
        (lambda: forms.redcap(*[field("a")] * (MAX_FIELDS + 1)), "10,000 fields"),
    ],
)
def test_a_file_that_cannot_be_imported_is_refused_with_the_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        import_form(make())


@pytest.mark.parametrize("name, cause", [("smokes", "is asked"), ("record", "did you mean 'record_id'")])
def test_only_what_was_left_out_can_be_assumed(name, cause):
    with pytest.raises(InputError, match=cause):
        import_form(forms.redcap(*FIELDS), assume={name: "1"})


def test_a_project_that_is_too_large_for_a_study_is_imported_by_form():
    choices = " | ".join(f"{at}, Choice {at}" for at in range(100))
    content = forms.redcap(
        *(field(f"q{at}", "checkbox", choices=choices, form=f"f{at % 2}") for at in range(22))
    )
    with pytest.raises(InputError, match="--part"):
        import_form(content)
    assert [len(import_form(content, parts=[part.name]).carried) for part in parts_of(content)] == [11, 11]


def test_the_file_advises_on_consent_typed_numbers_and_privacy(tmp_path):
    form = forms.qsf(
        {"A": [question(1)], "B": [question(2), question(3, "TE", "SL", [], DataExportTag="age")]},
        [
            forms.block("A"),
            forms.branch(forms.logic(forms.on("q://QID1/SelectableChoice/2")), {"Type": "EndSurvey"}),
            forms.block("B"),
        ],
    )
    (source := tmp_path / "form.qsf").write_bytes(form)
    tglm("study", "import", source, "--out", path := tmp_path / "study.toml")
    text = " ".join(path.read_text().replace("\n#", "").split())
    assert "asked to consent twice" in text and "Free text: age If one is really a number" in text
    tglm("study", "new", template := tmp_path / "template.toml")
    privacy = load_study(template).privacy
    assert load_study(path).privacy.epsilon == privacy.epsilon
    assert f"sensitive_epsilon = {privacy.sensitive_epsilon} " in text
