import json
import re
import unicodedata

import pytest

from tests.files.samples import STUDY, STUDY_TEXT, save
from tglm_dist.errors import InputError
from tglm_dist.study.study_file import load_study, study_from_json

SAME_STUDY = {
    **{encoding: STUDY_TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "crlf": STUDY_TEXT.replace("\n", "\r\n"),
    "cr": STUDY_TEXT.replace("\n", "\r"),
    "no-break spaces": STUDY_TEXT.replace(" ", "\u00a0"),
    "combining accents": unicodedata.normalize("NFD", STUDY_TEXT),
    "stray spaces": STUDY_TEXT.replace('"Zürich"', '" Zürich "'),
    "letter case": STUDY_TEXT.replace("linear", "Linear").replace("EUR", "eur"),
    "whole numbers as levels": STUDY_TEXT.replace('["0", "1"]', "[0, 1]"),
    "comment in another code page": "# Опрос\n".encode("cp1251") + STUDY_TEXT.encode(),
}


@pytest.mark.parametrize("form", SAME_STUDY)
def test_a_study_reads_the_same_however_it_was_saved(tmp_path, form):
    assert load_study(save(tmp_path, SAME_STUDY[form], "s.toml")) == STUDY


def test_a_code_page_is_never_guessed_in_silence(tmp_path, caplog):
    # The bytes for â and è are ā and č in the Baltic code page. That for é, on line 1, is the same letter.
    load_study(save(tmp_path, SAME_STUDY["cp1252"], "s.toml"))
    assert [re.search(r"line \d+", message)[0] for message in caplog.messages] == ["line 18", "line 28"]
    cyrillic = STUDY_TEXT.encode().replace(b"insured", "полис".encode("cp1251"))
    with pytest.raises(InputError, match=r"line 23: .*save it as UTF-8"):
        load_study(save(tmp_path, cyrillic, "s.toml"))


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("epsilon", "epsilom", "line 5: privacy.epsilom is not a key; did you mean 'epsilon'?"),
        ("[privacy]", "[Privacy]", "line 4: Privacy is not a key; did you mean 'privacy'?"),
        ("min = 18", "lower = 18", "line 19: lower of feature 1 ('âge') is not a key; did you mean 'min'?"),
        (
            "min = 18",
            "min = 18\ncolour = 1",
            "line 20: colour of feature 1 ('âge') is not a key; remove it, or use",
        ),
        ('"None"]', '"None"]\nintercept = false', "line 29: intercept of feature 3 ('home_town') is in the"),
        (
            "\n\n[privacy]",
            "\ndelta = 1e-6\n[privacy]",
            "line 3: delta is in the wrong place; move it under [pri",
        ),
        (
            '"linear"',
            '"logit"',
            "line 2: family must be 'linear', 'logistic' or 'poisson'; did you mean 'logi",
        ),
        ('family = "linear"', "", "s.toml: family is missing; add family ="),
        ("1.0", '"1.0"', "line 5: privacy.epsilon must be a number, with no quotation marks"),
        ("1.0", "0", "line 5: privacy.epsilon must be at least 0.001"),
        ("1.0", "nan", "line 5: privacy.epsilon must be a finite number"),
        ("0.50", "-1", "line 9: payment.min must be at least 0"),
        ("0.50", "0.1234567", "line 9: payment.min can have at most 6 decimals"),
        ("0.50", "3", "line 7: payment: min must be below max, or equal"),
        ("EUR", "€", "line 8: payment.currency: '€' is not an ISO 4217 currency"),
        ("max = 100\n", "", "line 17: feature 1: 'âge' needs public bounds"),
        ('["0", "1"]', '["0", true]', "line 24: item 2 in levels of feature 2 ('insured') must be text"),
        ('"insured"', '"a\\u001b[0m"', "line 23: name of feature 2 ('a\\x1b[0m') must be one line"),
        ('"insured"', '"Spend"', "s.toml: the name 'spend' is used twice"),
        ("0.50", "0,50", "line 9, column 8: not valid TOML"),
        ("0.50", "0,50", "decimal point"),
        ('"linear"', "linear", "put text in quotation marks"),
        ('"linear"', "“linear”", "straight quotation marks"),
        ("[[features]]", "[features]", "with two brackets"),
        ('"None"]', '"None"', "bracket is closed"),
        ("1.0", "[" * 9999, "too deeply nested"),
        pytest.param("1.0", "1.0" + " " * 2**21, "over the limit", id="large"),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_is_named_once_with_its_line_and_fix(tmp_path, right, wrong, message):
    with pytest.raises(InputError, match=re.escape(message)) as refusal:
        load_study(save(tmp_path, STUDY_TEXT.replace(right, wrong), "s.toml"))
    assert "\n" not in str(refusal.value)


def test_several_mistakes_are_listed_in_the_order_of_the_file(tmp_path):
    text = "colour = 1\n" + STUDY_TEXT.replace("currency", "curency").replace("18", '"18"')
    with pytest.raises(InputError) as refusal:
        load_study(save(tmp_path, text, "s.toml"))
    assert re.findall(r"line (\d+)", str(refusal.value)) == ["1", "9", "20"]


def test_a_study_survives_json():
    assert study_from_json(STUDY.model_dump_json()) == STUDY


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            STUDY.model_dump_json().replace("epsilon", "eps"),
            "the study: privacy.eps is not a key; did you mean",
        ),
        (STUDY.model_dump_json().replace('"epsilon"', '"epsilon":9,"epsilon"'), "a key twice"),
        (STUDY.model_dump_json().replace("spend", "\\ud800"), "not valid JSON"),
        ("[]", "not a JSON object"),
        (b"\xff{", "not valid JSON"),
        ("[" * 99_999, "not valid JSON"),
    ],
    ids=lambda text: repr(text[:20]),
)
def test_json_gets_the_same_errors(text, message):
    with pytest.raises(InputError, match=message):
        study_from_json(text)


@pytest.mark.parametrize("wrong", [None, True, -1, 1e300, 10**400, "", "x", [], [[]], {}, {"": {}}], ids=type)
def test_a_wrong_value_of_any_key_is_an_input_error(wrong):
    terms = STUDY.model_dump(mode="json")
    refused = 0
    for table in (
        terms,
        *(value for value in terms.values() if isinstance(value, dict)),
        terms["features"][0],
    ):
        for key, right in table.items():
            table[key] = wrong
            try:
                study_from_json(json.dumps(terms))
            except InputError:
                refused += 1
            table[key] = right
    assert refused >= 10
