"""Respondents are told of a reserve before they agree, and see each follow-up for what it is."""

from tests.web.page.respondent import ANSWERS, SENT


def test_from_the_terms_to_a_follow_up(field, visit):
    study = field(reserve={"share": 0.3, "keep": "90d"}).open()
    person = visit(study.link()).reads("Answers then stay 90 days, for reanalysis")
    terms = person.accessible().main.text_content()
    assert "deleted at most 90 days after" in terms and "deleted after the round" not in terms
    person.agree().answer(ANSWERS).press("Send my answers").sees(SENT)
    study.crowd(200).close()
    response, _, age, _ = (question.name for question in study.study.questions)
    study.operator.analyse(study.name, share=0.2, family="linear", formula=f"{response} ~ I({age} > 50)")
    study.operator.analyse(study.name, share=0.1, summarise=[age])
    shown = person.returns_to_the_tab().reads("Further analysis 2").accessible().main.text_content()
    planned, *later = shown.split("Further analysis ")
    assert "What the study found" in planned and "not planned in advance" not in planned
    assert [each.count("not planned in advance") for each in later] == [1, 1]
    assert f"{age} > 50" in later[0] and "How people answered" in later[1]
