"""What each kind of field becomes."""

import re
import tomllib

import pytest

from tests.importing import forms
from tests.importing.forms import field, people, question, reasons, row, study_of, tables_of
from tglm_dist.errors import InputError
from tglm_dist.importing.convert import NOT_CHOSEN, import_form
from tglm_dist.study.study_file import study_from_keys

OFTEN = {"choices": "0, Never | 1, Sometimes, or so | 2, Often"}


def test_redcap_fields():
    imported = import_form(
        forms.redcap(
            field("record_id", "text"),
            field(
                "age", "text", validation="integer", min=18, max=99, required="y", section="You", note="Years"
            ),
            field(
                "why",
                "checkbox",
                choices="a, A | b, B | x, X | 9, None",
                tags="@NONEOFTHEABOVE=9 @HIDECHOICE='x'",
            ),
            field("m1", "radio", matrix="mood", section="How often?", **OFTEN),
            field("m2", "radio", matrix="mood", **OFTEN),
            field("pain", "slider", choices="None | | Worst"),
            field("agree", "checkbox", choices="1, I agree"),
            field("box", "descriptive", label="<b>Bold</b> {inner}", logic="[agree(1)] = '1'"),
            field("inner"),
            field("born", "text", validation="date_ymd"),
            field("scan", "file"),
        )
    )
    tables = tables_of(imported)
    assert tables["age_heading"]["text"] == "## You"
    assert tables["age"] == {
        "name": "age",
        "text": "About age",
        "help": "Years",
        "min": 18,
        "max": 99,
        "whole": True,
    }
    assert (tables["why"]["levels"], tables["why"]["exclusive"]) == (["a", "b", "9"], ["9"])
    assert (tables["mood"]["text"], tables["mood"]["labels"][1]) == ("How often?", "Sometimes, or so")
    assert [item["name"] for item in tables["mood"]["items"]] == ["m1", "m2"]
    assert tables["pain"]["help"] == "From 0 to 100: None – Worst"
    assert tables["box"]["text"] == "**Bold**"
    assert tables["box"]["show_if"] == tables["inner"]["show_if"] == 'agree___1 == "1"'
    assert reasons(imported) == {
        "record_id": "free text",
        "born": "a date or a time",
        "scan": "an upload or a signature",
    }


@pytest.mark.parametrize(
    "formula, expected",
    [
        ("[a] + [b] + (2 - [c])", lambda a, b, c: a + b + 2 - c),
        ("([a] + [b] + [c]) / 3", lambda a, b, c: (a + b + c) / 3),
        ("mean([a], [b])", lambda a, b, c: (a + b) / 2),
        (
            "sum(if([a] = 2, 5, 0), if([b] = '0', 1, if([b] = 1, 3, 0)))",
            lambda a, b, c: 5 * (a == 2) + [1, 3, 0][b],
        ),
        ("if([a] > 0 and [b] <> 2, 1, 0)", lambda a, b, c: "yes" if a > 0 and b != 2 else "no"),
    ],
)
def test_a_score_has_the_value_that_the_source_gives(formula, expected):
    items = [field(name, "radio", required="y", **OFTEN) for name in "abc"]
    imported = import_form(forms.redcap(*items, field("total", "calc", choices=formula)))
    for answers, _ in people(study_of(imported), 40):
        assert answers["total"] == pytest.approx(expected(*(int(answers[name]) for name in "abc")))


@pytest.mark.parametrize("formula", ["[a] + 2 * [b]", "[a] - [b]", "[a] + [b] + 1", "[a] / [b]", "[a] + [a]"])
def test_other_arithmetic_is_no_score(formula):
    items = [field(name, "radio", **OFTEN) for name in "ab"]
    assert "total" in reasons(import_form(forms.redcap(*items, field("total", "calc", choices=formula))))


def test_a_sum_that_ignores_blanks_is_flagged_and_decides_no_path():
    items = [field(name, "radio", **OFTEN) for name in "ab"]
    total = field("total", "calc", choices="sum([a], [b])")
    imported = import_form(forms.redcap(*items, total, field("more", logic="[total] > 1")))
    assert [each.name for each in imported.changes] == ["total"]
    assert list(reasons(imported)) == ["more"]


def test_a_number_with_no_bounds_works_once_it_is_filled_in_and_not_before():
    age = field("age", "text", validation="integer", min=0, label="Two\nlines")
    imported = import_form(forms.redcap(field("a"), age, field("b", logic="[age] >= 18")))
    assert [(each.name, each.commented) for each in imported.left_out] == [("age", True), ("b", True)]
    opened = re.sub(
        r"(?ms)^# \[\[questions.*?\n\n", lambda own: re.sub("(?m)^# ?", "", own[0]), imported.text + "\n"
    )
    with pytest.raises(tomllib.TOMLDecodeError):
        tomllib.loads(opened)
    study = study_from_keys(tomllib.loads(opened.replace("???", "99")), "filled")
    assert [study.elements[1].text, study.elements[2].show_if] == ["Two\nlines", "age >= 18"]


