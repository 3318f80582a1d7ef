import numpy as np
import pytest

from tests.files.samples import STUDY, study_of
from tglm_dist.errors import InputError
from tglm_dist.study.answers import read_answer, read_answers
from tglm_dist.study.questions import Question

SPEND, AGE, INSURED, TOWN = STUDY.columns


def levels(*names):
    return Question(name="x", levels=names)


@pytest.mark.parametrize(
    ("column", "value", "expected"),
    [
        (SPEND, " 12,5\r", 12.5),
        (SPEND, "$1,234.50", 1234.5),
        (SPEND, "1.234,5", 1234.5),
        (SPEND, "22 898", 22898),
        (SPEND, "45,000", 45000),
        (SPEND, "１２", 12),
        (SPEND, 1.234, 1.234),
        (AGE, "41,125", 41.125),
        (AGE, np.int64(120), 120),
        (Question(name="x", min=1000, max=9999), "1.234", 1234),
        (Question(name="x", min=0, max=1), True, 1),
        (INSURED, "TRUE", 1),
        (INSURED, 1.0, 1),
        (TOWN, " GENEVE", 1),
        (TOWN, "none", 2),
        (levels("yes", "no"), False, 1),
        (levels("no", "yes", "maybe"), "Y", 1),
        (levels("true", "false"), 0, 1),
        (levels("3", "2", "1"), 1, 2),
        (levels("-1", "1"), "−1", 0),
        (levels("ma", "má"), "MÁ", 1),
        (levels("don't know", "18-24"), "18–24", 1),
    ],
)
def test_an_answer_is_read_as_it_was_meant(column, value, expected):
    assert read_answer(column, value) == expected


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        (SPEND, "7,731", "decimals or for thousands"),
        (SPEND, "7.731", "decimals or for thousands"),
        (SPEND, "7731 euros", "not a finite number"),
        (SPEND, 10**400, "not a finite number"),
        (SPEND, [7731], "not a finite number"),
        (SPEND, True, "not a finite number"),
        (SPEND, float("nan"), "needs an answer"),
        (TOWN, None, "needs an answer"),
        (TOWN, "Secret", "not one of the levels"),
        # A number is never a position in the list, and 1 is not "yes".
        (TOWN, 1, "not one of the levels"),
        (levels("no", "yes"), "1", "not one of the levels"),
        (levels("1", "2"), "TRUE", "not one of the levels"),
        (levels("má", "ba"), "mà", "not one of the levels"),
        (levels("má", "mà"), "ma", "more than one level"),
    ],
)
def test_a_refusal_does_not_repeat_the_answer(column, value, cause):
    with pytest.raises(InputError, match=f"^'{column.name}'.*{cause}") as refusal:
        read_answer(column, value)
    assert "731" not in str(refusal.value) and "Secret" not in str(refusal.value)


ANSWERS = {"Home town": "Genève", "AGE": "104", "insured": True, "spend": 3}


def test_answers_become_a_row_in_the_order_of_the_study():
    assert read_answers(STUDY, ANSWERS).tolist() == [3, 104, 1, 1]


@pytest.mark.parametrize(
    ("answers", "cause"),
    [
        (ANSWERS | {"Secret": "spend"}, "answer 5 is to a question that the study does not ask"),
        (ANSWERS | {"âge": 20}, "'âge' is answered twice"),
        ({"spend": 3, "âge": 20}, "no answer to 'insured', 'home_town'"),
    ],
)
def test_each_question_is_answered_once(answers, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read_answers(STUDY, answers)
    assert "Secret" not in str(refusal.value)


def test_a_typed_count_is_whole():
    study = study_of({"name": "y", "min": 0, "max": 9}, {"name": "x", "min": 0, "max": 9}, family="poisson")
    assert read_answers(study, {"y": "2.0", "x": 2.5}).tolist() == [2, 2.5]
    with pytest.raises(InputError, match="whole number"):
        read_answers(study, {"y": "2.5", "x": 2})
