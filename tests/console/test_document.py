"""An edit changes its own lines, and no others."""

import difflib
import tomllib
from copy import deepcopy

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tglm_dist.console.document import Document
from tglm_dist.workflows.studies import example

TEMPLATE = example("questionnaire")
AWKWARD = '''# top
"odd = key" = 1  # beside
text = """
[[questions]]
# no comment"""
rounds = { min_reports = 5 }  # inline
[prior.fit]
names = [  # opening
  "a",  # first
  "b",
]
[[ questions ]]  # on the header
name = "a"
[questions.translations.es]
text = "x"
[[questions]]
name = "b"'''


def changed(before, after):
    return [line for line in difflib.ndiff(before.splitlines(), after.splitlines()) if line[0] in "+-"]


def comments(text):
    return sorted(line.partition("# ")[2] for line in text.splitlines() if "# " in line)


def test_a_value_keeps_its_comment_and_a_new_key_goes_under_its_own_table():
    document = Document(TEMPLATE)
    keys = deepcopy(document.keys)
    keys["privacy"]["epsilon"] = 3
    keys["questions"][0]["help"] = 'Say "about"'
    keys["questions"][6]["items"][1]["text"] = "Awake."
    document.update(keys)
    lines = changed(TEMPLATE, document.text)
    assert len(lines) == 5 and "+ epsilon = 3  # For all of a respondent's answers." in lines
    assert """unit = "años" }\nhelp = 'Say "about"'\n\n# Screening.""" in document.text


def test_a_question_takes_its_own_comments_along_and_leaves_its_neighbours():
    document = Document(TEMPLATE)
    document.move("questions", 1, 5)
    assert '# Screening. Say nowhere which answers qualify.\n[[questions]]\nname = "minor"' in document.text
    document.move("questions", 5, 1)
    assert document.text == TEMPLATE
    document.remove("questions", [1])
    assert set(comments(TEMPLATE)) - set(comments(document.text)) == {
        "Screening. Say nowhere which answers qualify."
    }


def test_a_commented_table_is_found_and_outlives_the_question_above_it():
    text = '[[questions]]\nname = "a"\n\n# Decide.\n# [[questions]]\n# name = "b"\n# x = [\n#   1,\n# ]\n'
    document = Document(text + '\n[[questions]]\nname = "c"\n')
    assert document.set_aside("questions") == [(1, {"name": "b", "x": [1]}, ["Decide."])]
    document.remove("questions", [0])
    assert document.set_aside("questions") == [(0, {"name": "b", "x": [1]}, ["Decide."])]


def tables_in(table):
    yield table
    for value in table.values():
        for each in value if isinstance(value, list) else [value]:
            yield from tables_in(each) if isinstance(each, dict) else ()


WORDS = st.text(st.characters(codec="utf-8") | st.sampled_from("\"'\\\n#[]="), max_size=12)
VALUES = WORDS | st.integers(2, 99) | st.lists(WORDS, max_size=3) | st.fixed_dictionaries({"text": WORDS})


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.sampled_from([TEMPLATE, AWKWARD]), st.data())
def test_any_new_or_changed_key_reads_back_and_no_comment_is_lost(text, data):
    document = Document(text)
    keys = deepcopy(document.keys)
    table = data.draw(st.sampled_from(list(tables_in(keys))))
    plain = [name for name, value in table.items() if not isinstance(value, dict | list) and name != "text"]
    table[data.draw(st.sampled_from([*plain, "new", "a.b c"]))] = data.draw(VALUES)
    document.update(keys)
    assert tomllib.loads(document.text) == keys
    assert all(comment in document.text for comment in comments(text))


@pytest.mark.parametrize("text", [AWKWARD, 'questions = [{ name = "a" }, { name = "b" }]\n'])
def test_tables_are_added_moved_and_removed_however_they_are_written(text):
    document = Document(text)
    document.insert("questions", 0, {"name": "c", "versions": [{"when": "x"}]})
    document.move("questions", 1, 2)
    document.remove("questions", [1])
    assert [each["name"] for each in tomllib.loads(document.text)["questions"]] == ["c", "a"]
    assert comments(document.text) == comments(text)
