import json
import re
import subprocess
import sys

import numpy as np
import patsy
import pytest

from tests.questionnaire.surveys import QUESTIONS, answers, questionnaire
from tglm_dist import InputError, load_study
from tglm_dist.study.rows import design, design_bounds
from tglm_dist.study.study import Study
from tglm_dist.study.study_file import study_from_json
from tglm_dist.tables.reader import read_rows

FRAME = answers(400)


def study_of(formula, family="linear", **keys):
    """Through the door that reports mistakes."""
    study = questionnaire().model_dump(mode="json") | {
        "models": [{"family": family, "formula": formula} | keys]
    }
    return study_from_json(json.dumps(study))


@pytest.mark.parametrize(
    "right",
    [
        "age * shift",
        "age:shift",
        "age + age:shift",
        "shift * smoker * age",
        "shift:smoker",
        "shift + shift:smoker",
        "shift:smoker - 1",
        "age + shift + smoker - 1",
        "0 + age:shift + smoker",
        "(age + weeks + shift)**2",
        "shift / age",
        "age * shift - shift",
        "np.log(age) * smoker + np.log1p(naps) + np.sqrt(weeks) + I(age**2) + I(age * weeks)",
        'C(shift, Treatment("night")) * age',
        "C(shift, Treatment(1))",
        "C(shift, Treatment(reference=-1))",
        "C(shift, Treatment) + C(smoker, Treatment())",
    ],
)
def test_the_columns_span_what_patsy_s_do_with_none_to_spare(right):
    study = study_of(f"hours ~ {right}")
    ours, _ = design(study.paid, read_rows(study, FRAME).rows)
    theirs = np.asarray(patsy.dmatrix(right, FRAME))
    assert ours.shape == theirs.shape
    assert np.linalg.matrix_rank(ours) == np.linalg.matrix_rank(np.hstack([ours, theirs])) == ours.shape[1]
    # The same columns too, and not only their span.
    assert sorted(ours.sum(axis=0)) == pytest.approx(sorted(theirs.sum(axis=0)))
    low, high = design_bounds(study.paid)
    assert (low <= ours).all() and (ours <= high).all()


@pytest.mark.parametrize(
    ("right", "names"),
    [
        ("age * smoker + I(age^2)", "intercept age smoker[yes] I(age**2) age:smoker[yes]"),
        ("age + shift + smoker - 1", "age shift[day] shift[evening] shift[night] smoker[yes]"),
        ('relevel(factor(shift), ref = "night")', "intercept shift[day] shift[evening]"),
        ("C(shift, Treatment(reference='Evening'))", "intercept shift[day] shift[night]"),
        ("relevel(shift, ref = 2)", "intercept shift[day] shift[night]"),
        ("log(naps + 1) + log(`age`) + Q('weeks')", "intercept log1p(naps) log(age) weeks"),
        ("age:weeks + I(weeks * age) + age:I(age**2)", "intercept weeks:age I(age**3)"),
        ("I(age^2 * weeks)", "intercept I(age**2):weeks"),
    ],
)
def test_names(right, names):
    assert sorted(study_of(f"hours ~ {right}").coefficient_names) == sorted(names.split())


def coefficients(right, **question):
    model = {"family": "linear", "formula": f"hours ~ {right}"}
    return questionnaire([model], questions=[*QUESTIONS, question]).coefficient_names[1:]


@pytest.mark.parametrize(
    "written",
    [
        "class",
        "`class`",
        "lambda",
        "None",
        "`or`",
        "Q3.1",
        "Q3.1_2",
        "a.if",
        "2nd",
        "`1`",
        "`it's (a`",
        "`a^b`",
    ],
)
def test_any_name_can_stand_inside_a_function(written):
    name = written.strip("`")
    numeric = coefficients(f"log({written}) + I({written}^2) + {written} - `{name}`", name=name, min=1, max=9)
    assert numeric == [f"log({name})", f"I({name}**2)"]
    assert coefficients(f"C({written}, Treatment('b'))", name=name, levels=["a", "b"]) == [f"{name}[a]"]


