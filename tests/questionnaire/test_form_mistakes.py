"""Mistakes in a questionnaire are named once, with the question, the line and the fix."""

import pytest

from tglm_dist import InputError, load_study

STUDY = """\
name = "s"
[privacy]
epsilon = 1.0
[payment]
currency = "USD"
min = 1
max = 2
[[models]]
family = "linear"
formula = "age ~ drinks"
[[questions]]
name = "age"
min = 18
max = 90
whole = true
[[questions]]
name = "drinks"
levels = ["no", "yes"]
[[questions]]
name = "why"
levels = ["taste", "stress"]
multiple = true
show_if = 'drinks == "yes"'
[[questions]]
name = "x"
{}
[[questions]]
name = "last"
levels = [1, 2]
"""
NUMBER = "min = 1\nmax = 9\n"
CHOICE = 'levels = ["a", "b"]\n'


def refusal(tmp_path, text):
    (tmp_path / "s.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError) as error:
        load_study(tmp_path / "s.toml")
    assert "\n" not in str(error.value)
    return str(error.value)


@pytest.mark.parametrize(
    ("condition", "fix"),
    [
        ("last == 1", "only earlier questions count, so move it up"),
        ("x > 1", "only earlier questions count"),
        ('drinks == "yess"', "'drinks' has no level 'yess'; did you mean 'yes'?"),
        ("why[strss]", "did you mean 'stress'?"),
        ("drink == 1", "did you mean 'drinks'?"),
        ('drinks != ""', "write answered(drinks)"),
        ("drinks == yes", 'write "yes"'),
        ('drinks = "yes"', "write == to compare"),
        ("age > 20 & age < 30", "and, or and not as words"),
        ('[drinks] == "yes"', "with no brackets around it"),
        ("drinks", 'as in drinks == "yes"'),
        ("drinks[yes]", 'write drinks == "yes"'),
        ('why == "taste"', "such as why[taste]"),
        ('drinks > "no"', "list the levels"),
        ('age == "20"', "with no quotation marks"),
        ("age + 1 > 20", "cannot be read"),
        ('__import__("os").system("true")', "cannot be read"),
        ("(" * 500 + "age > 1" + ")" * 500, "cannot be read"),
        ("not " * 50 + "age > 1", "the limit is 20"),
        ("age > 1e999", "cannot be read"),
        ("age < 18", "nobody can reach 'x'"),
        ("20 < age < 21", "nobody can reach 'x'"),
        ('drinks == "no" and why[taste]', "nobody can reach 'x'"),
        ("not answered(age)", "nobody can reach 'x'"),
    ],
    ids=lambda value: value[:30],
)
def test_in_a_condition(tmp_path, condition, fix):
    message = refusal(tmp_path, STUDY.format(f"{NUMBER}show_if = '{condition}'"))
    assert "line 28: show_if of question 4 ('x')" in message and fix in message


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (NUMBER + "otherwise = 1", "add show_if, or remove otherwise"),
        (
            NUMBER + "show_if = 'age > 20'\notherwise = 0",
            "otherwise of question 4 ('x'): 0 is outside the bounds; set min",
        ),
        (CHOICE + "show_if = 'age > 20'\notherwise = 'c'", "'x' has no level 'c'"),
        (NUMBER + "shuffle = true", "this is a number, and the key is for a grid or"),
        (NUMBER + "multiple = true", "give it levels"),
        (NUMBER + "relevant = 'age > 20'", "did you mean 'show_if'?"),
        (CHOICE + "exclusive = ['a']", "the key is for a question with multiple = true"),
        (
            CHOICE + "multiple = true\nexclusive = ['none']",
            "exclusive of question 4 ('x'): 'x' has no level 'none'",
        ),
        (CHOICE + "multiple = 'yes'", "multiple of question 4 ('x') must be true or false"),
        (CHOICE + "fixed = ['a']", "add shuffle = true"),
        (CHOICE + "values = [1, 2, 3]", "a value for each of its 2 levels"),
        (CHOICE + "assigned = [1]", "assigned = [1, 1]"),
        (CHOICE + "assigned = [1, 0]", "must be above 0"),
        (CHOICE + "assigned = true", "such as [1, 1]"),
        ("levels = ['a']\nassigned = [1]", "two or more levels"),
        (CHOICE + "items = ['age']", "'age' is used twice"),
        (
            CHOICE + "items = [{name = 'i', txt = 'I'}]",
            "txt of item 1 of question 4 ('x') is not a key; did you mean 'text'?",
        ),
        (CHOICE + "versions = [{when = 'last == 1', text = 'V'}]", "when of version 1 of question 4 ('x')"),
        (CHOICE + "text = {en = 'A', es = 'B'}", "translations.es.text"),
        (CHOICE + "translations.es.text = 'B'", 'languages = ["en", "es"]'),
        (CHOICE + "translations.Spanish.text = 'B'", "a language's code"),
        (CHOICE + "picture = 'a.png'", "add alt"),
        (CHOICE + "picture = '../a.png'\nalt = 'A'", "in the study file's folder"),
        ("scale = 'often'", "there is no scale 'often'"),
        ("sum = ['drinks']", "give it values = [0, 1]"),
        ("sum = ['age', 'age']", "list each item once"),
        ("sum = ['age']\nreversed = ['why']", "is not an item of this score"),
        ("sum = ['age', 'why']\nmin_answered = 1", "all have one range"),
        ("sum = ['age']\nmean = ['age']", "either sum or mean"),
        ("note = true", "add text or a picture"),
        ("text = 'Read this.'", "or note = true"),
        ("note = true\ntext = '[a](http://example.org)'", "must start with https://"),
        ("end_if = 'age >= 18'", "nobody can reach 'last': the study ends before it for everyone"),
        ("end_if = 'age < 18'", "nobody can reach 'x'"),
    ],
    ids=lambda value: value[-30:],
)
def test_in_an_element(tmp_path, keys, said):
    assert said in refusal(tmp_path, STUDY.format(keys))


