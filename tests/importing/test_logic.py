"""On random forms and answers, the study asks exactly those whom the source's own logic would."""

import random

import pytest

from tests.importing import forms
from tests.importing.forms import field, people, reasons, row, study_of, tables_of
from tests.importing.sources import SIGNS, Qualtrics, in_odk, in_redcap
from tglm_dist.importing.convert import import_form
from tglm_dist.importing.settling import NOBODY

SEEDS, QUESTIONS, PEOPLE = range(12), 14, 60
KINDS = ["choice", "ticks", "number"]


def expression(rng, earlier, is_odk, depth=2):
    if depth and rng.random() < 0.6:
        left, right = (expression(rng, earlier, is_odk, depth - 1) for _ in range(2))
        joined = f"{left} {rng.choice(['and', 'or'])} {right}"
        return rng.choice([joined, f"({joined})", f"not({joined})" if is_odk else joined])
    name, kind = rng.choice(earlier)
    ref, code = "${{{}}}" if is_odk else "[{}]", rng.randint(1, 3)
    differs = "!=" if is_odk else "<>"
    sign, own = rng.choice(["=", differs, "<", "<=", ">", ">="]), ref.format(name)
    blank = f"{own} {rng.choice(['=', differs])} ''"
    if kind == "ticks" and is_odk:
        return rng.choice([f"selected({own}, '{code}')", f"count-selected({own}) {sign} {code}", blank])
    if kind == "ticks":
        return (
            f"[{name}({code})] {rng.choice(['=', differs])} {rng.choice(['1', '0', chr(34) + '1' + chr(34)])}"
        )
    other = ref.format(rng.choice([each for each, its in earlier if its == kind]))
    tests = [
        f"{own} {sign} {code}",
        f"{own} {sign} '{code}'",
        f"{code} {sign} {own}",
        blank,
        f"{own} {sign} {other}",
    ]
    return rng.choice(tests + [f"{own} + {other} {sign} 4"] * (kind == "choice"))


def random_form(seed, is_odk):
    rng, earlier, found = random.Random(seed), [], {}
    for at in range(QUESTIONS):
        kind, when = rng.choice(KINDS), expression(rng, earlier, is_odk) if at > 2 else ""
        found[f"q{at}"] = kind, rng.random() < 0.4, when
        earlier.append((f"q{at}", kind))
    return found


def check_only_the_unreached_are_lost(imported):
    assert set(reasons(imported).values()) <= {NOBODY}
    assert len(imported.carried) > QUESTIONS / 3


@pytest.mark.parametrize("seed", SEEDS)
def test_redcap(seed):
    form, kinds = random_form(seed, False), {"choice": "radio", "ticks": "checkbox", "number": "text"}
    keys = {"choices": "1, A | 2, B | 3, C", "validation": "integer", "min": 0, "max": 4}
    fields = [
        field(n, kinds[kind], required="y" * must, logic=when, **keys)
        for n, (kind, must, when) in form.items()
    ]
    imported = import_form(forms.redcap(*fields))
    check_only_the_unreached_are_lost(imported)
    for answers, asked in people(study_of(imported), PEOPLE):
        assert asked == {name for name, (*_, when) in form.items() if in_redcap(when, answers)}


@pytest.mark.parametrize("seed", SEEDS)
def test_xlsform(seed):
    form = random_form(seed, True)
    kinds = {"choice": "select_one abc", "ticks": "select_multiple abc", "number": "integer"}
    survey = []
    for at, (name, (kind, must, when)) in enumerate(form.items()):
        own = row(
            kinds[kind], name, required="yes" * must, constraint=". >= 0 and . < 5" * (kind == "number")
        )
        # The condition stands on the question, on a group around it, or in a calculation that is negated.
        if at % 3 == 0 or not when:
            survey += [own | {"relevant": when}]
        elif at % 3 == 1:
            survey += [row("begin_group", f"g{at}", relevant=when), own, row("end_group")]
        else:
            survey += [
                row("calculate", f"c{at}", calculation=f"not({when})"),
                own | {"relevant": f"not(${{c{at}}})"},
            ]
    imported = import_form(forms.xlsform(survey, forms.options("abc", 1, 2, 3)))
    assert {reason for name, reason in reasons(imported).items() if name in form} <= {NOBODY}
    for answers, asked in people(study_of(imported), PEOPLE):
        assert asked & set(form) == {name for name, (*_, when) in form.items() if in_odk(when, answers.get)}