@pytest.mark.parametrize("level", ["(3, 6]", "[3, 6)", "don't", 'a "b"', "a `b", "2^3", "class 1.a", "~"])
def test_any_level_can_be_the_reference(level):
    assert coefficients(f"C(g, Treatment({level!r}))", name="g", levels=["a", level]) == ["g[a]"]


def test_a_number_that_names_a_level_is_that_level_and_not_a_place():
    assert coefficients("C(g, Treatment(1))", name="g", levels=[1, 2, 3]) == ["g[2]", "g[3]"]
    assert coefficients("C(g, Treatment(-1))", name="g", levels=[-1, 0, 1]) == ["g[0]", "g[1]"]


def test_bounds_follow_from_the_questions_bounds():
    questions = [*QUESTIONS, {"name": "change", "min": -3, "max": 2}]
    model = {
        "family": "linear",
        "formula": "hours ~ I(change**2) + I(change**3) + change:weeks + log(age) - 1",
    }
    low, high = design_bounds(questionnaire([model], questions=questions).paid)
    assert low == pytest.approx([0, -27, np.log(18), -24])
    assert high == pytest.approx([9, 8, np.log(80), 16])


def test_an_exposure_is_a_key_or_an_offset():
    one, other = (
        study_of("naps ~ age", "poisson", exposure="weeks"),
        study_of("naps ~ age + offset(log(weeks))", "poisson"),
    )
    assert one.paid.offset == other.paid.offset
    assert (one.paid.offset.name, one.coefficient_names) == ("log(weeks)", ["intercept", "age"])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("hours ~ log(naps)", "write log1p(naps), or raise its min above 0"),
        ("hours ~ agee", "did you mean 'age'?"),
        ("hours ~ log(shift)", "'shift' has levels"),
        ("hours ~ C(age)", "give it levels"),
        ("hours ~ C(shift, Treatment('noon'))", "no level of 'shift'"),
        ("hours ~ C(shift, Treatment(3))", "no level of 'shift'"),
        ("hours ~ relevel(shift, ref = 0)", "no level of 'shift'"),
        ("hours ~ log(Q3.9)", "'Q3.9', which is no question"),
        ("hours ~ C(shift, Sum)", "cannot have"),
        ("hours ~ age**2", "write I(x**2)"),
        ("hours ~ I(age**9)", "from 1 to 4"),
        ("hours ~ I(age/10)", "cannot have"),
        ("hours ~ .", "name each term"),
        ("hours ~ 1", "use [summaries]"),
        ("hours ~ hours:age", "on both sides"),
        ("hours + age ~ shift", "one question before the ~"),
        ("age + shift", "no response"),
        ("hours ~ age | shift", "cannot be read"),
        ("hours ~ log(", "cannot be read"),
        ("hours ~ age + offset(log(weeks))", "an exposure is for counts"),
        ("hours ~ age + offset(weeks)", "write offset(log(x))"),
        ("shift ~ age", "needs min and max"),
        ("hours ~ " + "*".join(f"x{i}" for i in range(40)), "too many terms"),
        ("hours ~ (age + shift)**99999999", "too many terms"),
        ("hours ~ " + "(" * 2000 + "age" + ")" * 2000 + "+", "cannot be read"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_formula_names_the_fix(formula, message):
    with pytest.raises(InputError, match=re.escape(message)):
        study_of(formula)


@pytest.mark.parametrize(
    "form", ["{}", "I({})", "{{{}}}", "log({})", "C(shift, {})", "offset({})", "(age+shift)**{}"]
)
def test_a_formula_runs_no_code(tmp_path, form):
    with pytest.raises(InputError):
        study_of("hours ~ " + form.format(f"open({str(tmp_path / 'ran')!r}, 'w')"))
    assert not (tmp_path / "ran").exists()


def test_compiled_terms_are_read_without_a_parser():
    study = questionnaire(optional=["naps"])
    assert Study.model_validate_json(study.model_dump_json()) == study
    code = (
        "import sys; from tglm_dist.study.study import Study;"
        "print(Study.model_validate_json(input()).models[1].coefficient_names, 'formulaic' in sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], input=study.model_dump_json(), text=True, capture_output=True
    )
    assert done.stdout.strip() == "['intercept', 'shift[evening]', 'shift[night]', 'log(age)'] False"


def test_a_study_that_is_sent_is_compiled_from_its_formulas():
    keys = questionnaire().model_dump(mode="json")
    keys["models"][0]["formula"] = "hours ~ weeks"
    assert study_from_json(json.dumps(keys)).coefficient_names == ["intercept", "weeks"]


FILE = """name = "s"
privacy = { epsilon = 1.0 }
payment = { currency = "USD", min = 1, max = 2 }

[[questions]]
name = "y"
min = 0
max = 9

[[questions]]
name = "x"
levels = ["a", "b"]

[[models]]
family = "linear"
formula = "y ~ x"
"""


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("y ~ x", "y ~ z", "line 14: model 1: the model uses 'z', which is no question"),
        ("formula", "formulae", "line 16: formulae of model 1 is not a key; did you mean 'formula'?"),
        (
            "max = 9",
            "max = 9\ntext = '" + "?" * 10_001 + "'",
            "text of question 1 ('y') must have at most 10000 char",
        ),
        ("max = 9", "max = 9.5\nwhole = true", "its min and max must be whole"),
        ('"b"]', '"b"]\nlabels = ["A"]', "a different label for each"),
        ('"b"]', '"b"]\nlabels = ["B", "A"]', "a label that is another of its levels"),
        ('"y ~ x"', '"y ~ x"\nshare = 0', "share of model 1 must be at least 0.01"),
        ('"s"', '"s"\nintercept = false', "intercept belongs to the short form"),
        ("[[models]]", "[models]", "write [[models]], with two brackets"),
        ('"y ~ x"', '"y ~ x"' + '\n[[models]]\nfamily = "linear"\nformula = "y ~ x"', "'y' is used twice"),
        (
            '"y ~ x"',
            '"y ~ x"' + '\n[[models]]\nfamily = "linear"\nformula = "y ~ x"' * 10,
            "at most 10 entries",
        ),
        (
            "max = 9",
            "max = 9" + '\n[[questions]]\nname = "q"\nlevels = [1, 2]' * 2000,
            "at most 2000 entries",
        ),
        ('"a", "b"', ", ".join(map(str, range(300))), "the limit is 256 coefficients"),
        ('"y ~ x"', '"y ~ x"\n[summaries]\nshares = 1', "did you mean 'share'?"),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_in_the_file_is_named_once(tmp_path, right, wrong, message):
    (tmp_path / "s.toml").write_text(FILE.replace(right, wrong))
    with pytest.raises(InputError, match=re.escape(message)) as refusal:
        load_study(tmp_path / "s.toml")
    assert "\n" not in str(refusal.value)


def test_the_closed_forms_stay_with_one_model():
    with pytest.raises(ValueError, match="closed forms fit one model"):
        questionnaire(mechanism="closed-form")


def test_the_short_form_takes_wording_and_keeps_its_first_level_at_zero():
    keys = {"name": "s", "privacy": {"epsilon": 1.0}, "payment": {"currency": "USD", "min": 1, "max": 2}}
    keys |= {"family": "linear", "intercept": False, "response": QUESTIONS[1], "features": [QUESTIONS[3]]}
    plain, worded = Study.model_validate(keys), Study.model_validate(keys | {"title": "Sleep"})
    assert (plain.coefficient_names, plain.terms_format, worded.terms_format) == (["smoker[yes]"], 1, 2)
    assert "'no' of 'smoker' is fixed at 0" in plain.cautions[0]
    assert Study.model_validate_json(worded.model_dump_json()) == worded
