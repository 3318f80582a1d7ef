"""The screen before any question: short, in the right order, and with a way to say no."""

import pytest
from playwright.sync_api import expect

from tests.web.page.respondent import TITLE, WEB, sleep_study

# The screen is given all that can lengthen it at once, though no real study need have it all.
OURS = """
const {speak} = await import("/words.js");
const [{consent}, {frame}, {Draft}] = await Promise.all(
  ["screens/consent", "screens/frame", "client/draft"].map((name) => import(`/${name}.js`)));
await speak(given.language);
document.body.innerHTML = '<p id="header"></p><main></main><p id="contact" hidden></p><p id="links"></p>';
const app = {draft: new Draft(null), client: {address: "own"}};
return given.studies.flatMap((written) => [true, false].map((tells_panel) => {
  const amendments = [{at: 0, changes: [{before: "a", after: "b"}]}];
  const round = {study: readStudy(written), terms: {study: written}, amendments, arms: {}};
  const standing = {round, attested: {}, opened: {reward: "1.5", open: true, tells_panel}};
  frame(app, standing);
  document.querySelector("main").replaceChildren(...consent(app, standing, round).filter(Boolean));
  for (const theirs of document.querySelectorAll("bdi, .prose")) theirs.remove();
  return document.body.innerText;
}));"""


@pytest.mark.parametrize("language", sorted(path.stem for path in (WEB / "words").glob("*.json")))
def test_at_most_120_words_are_ours_whatever_the_study(run, language):
    first, *others = sleep_study("any").model_dump(mode="json")["questions"]
    end = {"name": "ends", "end_if": "age < 19", "text": "Thank you."}
    studies = [
        sleep_study(
            "longest",
            questions=[first | {"sensitive": len(privacy) > 1}, *others[:2], end, others[2]],
            privacy=privacy,
            payment={"lottery": lottery},
            checks={"share": 0.1},
        ).model_dump(mode="json")
        for privacy in (
            *({"epsilon": epsilon} for epsilon in (1, 8)),
            *(
                {"epsilon": epsilon, "sensitive_epsilon": marked}
                for epsilon, marked in ((2, 1), (8, 1), (8, 6))
            ),
        )
        for lottery in (None, 1.0)
    ]
    studies += [study | {"reserve": {"share": 0.3, "keep": 90 * 86400}} for study in studies]
    studies.append(studies[0] | {"mechanism": "closed-form"})
    screens = run("study/study", OURS, {"language": language, "studies": studies})
    counts = [len(text.split()) for text in screens]
    assert min(counts) > 70 and max(counts) <= 120, max(screens, key=lambda text: len(text.split()))


def test_the_studys_text_comes_first_and_the_rest_is_one_tap_away(preview):
    person = preview().sees(TITLE).accessible()
    seen = person.main.inner_text()
    assert (
        seen.index("working hours") < seen.index("18 or over") < seen.index("$0.50") < seen.index("I agree")
    )
    assert "can reveal your answers" in seen and "could read your answers" in seen
    for summary, text in (
        ("More about payment", "cannot promise"),
        ("More about privacy", "74 times in 100"),
    ):
        assert text not in seen
        person.tab.get_by_text(summary).click()
        expect(person.tab.get_by_text(text)).to_be_visible()
    person.accessible()


def test_saying_no_erases_the_answers_in_hand_and_can_be_taken_back(preview):
    person = preview().agree().give("7,25").press("Back").press("No, thanks")
    person.sees("You are not taking part").accessible()
    assert "7,25" not in str(person.stored())
    expect(person.press("Back to the study").tab.get_by_label("I agree")).not_to_be_checked()


def test_a_study_that_pays_nothing_says_nothing_of_payment(preview):
    text = """
    name = "simple"
    privacy.epsilon = 1
    questions = [{name = "cycles", text = "Do you cycle?", levels = ["no", "yes"], optional = true}]
    [summaries]"""
    person = preview(text).reads("PaymentNone")
    expect(person.tab.locator("body")).not_to_contain_text("payment")
    for step in (
        person.agree,
        lambda: person.answer([["yes"]]),
        lambda: person.press("Send").reads("received"),
    ):
        expect(step().accessible().main).not_to_contain_text("pay")
