"""Where nothing that is answered changes the payment, the page says nothing of incentives."""

import re

import pytest
from playwright.sync_api import expect

from tests.web.page.respondent import ANSWERS, SENT, sleep_study
from tglm_dist.study.study import Study

INCENTIVES = r"reward a true|predict|lowest|lower your|a draw|can reveal|Keep my answers|XXX|¤"


def simple(name, paid):
    keys = sleep_study(name, payment={"min": "1.25", "max": "1.25"}).model_dump(mode="json")
    keys["questions"][0] |= {"optional": True}
    return Study.model_validate({k: v for k, v in keys.items() if paid or k not in ("payment", "models")})


@pytest.mark.parametrize("paid", [True, False], ids=["flat", "unpaid with no model"])
def test_from_the_terms_to_the_results(field, visit, paid):
    study = field(simple(f"simple-page-{paid}", paid)).open()
    person = visit(study.link()).reads("Everyone gets $1.25, whatever they answer" if paid else "PaymentNone")
    seen = [person.accessible().main.text_content()]
    seen.append(person.agree().reads("Prefer not to say").main.text_content())
    seen.append(person.answer(ANSWERS).sees("Check your answers").main.text_content())
    seen.append(person.press("Send my answers").sees(SENT).tab.locator("body").text_content())
    study.crowd(200).close()
    person.returns_to_the_tab().sees("Your payment" if paid else "This round has ended")
    seen.append(person.reads("How people answered").accessible().main.text_content())
    assert re.findall(INCENTIVES, " ".join(seen)) == []
    if paid:
        expect(person.reads("the amount that the terms promised").main.locator(".amount")).to_have_text(
            "$1.25"
        )
    else:
        assert re.findall(r"(?i)\bpa(?:y|id)\w*|Each dot", " ".join(seen[1:])) == []
