"""The keys that steer the budget: marks, their own ε, a focus and the cut."""

import pytest

from tglm_dist.errors import InputError
from tglm_dist.study.study_file import study_from_json, study_from_keys

USED = {"name": "used", "levels": ["no", "yes"]}
FEATURES = [{"name": "age", "min": 18, "max": 90}, {"name": "arm", "levels": ["a", "b", "c"]}]
TWO = {"epsilon": 8.0, "sensitive_epsilon": 1.0}
COMMON = {"name": "s", "privacy": {"epsilon": 8.0}, "payment": {"currency": "USD", "min": 1, "max": 2}}


def long(model=None, mark=False, **keys):
    models = [{"family": "logistic", "formula": "used ~ arm * log(age)"} | (model or {})]
    questions = [*FEATURES, USED | {"sensitive": mark}]
    return study_from_keys(COMMON | {"questions": questions, "models": models} | keys, "s")


def short(mark=False, **keys):
    form = {"family": "logistic", "response": USED | {"sensitive": mark}, "features": FEATURES}
    return study_from_keys(COMMON | form | keys, "s")


def test_marks_count_only_with_a_budget_of_their_own():
    assert (long(mark=True, privacy=TWO).marked, short(mark=True, privacy=TWO).marked) == ({2}, {0})
    assert long(mark=True).marked == set()
    assert "does nothing for 'used'" in long(mark=True).cautions[0]


@pytest.mark.parametrize(
    ("entry", "names"),
    [
        ("arm", ["arm[b]", "arm[c]"]),
        ("ARM[c]", ["arm[c]"]),
        ("log(age) : arm", ["arm[b]:log(age)", "arm[c]:log(age)"]),
        ("age", ["log(age)", "arm[b]:log(age)", "arm[c]:log(age)"]),
    ],
)
def test_a_focus_names_a_term_a_coefficient_or_a_question(entry, names):
    model = long({"focus": [entry]}).paid
    assert [model.regressors[at].name for at in model.focus] == names


@pytest.mark.parametrize(
    "study",
    [
        long(mark=True, privacy=TWO),
        long({"focus": ["arm"]}),
        long({"cut": False}),
        short(mark=True),
        short(focus=["arm"], cut=False),
    ],
)
def test_the_keys_travel_in_terms_of_format_3(study):
    assert (study.terms_format, study_from_json(study.model_dump_json())) == (3, study)


def test_keys_that_are_not_used_are_not_written():
    assert (short().terms_format, long().terms_format) == (1, 2)
    written = short().model_dump_json() + long().model_dump_json()
    assert not [key for key in ("sensitive", "focus", '"cut"') if key in written]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: long(privacy=TWO), "add sensitive = true"),
        (lambda: long(mark=True, privacy=TWO | {"epsilon": 1.0}), "must be below epsilon"),
        (lambda: long({"focus": ["arms"]}), "did you mean 'arm'"),
        (lambda: short(focus=["used"]), "no term or coefficient"),
        (lambda: short(mark=True, privacy=TWO, mechanism="closed-form"), "closed forms have one budget"),
    ],
)
def test_mistakes(make, message):
    with pytest.raises(InputError, match=message):
        make()
