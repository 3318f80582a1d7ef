"""The study file's `language` and `[panel]`."""

import json

import pytest

from tests.rig.studies import make_study
from tglm_dist.errors import InputError
from tglm_dist.study.study_file import study_from_json


def study_with(**keys):
    return study_from_json(json.dumps(make_study().model_dump(mode="json") | keys))


def test_a_study_without_them_is_written_as_before():
    study = study_with(language="en")
    assert study.terms_format == 1
    assert not {"language", "panel"} & study.model_dump().keys()


@pytest.mark.parametrize("language", ["es", "pt-BR", "zh-Hant-TW", "es-419", "ar"])
def test_languages(language):
    assert study_with(language=language).model_dump()["language"] == language


@pytest.mark.parametrize("language", ["Spanish", "", "../en", "es_MX"])
def test_what_is_no_language_is_refused(language):
    with pytest.raises(InputError, match='language must be a language\'s code, such as "en"'):
        study_with(language=language)


@pytest.mark.parametrize(
    "address",
    [
        "javascript:alert(1)",
        "http://panel.example/done",
        "panel.example/done",
        "https://",
        "https://panel.example/a b",
        "http://evil.example\\@localhost/",
        "https://panel.example@other.example/",
    ],
)
def test_a_completion_address_is_plain_https(address):
    with pytest.raises(InputError, match=r"panel\.completion: write the whole address"):
        study_with(panel={"cap": 10, "completion": address})


def test_a_panel_needs_a_cap_and_a_plain_parameter():
    with pytest.raises(InputError, match=r"panel\.cap is missing; add cap = 500"):
        study_with(panel={})
    with pytest.raises(InputError, match=r"panel\.parameter: write the name alone"):
        study_with(panel={"cap": 10, "parameter": "?pid="})


@pytest.mark.parametrize(
    ("rounds", "warned"),
    [({"max_reports": 201}, False), ({"max_reports": 200}, True), ({"duration": "7d"}, True)],
)
def test_a_round_that_could_close_before_the_list_comes_is_warned_of(rounds, warned):
    cautions = study_with(panel={"cap": 200}, rounds=rounds).cautions
    assert any("invented panel ids" in caution for caution in cautions) == warned