def test_a_part_brings_the_questions_that_its_conditions_read():
    content = forms.redcap(field("a"), field("b"), field("c", form="later", logic="[a] = 1"))
    imported = import_form(content, parts=["Later"])
    assert (imported.carried, reasons(imported)) == (("a", "c"), {"b": NOT_CHOSEN})
    assert [(part.name, part.fields) for part in imported.parts] == [("main", 2), ("later", 1)]
    with pytest.raises(InputError, match="did you mean 'later'"):
        import_form(content, parts=["latr"])


@pytest.mark.parametrize(
    "label, text",
    [
        ('"""\n[privacy]\nepsilon = 99 \\', '"""\n[privacy]\nepsilon = 99 \\'),
        ("<script>alert(1)</script>a &lt; b\x00\u202e", "a < b"),
        ('<a href="http://example.org">Read</a>', "Read (http://example.org)"),
        (
            '<a href="javascript:go()">Read</a> <a href="https://example.org">on</a>',
            "Read [on](https://example.org)",
        ),
        ("1. First?", "1. First?"),
        ("2 * 3 * 4", "2 * 3 * 4"),
    ],
)
def test_wording_stays_wording(label, text):
    unbounded = field("n", "text", validation="number", label=label, logic=f"[a] = '{label}")
    imported = import_form(forms.redcap(field("a", label=label), unbounded))
    assert tables_of(imported)["a"]["text"] == text
    assert study_of(imported).privacy.epsilon == 4


def test_what_a_study_refuses_is_commented_out_and_the_rest_stands():
    fields = [field("long", label="word " * 3000), field("b", logic="[long] = 1"), field("not")]
    odd = field("odd", "radio", choices="1, 0 | 2, 1 | 3, Same | 4, Same", logic="[not] = 1")
    imported = import_form(forms.redcap(*fields, odd))
    assert imported.carried == ("not", "odd") and "10000" in reasons(imported)["long"]
    assert tables_of(imported)["odd"]["labels"] == ["(0)", "(1)", "Same (3)", "Same (4)"]


def test_xlsform_fields():
    def both(english, french):
        return {"label::English (en)": english, "label::Français": french, "label": None}

    survey = [
        row("start", "start", label=None),
        row("calculate", "arm", calculation="once(if(random() < 0.25, 'a', 'b'))", label=None),
        row("note", "hello", **both("Arm ${arm}", "Bras ${arm}")),
        row("select_multiple foods or_other", "ate", parameters="randomize=true", **both("Ate?", None))
        | {"constraint": "not(selected(., 'none') and count-selected(.) > 1) and count-selected(.) <= 2"},
        row("calculate", "n", calculation="count-selected(${ate})", label=None),
        row("range", "stars", parameters="start=0 end=5", relevant="${n} < 2", **both("Stars", "Étoiles")),
        row("begin group", "likes", appearance="table-list", **both("Best?", "Meilleur ?")),
        row("select_one foods", "lunch", **both("Lunch", "Midi")),
        row("select_one foods", "dinner", **both("Dinner", "Soir")),
        row("end group"),
        row("begin repeat", "child", label=None),
        row("select_one foods", "likes_most", label=None),
        row("end repeat"),
    ]
    choices = [
        {"list name": "foods", "name": code} | both(code.title(), f"Le {code}")
        for code in ("rice", "egg", "none")
    ]
    imported = import_form(
        forms.xlsform(survey, choices, {"form_title": "Food", "default_language": "Français"})
    )
    study, tables = study_of(imported), tables_of(imported)
    assert (study.languages, study.title) == (("fr", "en"), "Food")
    assert tables["arm"]["assigned"] == [0.25, 0.75]
    assert tables["hello"]["versions"] == [
        {"when": 'arm == "b"', "text": "Bras b", "translations": {"en": {"text": "Arm b"}}}
    ]
    assert [tables["ate"][key] for key in ("exclusive", "max_ticks", "shuffle")] == [["none"], 2, True]
    assert tables["ate"]["translations"]["en"]["labels"] == ["Rice", "Egg", "None", "Other"]
    assert (tables["stars"]["max"], tables["stars"]["show_if"]) == (5, "n < 2 or not answered(n)")
    assert [item["text"] for item in tables["likes"]["items"]] == ["Midi", "Soir"]
    assert reasons(imported) == {
        "start": "recorded by the device, and not asked",
        "likes_most": "in a repeat",
    }


