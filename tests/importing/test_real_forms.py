"""Questionnaires that were used in real studies."""

import re
from functools import cache

import numpy as np
import pytest

from tests.importing import pilots
from tests.importing.forms import REAL, crowd, people, study_of
from tests.importing.sources import Qualtrics, in_odk, in_redcap
from tglm_dist.importing.convert import import_form
from tglm_dist.tables.reader import read_rows

pytestmark = [
    pytest.mark.skipif(not REAL.is_dir(), reason="the real surveys are not here"),
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::UserWarning"),
]
QUALTRICS = ["qsf_communities_speak.qsf", "qsf_racial_shift.qsf"]
REDCAP = ["redcap_bridge2ai_voice.csv", "redcap_mesulam_registry.csv"]
ODK = ["xls_pma_female.xlsx", "xls_pma_household.xlsx"]
ALL = QUALTRICS + REDCAP + ODK


@cache
def opened(name):
    imported = import_form(REAL / name)
    return (REAL / name).read_bytes(), imported, study_of(imported)


@pytest.mark.parametrize("name", ALL)
def test_every_field_is_in_the_study_or_listed_as_left_out(name):
    content, imported, study = opened(name)
    if name in QUALTRICS:
        fields = [each["DataExportTag"] for each in Qualtrics(content).questions.values()]
    elif name in REDCAP:
        fields = [each[0] for each in pilots.dictionary(content)]
    else:
        rows = pilots.survey_rows(content)
        fields = [each["name"] for each in rows if not re.match("(begin|end)[ _]", each["type"])]
    assert set(imported.carried) <= {each for element in study.elements for each in element.names}
    assert all(each.name in imported.text for each in imported.left_out)
    accounted = [*imported.carried, *(each.name for each in imported.left_out)]
    if name in QUALTRICS:
        # A matrix has a field for each row.
        assert set(fields) <= {*accounted, *(each.rpartition("_")[0] for each in accounted)}
        assert len(accounted) >= len(fields)
    else:
        assert sorted(re.sub(r"^.*-|___.*", "", each) for each in accounted) == sorted(fields)


@pytest.mark.parametrize("name", ALL)
def test_its_smallest_part_is_a_study(name):
    content, whole, _ = opened(name)
    part = min((part for part in whole.parts if part.questions), key=lambda part: part.questions)
    imported = import_form(content, parts=[part.name])
    assert study_of(imported) and len(imported.carried) >= part.questions
    assert len(imported.carried) + len(imported.left_out) == len(whole.carried) + len(whole.left_out)


@pytest.mark.parametrize("name", ALL)
def test_a_pilots_export_reads_as_it_was_answered(name, tmp_path):
    content, _, study = opened(name)
    answers, drawn = [each for each, _ in people(study, 40)], crowd(study, 40)
    if name in QUALTRICS:
        text = pilots.qualtrics(content, answers, [arm.name for arm in study.arms])
    else:
        text = (pilots.redcap if name in REDCAP else pilots.odk)(content, answers)
    (tmp_path / "pilot.csv").write_text(text, encoding="utf-8")
    read = read_rows(study, tmp_path / "pilot.csv").rows
    # No export tells a declined tick-all from one with no ticks.
    ticks = [place.is_indicator or "___" in place.name for place in study.questions]
    np.testing.assert_allclose(np.where(ticks, read == 1, read), np.where(ticks, drawn == 1, drawn))


def questions_of(study):
    return {each for element in study.elements if element.asks for each in element.names}


@pytest.mark.parametrize("name", REDCAP)
def test_redcaps_paths(name):
    content, imported, study = opened(name)
    rows, own = pilots.dictionary(content), {each.partition("___")[0]: each for each in imported.carried}
    hosts = {inner: row[11] for row in rows for inner in re.findall(r"\{(\w+)", " ".join(row[4:7]))}
    questions = questions_of(study)
    rows = [row for row in rows if own.get(row[0]) in questions]
    assert sum(bool(row[11]) for row in rows) > 10
    for answers, asked in people(study, 30):
        for row in rows:
            is_shown = in_redcap(row[11], answers) and in_redcap(hosts.get(row[0], ""), answers)
            assert (own[row[0]] in asked) == is_shown, row[0]


@pytest.mark.parametrize("name", QUALTRICS)
def test_qualtrics_paths(name):
    content, _, study = opened(name)
    source, questions = Qualtrics(content), questions_of(study)
    tags = {each["DataExportTag"] for each in source.questions.values()}
    tag_of = {
        each.name: each.name if each.name in tags else each.name.rpartition("_")[0] for each in study.elements
    }
    for answers, asked in people(study, 100):

        def arm(steps, drawn=tuple(answers[each.name] for each in study.arms)):
            return [step for step in steps if step["EmbeddedData"][0]["Value"] in drawn]

        shown = source.shown(answers, arm)
        for element in (each for each in study.elements if each.name in questions):
            assert (element.names[-1] in asked) == (tag_of[element.name] in shown), element.name


@pytest.mark.parametrize("name", ODK)
def test_odks_paths(name):
    content, imported, study = opened(name)
    # The "No" that is added to a lone box stands for the source's blank.
    boxes = {each.name for each in imported.changes if "one box" in each.what}
    rows, groups, questions = {}, [], questions_of(study)
    for row in pilots.survey_rows(content):
        if re.match("begin[ _]", row["type"]):
            groups.append(row.get("relevant", ""))
        elif re.match("end[ _]", row["type"]):
            groups.pop()
        else:
            rows[row["name"]] = row | {"path": [*groups, row.get("relevant", "")]}
    questions &= set(rows)
    for answers, asked in people(study, 60):

        def is_shown(name):
            return all(in_odk(each, answer_to) for each in rows[name]["path"])

        @cache
        def answer_to(name, given=answers, asked=asked):
            row = rows[name]
            if "calculation" in row:
                return in_odk(row["calculation"], answer_to) if is_shown(name) else None
            if name not in questions:
                return "filled in" if row.get("required") and is_shown(name) else None
            if given[name] is None and name in asked and row.get("required"):
                return study.questions[[each.name for each in study.questions].index(name)].missing[0]
            return None if name in boxes and given[name] == "no" else given[name]

        assert {name for name in questions if is_shown(name)} == asked & questions
