"""What a respondent is told of a study with two budgets."""

import pytest
from playwright.sync_api import expect

from tests.web.page.respondent import ANSWERS, SENT, SLEEP, sleep_study
from tglm_dist.mechanism.accounting import cost_of

MARK = "Extra private"


def marked_study(name, epsilon, sensitive):
    questions = sleep_study(name).model_dump(mode="json")["questions"]
    return sleep_study(
        name,
        privacy={"epsilon": epsilon, "sensitive_epsilon": sensitive},
        questions=[each | {"sensitive": each["name"] in ("sleep_hours", "shift")} for each in questions],
    )


def test_both_budgets_are_shown_on_any_device(field, visit):
    link = field(marked_study("marked", 2.5, 1.0)).open().link()
    person = visit(link).reads("have privacy level ε = 1;").reads("only ε = 2.5, even if they hint")
    person.tab.get_by_text("More about privacy").click()
    expect(person.main.locator("details li")).to_contain_text(["hours do you sleep", "Which shift"])
    person.reads("at most 74 times in 100").accessible().agree()
    for answer in ANSWERS[:2]:
        person.reads(MARK).accessible().answer([answer])
    expect(person.sees("How old are you?").main).not_to_contain_text(MARK)
    person.answer(ANSWERS[2:]).press("Send my answers").sees(SENT)
    for device in (person, visit(link).sees(SENT)):
        device.press("Your payments and privacy").reads("spent ε = 2.5, of").reads("at most ε = 1.")


@pytest.mark.parametrize(("sensitive", "said"), [(1, "only a weak ε = 8"), (6, "Both are weak")])
def test_a_weak_budget_is_called_so(preview, sensitive, said):
    text = SLEEP.replace("epsilon = 1.0", f"epsilon = 8\nsensitive_epsilon = {sensitive}")
    preview(text.replace("max = 14", "max = 14\nsensitive = true")).reads(said)


def test_a_new_device_can_afford_a_round_at_epsilon_8(run):
    body = "return within([costOf(readStudy(given))], readLedger('new').cap)"
    study = marked_study("large", 8.0, 1.0).model_dump(mode="json")
    assert run("study/study study/accounting client/ledger", body, study)


def test_marked_totals_add_up_as_in_python(run):
    studies = [marked_study("a", 4.0, 1.0), marked_study("b", 8.0, 0.5), sleep_study("c")]
    body = "return composedMarked(given.map((study) => costOf(readStudy(study))))"
    found = run("study/study study/accounting", body, [study.model_dump(mode="json") for study in studies])
    first, second, third = map(cost_of, studies)
    assert found == pytest.approx((first + second + third).sensitive_epsilon(1e-6), rel=1e-10)