@pytest.mark.parametrize(
    ("model", "said"),
    [
        ('formula = "age ~ why"', "name one, such as why[taste]"),
        ('formula = "age ~ why[tste]"', "did you mean 'why[taste]'?"),
        ("formula = 'age ~ I(drinks == \"often\")'", "in a formula: 'drinks' has no level 'often'"),
        ('formula = "drinks ~ age"', "write value(drinks)"),
        (
            'formula = "age ~ drinks"\nsubset = "agee > 1"',
            "line 11: subset of model 1: 'agee' is no question",
        ),
        ('formula = "age ~ drinks"\nsubset = "age > 100"', "subset of model 1: nobody is in it"),
    ],
)
def test_in_a_model(tmp_path, model, said):
    assert said in refusal(tmp_path, STUDY.format(NUMBER).replace('formula = "age ~ drinks"', model))


def test_a_missing_translation(tmp_path):
    text = 'languages = ["en", "ar"]\n' + STUDY.format(NUMBER)
    assert "question 1 ('age'): its translation into 'ar' is missing; add translations.ar.text" in refusal(
        tmp_path, text
    )
    text = text.replace("whole = true", 'translations.ar.text = "كم عمرك؟"')
    assert "add translations.ar.labels and translations.ar.text" in refusal(tmp_path, text)
    assert "add translations.ar.title" in refusal(tmp_path, 'title = "T"\n' + text)
    alone = refusal(tmp_path, 'translations.ar.consent = "أوافق"\n' + text)
    assert "'ar' has words for consent and 'en' has none" in alone
    short = text.replace('["no", "yes"]', '["no", "yes"]\ntranslations.ar.labels = ["لا"]')
    assert "a different label for each of the 2 levels" in refusal(tmp_path, short)
