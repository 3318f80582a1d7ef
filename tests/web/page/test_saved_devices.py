"""What release 0.2.0's page kept on a device still serves after an upgrade in the middle of a round.

lin has kept her answers to both rounds, and `member` came by the panel for the first. una's report to the
second waits to be sent, and dara has answered two of its questions.
"""

from playwright.sync_api import expect

from tests.formats.saved import SECOND, Copy
from tests.web.page.respondent import ANSWERS, CHECKED, DECLINE, SENT, TITLE

_PUT_BACK = """({device, tab}) => {
  Object.assign(localStorage, device);
  Object.assign(sessionStorage, tab);
}"""


def test_respondents_carry_on_from_what_their_devices_kept(visit, tmp_path):
    copy, devices = Copy(SECOND, tmp_path), SECOND.recorded("sqlite/devices.json")
    links = SECOND.recorded("sqlite/expected.json")["links"]

    def returns(name, link=None):
        """By a link in a new tab, or else by reloading the tab that was left open."""

        def put_back(tab):
            tab.goto(f"{copy.web_address}/icon.svg")
            tab.evaluate(_PUT_BACK, devices[name] | ({"tab": {}} if link else {}))

        return visit(copy.moved(link) if link else f"{copy.web_address}/", first=put_back)

    copy.load_store()
    with copy.served() as operator:
        lin, una = returns("lin", links["lin"]).sees(SENT), returns("una").sees(SENT)
        # Only the key on the device gets this id in again.
        member = returns("member", links["panel"].replace("{{%PROLIFIC_PID%}}", "member"))
        member.sees(TITLE).take_part(keep=True)

        dara = returns("dara").sees(TITLE).press("Start")
        expect(dara.tab.get_by_role("textbox")).to_have_value("7,25")
        dara.press("Continue")
        expect(dara.tab.get_by_label("Nights")).to_be_checked()
        dara.press("Continue").answer(ANSWERS[2:])
        assert dara.recap() == ["7.25 hours", "Nights", "43 years", DECLINE]
        dara.press("Send my answers").sees(SENT)

        assert operator.close_round("sleep").reports == 32 + 3
        for person in (lin, una, member):
            person.returns_to_the_tab().sees("Your payment").reads(CHECKED)