def random_test(rng, earlier):
    number, kind = rng.choice(earlier)
    if rng.random() < 0.15:
        return forms.on(f"QID{number}/QuestionDisplayed", rng.choice(["Displayed", "NotDisplayed"]))
    if kind == "number":
        sign = rng.choice([*SIGNS, "Empty", "NotEmpty"])
        return forms.on(f"QID{number}/ChoiceTextEntryValue", sign, RightOperand=str(rng.randint(1, 3)))
    return forms.on(
        f"QID{number}/SelectableChoice/{rng.randint(1, 3)}", rng.choice(["Selected", "NotSelected"])
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_qualtrics(seed):
    rng, earlier, blocks = random.Random(seed), [], {name: [] for name in "ABCD"}
    arms = {"Type": "BlockRandomizer", "SubSet": 1, "Flow": [forms.data(arm="a"), forms.data(arm="b")]}
    flow = [arms]
    for at, (name, own) in enumerate(blocks.items()):
        test = rng.choice([random_test(rng, earlier), forms.on_data("arm", "a")]) if at else None
        ends = [{"Type": "EndSurvey"}] * (rng.random() < 0.3)
        flow.append(forms.branch(test, forms.block(name), *ends) if test else forms.block(name))
        for number in range(4 * at, 4 * at + 4):
            kind = rng.choice(KINDS)
            how = {"choice": ("MC", "SAVR"), "ticks": ("MC", "MAVR"), "number": ("TE", "SL")}[kind]
            own.append(forms.question(number, *how, "ABC", rng.random() < 0.5, forms.bounded(0, 4)))
            own[-1]["RecodeValues"] = {"1": "3", "2": "1", "3": "7"}
            if number > 1 and rng.random() < 0.5:
                tests = (
                    random_test(rng, earlier) | {"Conjuction": rng.choice(["And", "Or"])} for _ in range(3)
                )
                own[-1]["DisplayLogic"] = forms.logic(*tests)
            earlier.append((number, kind))
            for _ in range(rng.choice([0, 0, 1, 2]) if number % 4 < 2 else 0):
                skip = random_test(rng, earlier[-1:])
                target = rng.choice(["ENDOFBLOCK", "ENDOFSURVEY", f"QID{number + 2}", f"QID{number + 2}"])
                keys = {
                    "Locator": skip["LeftOperand"],
                    "Condition": skip["Operator"],
                    "SkipToDestination": target,
                }
                own[-1].setdefault("skips", []).append(keys | {"Value": skip.get("RightOperand")})
    content = forms.qsf(blocks, flow)
    imported, source = import_form(content), Qualtrics(content)
    assert not any(each.commented for each in imported.left_out)
    for answers, asked in people(study_of(imported), PEOPLE):
        drawn = [arms["Flow"][answers["arm"] == "b"]]
        assert {name for name in asked if name[0] == "Q"} == source.shown(answers, lambda _, own=drawn: own)


@pytest.mark.parametrize(
    "required, written",
    [("", 'a == "0" or not answered(a)'), ("y", 'a == "0"')],
    ids=["optional", "required"],
)
def test_a_blank_differs_from_every_answer(required, written):
    imported = import_form(forms.redcap(field("a", required=required), field("b", logic="[a] <> 1")))
    assert tables_of(imported)["b"]["show_if"] == written


@pytest.mark.parametrize(
    "logic, cause",
    [
        ("[name] = 'Sam'", "name, which was left out"),
        ("[site] = 1 and [a] = 1", "site, which was left out"),
        ("datediff([name], 'today', 'y') > 18", "datediff()"),
        ("[baseline_arm_1][a] = 1", "another event"),
        ("[c] = 1", "c, which comes later"),
        ("[gone] = 1", "gone, which is no field"),
        ("[a] = = 1", "could not be read"),
        ("(" * 3000 + "[a] = 1" + " and [a] = 1)" * 3000, "characters"),
    ],
    ids=range(8),
)
def test_a_condition_that_cannot_be_translated_keeps_its_question_and_their_followers_out(logic, cause):
    fields = [field("name", "text"), field("site", tags="@HIDDEN"), field("a"), field("b", logic=logic)]
    imported = import_form(forms.redcap(*fields, field("c", logic="[b] = 1")))
    assert imported.carried == ("a",)
    assert cause in reasons(imported)["b"] and "it needs b" in reasons(imported)["c"]
    assert "???" in imported.text and "REDCap has: " in imported.text


def test_an_assumed_value_settles_a_condition():
    fields = [field("site", tags="@HIDDEN"), field("a"), field("b", logic="[site] = 1 and [a] = 1")]
    content = forms.redcap(*fields)
    assert tables_of(import_form(content, assume={"site": "1"}))["b"]["show_if"] == 'a == "1"'
    assert reasons(import_form(content, assume={"site": "0"}))["b"] == NOBODY


def test_required_text_is_filled_in_by_those_who_are_shown_it_and_optional_text_by_nobody():
    texts = [field("must", "text", required="y", logic="[a] = 1"), field("may", "text")]
    after = [field("b", logic="[must] <> ''"), field("c", logic="[may] <> '' or [a] = 0")]
    imported = import_form(forms.redcap(field("a"), *texts, *after))
    assert [tables_of(imported)[name]["show_if"] for name in "bc"] == ['a == "1"', 'a == "0"']
    assert [each.name for each in imported.changes if "may to be blank" in each.what] == ["c"]


def test_codes_for_no_answer_are_compared_as_the_numbers_that_they_are():
    survey = [
        row("integer", "n", required="yes", constraint="(. >= 0 and . <= 9) or . = -88 or . = '-99'"),
        row("select_one ab", "few", relevant="${n} < 3"),
        row("select_one ab", "many", relevant="${n} > 3"),
        row("select_one ab", "why", relevant="${n} = -99"),
    ]
    imported = import_form(forms.xlsform(survey, forms.options("ab", "a", "b")))
    tables = tables_of(imported)
    assert (tables["n"]["missing"], tables["n"]["optional"]) == ([-99, -88], True)
    assert (tables["few"]["show_if"], tables["many"]["show_if"]) == ("n < 3 or not answered(n)", "n > 3")
    assert "which code for no answer" in reasons(imported)["why"]


def test_calculations_that_read_each_other_are_left_out():
    loop = [field("x", "calc", choices="[y]"), field("y", "calc", choices="[x]")]
    imported = import_form(forms.redcap(field("a"), *loop, field("b", logic="[x] = 1")))
    assert imported.carried == ("a",)