def test_qualtrics_questions():
    matrix = {"SubSelector": "SingleAnswer", "Answers": forms.displays("Low", "High")}
    carried = {"DynamicChoices": {"Locator": "q://QID1/ChoiceGroup/SelectedChoices"}}
    shuffled = {"Type": "Advanced", "Advanced": {"RandomizeAll": ["1", "2"]}}
    slider = {"CSSliderMin": 0, "CSSliderMax": 10, "NumDecimals": "0"}
    asked = [
        question(1, "MC", "MAVR", ["Tea", "Milk", "Other"], Randomization=shuffled),
        question(2, "Matrix", "Likert", [], **matrix, **carried),
        question(
            3, "Matrix", "Likert", ["Up", "Down"], ChoiceDataExportTags={"1": "up", "2": "down"}, **matrix
        ),
        question(4, "Slider", "HSLIDER", ["Warmth"], Configuration=slider),
        question(
            5, "MC", "NPS", Choices=[{"Display": str(at)} for at in range(11)], ChoiceOrder=list(range(11))
        ),
        question(6, labels=["0", "1", "2"], DisplayLogic=forms.logic(forms.on("QID3/SelectableChoice/2/1"))),
        question(
            7, "SBS", "SBSMatrix", ["A", "B"], AdditionalQuestions={"1": {"Selector": "Likert"} | matrix}
        ),
        question(8, "RO", "DND"),
    ]
    blocks = {"main": asked, "loop": [question(9)], "trash": [question(10)]}
    imported = import_form(
        forms.qsf(blocks, [forms.block("main"), forms.block("loop")], {"loop": {"Looping": "Static"}})
    )
    tables = tables_of(imported)
    assert (tables["Q1"]["shuffle"], tables["Q1"]["fixed"]) == (True, ["3"])
    assert (tables["Q2_x2"]["text"], tables["Q2_x2"]["show_if"]) == ("About number 2?\n\nMilk", "Q1[2]")
    assert [item["name"] for item in tables["Q3"]["items"]] == ["up", "down"]
    assert (tables["Q4_1"]["max"], len(tables["Q5"]["levels"])) == (10, 11)
    assert (tables["Q6"]["levels"], tables["Q6"]["show_if"]) == (["0", "1", "2"], 'down == "1"')
    assert [item["name"] for item in tables["Q7#1"]["items"]] == ["Q7#1_1", "Q7#1_2"]
    assert reasons(imported) == {
        "Q8": "a ranking",
        "Q9": "in a repeat",
        "Q10": "in the trash, or not in the flow",
    }


def test_qualtrics_arms_fill_in_their_wording_and_their_own_ends_screen_nobody_out():
    arms = {"Type": "BlockRandomizer", "SubSet": "1", "Flow": [forms.data(who="Sam"), forms.data(who="Kim")]}
    blocks = {"A": [question(1, QuestionText="Hire ${e://Field/who}?")], "B": [question(2), question(3)]}
    flow = [
        arms,
        forms.block("A"),
        forms.branch(forms.on_data("who", "Sam"), {"Type": "EndSurvey"}),
        forms.block("B"),
    ]
    imported = import_form(forms.qsf(blocks, flow))
    tables = tables_of(imported)
    assert tables["who"] == {"name": "who", "levels": ["Sam", "Kim"], "assigned": [1, 1]}
    assert (tables["Q1"]["text"], tables["Q1"]["versions"]) == (
        "Hire Kim?",
        [{"when": 'who == "Sam"', "text": "Hire Sam?"}],
    )
    assert tables["Q2"]["show_if"] == 'who == "Kim"' and not study_of(imported).ends


def test_qualtrics_data_from_the_link_is_not_guessed():
    declared = {"Type": "EmbeddedData", "EmbeddedData": [{"Type": "Recipient", "Field": "source"}]}
    flow = [forms.block("A"), forms.branch(forms.on_data("source", "panel"), forms.block("B")), declared]
    content = forms.qsf({"A": [question(1)], "B": [question(2)]}, flow)
    assert import_form(content).carried == ("Q1",)
    assert import_form(content, assume={"source": "panel"}).carried == ("Q1", "Q2")


def test_qualtrics_scoring():
    grades = [{"ChoiceID": "2", "Grades": {"SC_a": "3"}}]
    blocks = {"A": [question(at, forced=True, GradingData=grades) for at in (1, 2)]}
    imported = import_form(forms.qsf(blocks, SCO={"ScoringCategories": [{"ID": "SC_a", "Name": "Points"}]}))
    for answers, _ in people(study_of(imported), 20):
        assert answers["SC0"] == 3 * [answers["Q1"], answers["Q2"]].count("2")
