"""The questionnaire that `tglm study new --questionnaire` writes."""

import json

import pytest
from typer.testing import CliRunner

from tglm_dist import InputError, load_study
from tglm_dist.cli.main import app


def new(*arguments):
    return CliRunner().invoke(app, ["study", "new", *map(str, arguments), "--json"], catch_exceptions=False)


def test_it_loads_with_no_caution_and_marks_all_that_follows_from_drug_use(tmp_path):
    path = tmp_path / "mine.toml"
    assert json.loads(new(path, "--questionnaire").stdout)["name"] == "mine"
    study = load_study(path)
    assert (study.name, study.languages, list(study.cautions)) == ("mine", ("en", "es"), [])
    kinds = {"number", "choice", "ticks", "grid", "score", "arm", "note", "end"}
    assert {element.kind for element in study.elements} == kinds
    marked = {study.element_at(at).name for at in study.marked}
    assert marked == {"heavy_days", "used", "ever", "use_days", "reasons", "cut_down", "drove"}
    # Its consent text says so.
    assert all(study.questions[at].optional for at in study.marked)


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["questionnaire"], "study.toml --questionnaire"),
        (["a.toml", "--questionnaire", "--family", "poisson"], "leave out --family"),
    ],
)
def test_a_slip_gets_its_fix_and_writes_nothing(arguments, advice, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=advice):
        new(*arguments)
    assert not list(tmp_path.iterdir())


def test_the_words_for_a_score_and_an_arm_can_be_translated_into_the_studys_languages(tmp_path):
    new(path := tmp_path / "mine.toml", "--questionnaire")
    written = {each["name"]: each for each in json.loads(load_study(path).model_dump_json())["questions"]}
    assert written["stress"]["translations"] == {"es": {"text": "Estrés, de 0 a 3"}}
    assert written["introduction"]["translations"]["es"]["labels"] == ["Neutra", "Comprensiva"]
    text = path.read_text("utf-8")
    path.write_text(text.replace('translations.es.text = "Estrés, de 0 a 3"', ""), "utf-8")
    load_study(path)
    path.write_text(text.replace('es.text = "Estrés, de 0 a 3"', 'fr.text = "Stress"'), "utf-8")
    with pytest.raises(InputError, match=r"'stress'.*'fr', which is not among"):
        load_study(path)
