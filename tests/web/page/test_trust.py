"""What the page refuses to believe, to run and to leave behind."""

import json
from base64 import b64decode, b64encode

import pytest
from playwright.sync_api import expect

from tests.rig.studies import make_study
from tests.web.page.respondent import CHECKED, DESKTOP, PHONE, SENT

MARKUP = "<img src=x onerror=alert(1)>&amp;\"'</b>{min}"


def altering(method, change):
    """For `visit`: something between the page and the cluster changes the method's replies."""

    def alter(route):
        reply = route.fetch().json()
        route.fulfill(json=reply | change(reply))

    return lambda tab: tab.route(f"**/{method}", alter)


def test_forgetting_leaves_nothing_of_this_person_in_any_tab_and_all_of_anothers(field, visit):
    study = field().open()
    other = visit(study.link()).take_part()
    theirs, link = other.stored()["device"], study.link()
    person = visit(link, beside=other).take_part(keep=True)
    second = visit(link, beside=other).sees(SENT)
    person.press("Forget this device").sees("Forget this device?").accessible().press("Yes")
    for tab in (person, second):
        assert tab.sees("This device has been forgotten").stored() == {"device": theirs, "tab": {}}
    person.tab.go_back()
    person.tab.reload()
    person.sees("Open your link to continue")
    other.tab.reload()
    other.sees(SENT)
    assert study.reports == 2


def test_replies_that_were_changed_on_their_way_stop_the_page(field, visit, cluster):
    study, decoy = field().open(), field().open()
    forged = "This study could not be verified"

    def cheaper(reply):
        payload = b64decode(reply["terms"]["payload"]).replace(b'"epsilon":1.0', b'"epsilon":0.1')
        return {"terms": reply["terms"] | {"payload": b64encode(payload).decode()}}

    link = study.link()
    for method, change in [
        ("GetRound", cheaper),
        ("GetRound", lambda reply: {"terms": reply["terms"] | {"signature": b64encode(bytes(64)).decode()}}),
        ("GetRound", lambda reply: {"state": "ROUND_STATE_CANCELLED"}),
        ("GetAccount", lambda reply: {"lifetimeEpsilon": 1}),
    ]:
        visit(link, first=altering(method, change)).sees(forged)

    # A made-up refusal does not take the round out of the ledger.
    person = visit(decoy.link(), first=altering("Submit", lambda reply: {"outcome": "OUTCOME_ROUND_CLOSED"}))
    person.agree().answer().press("Send my answers").sees(forged).accessible()
    assert "sending" in json.dumps(person.stored()["device"])


def test_a_link_that_fixes_another_signing_key_shows_no_terms(field, visit):
    address, token = field().open().link().split("#")
    # These letters hold only the key's fingerprint.
    altered = token[:24] + ("A" if token[24] != "A" else "B") + token[25:]
    visit(f"{address}#{altered}").sees("This study could not be verified")


@pytest.mark.parametrize("size", [PHONE, DESKTOP], ids=["phone", "desktop"])
def test_markup_in_every_text_of_a_study_stays_text(field, visit, size):
    def text(what):
        return f"{what} {MARKUP}"

    def worded(name, **keys):
        return {"name": text(name), "text": text(f"text of {name}"), "help": text(f"help of {name}"), **keys}

    texts = {key: text(key) for key in ("title", "description", "consent", "contact")}
    study = make_study(
        "logistic",
        **texts,
        payment={"how": text("how")},
        summaries={},
        response=worded("y", levels=[text("no"), text("yes")], labels=[text("No"), text("Yes")]),
        features=[
            worded("x", min=0, max=9, unit="<b>&lt;</b>"),
            worded("z", levels=["__proto__", "W" * 200]),
        ],
    )
    study = field(study).open()
    person = visit(study.link(), size)

    def shows(*texts):
        for each in texts:
            person.reads(each)
        # The page's own link saves a file.
        expect(person.accessible().tab.locator("body :is(img, b, script, a:not([download]))")).to_have_count(
            0
        )

    shows(*texts.values(), text("how"))
    person.agree()
    shows(text("text of y"), text("help of y"), text("No"), text("Yes"))
    person.answer([[text("Yes")]])
    shows(text("text of x"), "<b>&lt;</b>")
    person.answer(["3", ["W" * 200]])
    shows(text("Yes"), "3 <b>&lt;</b>")
    person.press("Send my answers").sees(SENT)
    study.cluster.report(study.name, [[at % 2, at % 9, at % 3 % 2] for at in range(20)])
    study.close()
    person.returns_to_the_tab()
    shows(CHECKED, text("text of x"), text("Yes"), "__proto__")
    person.press("Your payments and privacy")
    shows(text("title"))
