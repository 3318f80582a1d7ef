"""What goes wrong for people on phones: none of it may lose an answer, or count one twice."""

import json

import pytest
from playwright.sync_api import expect

from tests.rig.waiting import eventually
from tests.web.page.respondent import DESKTOP, SENT, TITLE


def test_a_double_tap_and_going_back_after_the_end_send_one_report(field, visit):
    study, sent = field().open(), []
    person = visit(study.link()).agree().answer()
    person.tab.on("request", lambda request: request.url.endswith("/Submit") and sent.append(request))
    person.button("Send my answers").evaluate("(button) => { button.click(); button.click() }")
    person.sees(SENT).tab.go_back()
    person.sees(SENT).tab.reload()
    person.sees(SENT)
    assert (len(sent), study.reports) == (1, 1)


@pytest.mark.parametrize("same_device", [True, False])
def test_a_second_tab_is_told_and_keeps_its_answers_until_the_first_are_withdrawn(field, visit, same_device):
    study = field().open()
    link = study.link()
    first = visit(link).sees(TITLE)
    second = visit(link, beside=first if same_device else None).agree().answer(["5", ["Days"], "60", "1"])
    first.take_part()
    second.press("Send my answers").sees("You have already answered").accessible()
    assert study.reports == 1
    second.press("Withdraw my answers").press("Yes").reads("have been withdrawn")
    first.returns_to_the_tab().reads("have been withdrawn")
    assert study.reports == 0
    for name in ("Start", "Continue", "Continue", "Continue", "Continue"):
        second.press(name)
    assert second.recap() == ["5 hours", "Days", "60 years", "1"]
    second.press("Send my answers").sees(SENT)
    assert study.reports == 1


def test_a_phone_whose_clock_is_wrong_can_still_withdraw_and_answer_again(field, visit):
    study = field().open()
    link = study.link()
    visit(link).take_part()
    slow = visit(link, first=lambda tab: tab.clock.set_system_time("2020-01-01")).sees(SENT)
    # Time passes: the page learns the cluster's in whole seconds.
    slow.tab.clock.set_system_time("2020-01-01T00:00:05")
    slow.press("Withdraw my answers").press("Yes").reads("have been withdrawn")
    assert study.reports == 0


def test_answers_given_offline_go_when_the_connection_returns(field, visit):
    study = field().open()
    person = visit(study.link()).sees(TITLE)
    person.tab.context.set_offline(True)
    person.agree().answer().press("Send my answers").sees("Your answers are waiting to be sent").accessible()
    assert study.reports == 0
    person.tab.context.set_offline(False)
    person.sees(SENT)
    assert study.reports == 1


def test_a_report_whose_reply_is_lost_counts_once_even_if_the_tab_and_the_round_close(field, visit):
    def lose_the_reply(route):
        route.fetch()
        route.abort()

    study = field().open().crowd(5)
    link = study.link()
    person = visit(link, first=lambda tab: tab.route("**/Submit", lose_the_reply))
    person.agree().answer().press("Send my answers").sees("Your answers are waiting to be sent").tab.close()
    study.close()
    back = visit(link, beside=person).sees("Your payment")
    assert study.reports == 6
    assert "sealed" not in json.dumps(back.stored())


def test_a_round_that_is_not_open_is_full_or_has_closed_says_so(field, visit):
    study = field(rounds={"max_reports": 3})
    link = study.link()
    person = visit(link).sees("This study is not open yet").accessible()
    study.open()
    person.sees(TITLE)
    study.crowd(3)
    visit(link, DESKTOP).sees("This round is full").accessible()
    eventually(lambda: study.operator.round(study.name).state == "settled")
    study.open().crowd(2).close()
    visit(link).sees("This round has closed").reads("What the study found").accessible()


def test_a_round_that_closes_meanwhile_takes_nothing_and_the_next_takes_the_answers_in_hand(field, visit):
    study = field().open().crowd(2)
    late, lucky = (visit(study.link()).agree().answer().stops_polling() for _ in range(2))
    study.close()
    late.press("Send my answers").sees("The round closed while you were answering").reads(
        "not counted"
    ).accessible()
    assert "7,25" not in json.dumps(late.stored())
    assert study.reports == 2
    study.open()
    lucky.press("Send my answers").reads("a new one is open").agree()
    expect(lucky.tab.get_by_role("textbox")).to_have_value("7,25")
    lucky.answer().press("Send my answers").sees(SENT)
    assert study.reports == 1


def test_answers_in_hand_that_the_next_round_cannot_take_leave_the_device(field, visit):
    study = field().open().crowd(2)
    person = visit(study.link()).agree().answer().stops_polling()
    person.press("Your payments and privacy").give("0.5").press("Save my limit").reads("has been saved")
    study.close()
    study.open()
    person.press("Back to the study").tab.reload()
    person.sees("You have reached a privacy limit").reads("removed from this device")
    assert "7,25" not in json.dumps(person.stored())


def test_a_withdrawal_that_comes_too_late_and_a_round_with_too_few_say_so(field, visit):
    study = field().open()
    person = visit(study.link()).take_part().press("Withdraw my answers")
    person.stops_polling()
    study.close()
    person.press("Yes").sees("This round ended with no results").reads("closed before you could withdraw")
    person.reads("Too few people").reads("spent ε = 0").accessible()


def test_a_dead_a_cut_and_a_missing_link_each_say_so(field, visit):
    study = field().open()
    invited = study.invite([f"label-{study.name}"])
    person = visit(invited.link).take_part(keep=True)
    new = study.operator.reissue(invited.label, link_to=study.name).link
    person.returns_to_the_tab().sees("This link does not work any more").accessible()
    for link, heading in [(new[:-9], "This link is not complete"), (new + ".", None)]:
        person.tab.goto(link)
        person.sees(heading or "Answers were already sent under your ID").accessible()
    visit(new.split("#")[0]).sees("Open your link to continue").accessible()


def test_a_browser_that_refuses_storage_can_take_part(field, visit):
    refuse = """for (const name of ["localStorage", "sessionStorage"])
      Object.defineProperty(window, name, {get() { throw new DOMException() }})"""
    person = visit(field().open().link(), first=lambda tab: tab.add_init_script(refuse)).agree().answer()
    person.tab.context.set_offline(True)
    person.press("Send my answers").reads("This browser stores nothing")
    person.tab.context.set_offline(False)
    person.sees(SENT).tab.reload()
    person.sees(SENT)
