"""The walk through a questionnaire: against the vectors, and on random questionnaires."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.questionnaire.random_forms import random_answers, random_study
from tests.questionnaire.vectors import FILE, vectors
from tglm_dist.protocol.refusals import outcome_named
from tglm_dist.study import rows
from tglm_dist.study.reach import check_reachable
from tglm_dist.study.study import Study

VECTORS = json.loads(FILE.read_text(encoding="utf-8"))


def test_the_vectors_have_the_terms_that_are_written_now():
    assert vectors() == VECTORS


@pytest.mark.parametrize(
    ("form", "case"), [(form["study"], case) for form in VECTORS for case in form["cases"]]
)
def test_a_vector(form, case):
    study, answers = Study.model_validate(form), np.array([case["answers"]], float)
    walked = rows.clamp(study, answers)
    assert_array_equal(walked[0], np.array(case["row"], float))
    shown = rows.shown(study, answers[0])
    assert [element.name for element in shown] == case["shown"]
    versions = {element.name: element.version_for(walked[0]) for element in shown}
    assert {name: at for name, at in versions.items() if at is not None} == case["versions"]
    assert [rows.answered(model, walked)[0] for model in study.models] == case["models"]
    assert rows.faults(study, answers).get(0) == case["fault"]
    assert case["fault"] is None or outcome_named(case["fault"])


@pytest.mark.parametrize("seed", range(40))
def test_random_questionnaires(seed):
    rng = np.random.default_rng(seed)
    study = random_study(rng)
    assert Study.model_validate_json(study.model_dump_json()) == study
    answers = random_answers(study, rng, 400)
    walked, asked = rows.clamp(study, answers), rows.asked(study, answers)
    assert rows.faults(study, walked) == {}
    assert_array_equal(rows.clamp(study, walked), walked)

    # The mechanism rests on each place keeping to what it declares.
    for place, values, reached in zip(study.questions, walked.T, asked.T, strict=True):
        assert not ((values < place.bounds[0]) | (values > place.bounds[1])).any()
        assert place.can_be_absent or not np.isnan(values).any()
        assert place.skippable or reached.all()
        assert not (place.whole and (values % 1 > 0).any())

    # Other marked answers change no place, and no model's rows, that is not marked.
    marks = [at for at, place in enumerate(study.questions) if place.sensitive]
    answers[:, marks] = random_answers(study, rng, 400)[:, marks]
    other, unmarked = rows.clamp(study, answers), sorted(set(range(answers.shape[1])) - study.marked)
    assert_array_equal(other[:, unmarked], walked[:, unmarked])
    assert_array_equal(rows.asked(study, answers)[:, unmarked], asked[:, unmarked])
    for model in study.models:
        if not study.marked.intersection(model.selecting):
            assert_array_equal(rows.answered(model, other), rows.answered(model, walked))

    try:
        check_reachable(study.elements)
    except ValueError as error:
        blamed = study.elements[error.errors()[0]["loc"][1]]
        assert not any(blamed in rows.shown(study, row) for row in walked)


def test_hostile_numbers_are_refused_and_never_break_the_walk():
    rng = np.random.default_rng(0)
    for _ in range(20):
        study = random_study(rng)
        sent = rows.clamp(study, random_answers(study, rng, 200))
        places = rng.integers(sent.shape[1], size=200)
        sent[np.arange(200), places] = rng.choice([np.inf, -np.inf, 1e300, -7.5, 0.5, np.nan], 200)
        with np.errstate(invalid="ignore"):
            accepted = np.delete(rows.clamp(study, sent), list(rows.faults(study, sent)), axis=0)
        assert 0 < len(accepted) < 200
        assert rows.faults(study, accepted) == {}
