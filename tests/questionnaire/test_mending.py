"""What counts as a typing mistake."""

import pytest

from tests.rig.studies import make_study
from tglm_dist import InputError
from tglm_dist.study.mending import changes


def asking(text, **more):
    return make_study(name="s", features=[{"name": "q", "text": text, "levels": ["male", "femle"], **more}])


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("Did you recieve teh letter", "Did you receive the letter?"),
        ("How many of the the days?", "How many of the days?"),
        ("Do you own car?", "Do you own a car?"),
        ("Have you drunk alot of alchohol?", "Have you drunk a lot of alcohol?"),
        ("cuantos años tiene?", "¿Cuántos años tiene?"),
        ("هل تدخن السجاير؟", "هل تدخن السجائر؟"),
    ],
)
def test_slips_can_be_mended(before, after):
    assert changes(asking(before), asking(after)) == [("q.text", before, after)]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("In the last 7 days?", "In the last 8 days?"),
        ("More than 1.5 litres?", "More than 15 litres?"),
        ("Is it > 5?", "Is it < 5?"),
        ("In the last week?", "In the last year?"),
        ("Have you ever smoked?", "Have you never smoked?"),
        ("Do you smoke?", "Do you not smoke?"),
        ("You can smoke", "You can't smoke"),
        ("Any legal drugs?", "Any illegal drugs?"),
        ("Beer and wine?", "Beer or wine?"),
        ("Your weight in kg?", "Your weight in lb?"),
        ("Do you smoke?", "Do you smoke daily?"),
    ],
)
def test_what_may_change_a_meaning_is_refused(before, after):
    for old, new in [(before, after), (after, before)]:
        with pytest.raises(
            InputError, match=r"in q\.text, .* may change what an answer means; close the round"
        ):
            changes(asking(old), asking(new))


def test_a_label_can_mend_a_level_but_not_take_anothers_place():
    assert changes(asking("?"), asking("?", labels=["male", "female"])) == [("q.labels", "femle", "female")]
    with pytest.raises(InputError, match="another choice's label"):
        changes(asking("?", labels=["A.", "A!"]), asking("?", labels=["A!", "A."]))


@pytest.mark.parametrize(
    ("new", "said"),
    [
        ({"levels": ["male", "female"]}, r"q\.levels is more than wording"),
        ({"optional": True}, r"q\.optional is more than wording"),
        ({"help": "Think of yesterday."}, r"q\.help is added or removed"),
    ],
)
def test_anything_else_is_named(new, said):
    with pytest.raises(InputError, match=said):
        changes(asking("?"), asking("?", **new))


def test_a_contact_can_be_replaced_outright():
    old, new = (make_study(name="s", contact=contact) for contact in ("Call 555 0100", "Ring 555 0199"))
    assert [change.where for change in changes(old, new)] == ["contact"]
