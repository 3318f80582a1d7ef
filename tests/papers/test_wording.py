"""Short labels, and what a paper and the terminal say in plain words."""

import math
from html import unescape

import pytest
from typer.testing import CliRunner

from tests.papers.made import HOSTILE, SHOWN, released, study_of, whole_round
from tests.papers.test_files import ROOT, read
from tglm_dist import Fit, InputError, load_study
from tglm_dist.cli.main import app
from tglm_dist.cli.operator.releases import _name_and_label
from tglm_dist.cli.output import print_fit
from tglm_dist.mechanism.newton import flags
from tglm_dist.protocol.documents import Release
from tglm_dist.results import prevalences, wording
from tglm_dist.results.pages.round import round_page
from tglm_dist.results.paper import formats
from tglm_dist.results.paper.contents import Part, likelier
from tglm_dist.results.paper.methods import methods

QUESTIONNAIRE = ROOT / "tglm_dist/study/examples/questionnaire.toml"


@pytest.mark.parametrize("ending", ["docx", "md", "svg", "csv"])
def test_labels_replace_the_wording_and_stay_text(ending, tmp_path, monkeypatch):
    fit, path = whole_round(), tmp_path / f"paper.{ending}"
    fit.save(path, labels={"age": HOSTILE, "smokes": "Smoker", "I(age > 50)": "Over fifty"})
    monkeypatch.setattr("tests.papers.test_files.render", lambda *_: path.read_bytes())
    text = read(fit, ending)
    assert f"{SHOWN} (years)".replace(" ", "") in text.replace(" ", "")
    # The model has its response's name, and must still say whose odds it gives.
    assert "Smoker – Yes" in text and "Over fifty" in text
    assert "How old" not in text and "Do you smoke" not in text
    assert b"How old" in formats.render(fit, "md")


def test_a_model_and_a_tick_all_take_labels():
    study = load_study(QUESTIONNAIRE)
    _, asking, coping = study.models
    short = wording.Labelled.of(study, {asking.name: "Openness", "reasons": "Reason"})
    assert wording.outcome(short, asking) == "Openness"
    assert wording.outcome(short, coping) == "Reason – To cope with worries"


@pytest.mark.parametrize(
    ("labels", "said"),
    [
        ({"agee": "Age"}, "did you mean 'age'"),
        ({"xyz": "Age"}, "no question or model"),
        *(({"age": text}, "one line") for text in (" ", "a\nb", "a" * 201, 3, "\udc80")),
    ],
)
def test_a_bad_label_is_refused(labels, said, tmp_path):
    with pytest.raises(InputError, match=said):
        whole_round().save(tmp_path / "paper.md", labels=labels)
    assert not list(tmp_path.iterdir())


def test_a_name_and_its_label_can_have_equals_signs():
    assert _name_and_label('I(sex == "2")=Woman (=2)') == ('I(sex == "2")', "Woman (=2)")
    with pytest.raises(InputError, match="NAME=TEXT"):
        _name_and_label("I(age >= 5)")


def test_the_table_says_where_noise_dominates():
    fit = whole_round()
    warning = flags._NOISY.format("intercept, region[west] and 2 more")
    noisy = fit.estimate.models["sleep"].model_copy(update={"warnings": [warning]})
    estimate = fit.estimate.model_copy(update={"models": fit.estimate.models | {"sleep": noisy}})
    said = "noise dominates the error of “Where do you live? – The west”, “Intercept” and 2 more, and may"
    assert said in read(Fit(fit.study, estimate), "md").partition("Methods")[0]


def test_the_methods_describe_arms_screening_and_scores():
    study = study_of(
        questions=[
            {"name": "adult", "text": "Are you an adult?", "levels": ["no", "yes"]},
            {"name": "out", "end_if": 'adult == "no"', "text": "Thank you."},
            {"name": "arm", "levels": ["facts", "story"], "assigned": [1, 3]},
            *({"name": name, "levels": [1, 2, 3], "optional": True, "sensitive": True} for name in "abc"),
            {"name": "mood", "mean": ["a", "b", "c"], "reversed": ["b"], "min_answered": 2},
            {"name": "unused", "sum": ["a", "b"]},
        ],
        models=None,
        payment=None,
        summaries={"questions": ["mood"]},
    )
    estimate = whole_round().estimate
    assert isinstance(estimate, Release)
    text = " ".join(block.text for block in methods([Part.whole(study, estimate)]))
    for phrase in (
        "assigned at random, independently of the others, to “facts” (25%) or “story” (75%).",
        "screened out if “Are you an adult?” is “no”.",
        "“mood”, from 1 to 3, was the mean of “a”, “b” and “c”, with “b” reversed. It needed 2 of its 3",
    ):
        assert phrase in text
    assert "unused" not in text
    plain = read(whole_round(), "md")
    assert not any(word in plain for word in ("p-value", "assigned", "screened", "The score"))


def test_a_long_text_is_cut_between_words():
    assert set(wording.shortened("discrimination " * 40).split()) == {"discrimination", "…"}
    assert 100 < len(wording.shortened("東" * 400)) < 200


def test_a_privacy_bound_is_rounded_up():
    assert [likelier(each) for each in (1, 3, 4, 8)] == ["2.72", "21", "55", "3,000"]
    assert all(float(likelier(k / 10).replace(",", "")) >= math.exp(k / 10) for k in range(1, 200))


def test_results_have_the_levels_labels_and_no_jargon(capsys):
    fit = released(study_of(models=None, payment=None), 1000)
    _, rows = prevalences.short_table(fit.study, fit.estimate)
    assert ("region[The west]", "Yes") in [row[1:3] for row in rows]
    print_fit(fit.study, fit.estimate)
    for text in (
        capsys.readouterr().out,
        fit.summary(),
        whole_round().summary(),
        whole_round()._repr_html_(),
    ):
        assert "differential privacy" in text and "joint DP" not in text


def test_check_shortens_a_long_note_and_names_no_method(tmp_path):
    note = f'\n[[questions]]\nname = "article"\nnote = true\ntext = "{"population " * 300}"\n'
    (path := tmp_path / "s.toml").write_text(QUESTIONNAIRE.with_name("linear.toml").read_text() + note)
    said = CliRunner().invoke(app, ["check", str(path)], catch_exceptions=False).stdout
    assert 5 < said.count("population") < 20 and "population …" in said and "newton" not in said


def test_a_rehearsal_says_so_first():
    fit = whole_round()
    for ending in ("md", "tex", "svg"):
        text = formats.render(fit, ending, rehearsed=True).decode()
        assert text.index("This is a rehearsal") < text.index("Do you smoke?")
    page = unescape(round_page(fit.study, [(1, fit.estimate)], rehearsed=True))
    assert page.index("This is a rehearsal") < page.index("What respondents said")
