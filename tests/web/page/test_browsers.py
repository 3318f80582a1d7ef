"""Other engines than Chromium's, and browsers that are hardened or lack a curve."""

import numpy as np
import pytest

from tests.web.page import engines
from tests.web.page.conftest import PATIENCE
from tests.web.page.respondent import CHECKED, SENT, TITLE
from tests.web.page.test_questionnaire import DRINKING, with_pictures

NO_LOCKS = "delete Navigator.prototype.locks;"
NO_CHANNEL = """window.BroadcastChannel = class {
  constructor() { throw new DOMException("The operation is insecure.", "SecurityError") }
};"""


def failing(method, curve, how="Promise.reject(new DOMException('', 'NotSupportedError'))"):
    return f"""{{
      const real = SubtleCrypto.prototype.{method};
      SubtleCrypto.prototype.{method} = function (...given) {{
        return given.some((each) => (each?.name ?? each) === "{curve}") ? {how} : real.apply(this, given);
      }};
    }}"""


@pytest.mark.parametrize("engine", [engines.firefox, engines.webkit])
def test_a_whole_answer_is_counted_paid_and_checked(field, served, engine):
    study = field().open()
    invited = study.invite()
    with engine() as driver:
        person = engines.Driven(driver, invited.link, PATIENCE / 1000)
        person.press("I agree").press("Start").type("how many hours", "7,25").press("Continue")
        person.press("Nights").press("Continue").type("How old", "43").press("Continue")
        person.reads("How many naps").press("Prefer not to say").press("Continue")
        person.reads("7.25 hours").press("Keep my answers").press("Send my answers").reads(SENT)
        assert study.reports == 1
        study.crowd(20).close()
        driver.refresh()
        person.reads(CHECKED).reads(study.due(invited.agent_id, [7.25, 2, 43, np.nan]))

        with_pictures(served[0].parent)
        served[0].write_text(DRINKING, "utf-8")
        person = engines.Driven(driver, f"{served[1]}&arm=story", PATIENCE / 1000)
        person.press("I agree").press("Start").type("How old", "30").press("Continue")
        person.press("Yes").type("How many drinks", "0").press("Continue")
        person.press("Stress").press("None of these").press("Continue")
        person.press("Never", within="low?").press("Most days", within="calm?").press("Continue")
        person.reads("Sam sleeps").press("Continue").reads("Check your answers")
        answers = [
            each.get_property("innerText").strip()
            for each in driver.find_elements("css selector", "dd:not(.action)")
        ]
        assert answers == ["30", "Yes", "0", "None of these", "low?\nNever\ncalm?\nMost days"]


def test_without_locks_or_a_channel_one_can_answer_and_forget_in_every_tab(field, visit):
    def hardened(tab):
        tab.add_init_script(NO_LOCKS + NO_CHANNEL)

    study = field().open()
    link = study.link()
    person = visit(link, first=hardened).take_part()
    assert person.tab.evaluate("navigator.locks") is None
    second = visit(link, beside=person, first=hardened).sees(SENT)
    person.press("Forget this device").press("Yes")
    for tab in (person, second):
        assert tab.sees("This device has been forgotten").stored() == {"device": {}, "tab": {}}
    assert study.reports == 1


@pytest.mark.parametrize(
    "script",
    [
        "",
        failing("importKey", "X25519") + failing("importKey", "Ed25519"),
        failing("deriveBits", "X25519"),
        failing("deriveBits", "X25519", "Promise.resolve(new Uint8Array(32).fill(7).buffer)"),
    ],
    ids=["sound", "no curves", "keys but no agreement", "a wrong agreement"],
)
def test_the_library_is_fetched_only_where_a_curve_fails_and_before_any_question(field, visit, script):
    study, fetched = field().open(), []

    def first(tab):
        tab.add_init_script(script)
        tab.on("request", lambda sent: "vendor/" in sent.url and fetched.append(sent.url))

    person = visit(study.link(), first=first).sees(TITLE)
    assert len(fetched) == bool(script)
    person.take_part()
    assert (len(fetched), study.reports) == (bool(script), 1)
