"""Forms over a study file."""

import tomllib

import pytest

from tests.console.researcher import MADE_UP
from tglm_dist.console.question_forms import KIND_WORDS, question_groups
from tglm_dist.study.kinds import KINDS
from tglm_dist.study.study_file import load_study
from tglm_dist.workflows.studies import example

MARKUP = '"><script>alert(1)</script>{{ 7 * 7 }}'
PNG = b"\x89PNG\r\n\x1a\n" + bytes(20)
SHORT = """name = "q"  # kept
family = "poisson"
[privacy]
epsilon = 1.0
[payment]
currency = "USD"
min = 1
max = 2
# About the response.
[response]
name = "visits"
min = 0
max = 30
[[features]]
name = "smokes daily"
levels = ["no", "yes"]
"""


def keys(console):
    return tomllib.loads(console.file.read_text())


def question(console, name):
    return console.get(f"studies/q/questions/edit?name={name}")


@pytest.fixture
def plain(console):
    """In one language."""
    console.file.write_text(example("logistic"))
    return console


def test_saving_any_form_untouched_leaves_the_file_byte_for_byte(console):
    before = console.file.read_bytes()
    pages = [f"questions/edit?name={each['name']}" for each in keys(console)["questions"]]
    pages += ["about", "privacy", "payment", "recruiting", "summaries", "file", "questions/scale?name=often"]
    for page in [*pages, "models/edit?name=coping"]:
        assert "Saved" in console.get(f"studies/q/{page}").send().text, page
        assert console.file.read_bytes() == before, page


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.kind)
def test_every_key_of_every_kind_has_a_field(kind):
    groups = question_groups(kind.kind, {"languages": ["en", "es"]}, [], 1, 1)
    offered = {field.key[0] for group in groups for field in group.fields} | set(KIND_WORDS[kind.kind].seed)
    offered |= {"sum", "mean"} if "how" in offered else set()
    # Every question has both sorts of keys, and may use one.
    barred = {"levels", "labels"} if kind.kind == "number" else {"min", "max", "whole", "unit"}
    assert set(kind.model_fields) - barred <= offered


def test_a_study_with_every_kind_is_written_in_forms(plain):
    def add(kind, **typed):
        page = plain.get(f"studies/q/questions/new?kind={kind}").send(typed.pop("rows", {}), **typed)
        assert "Saved question" in page.text, page.errors

    add("end", name="young", text="Thanks.", end_if="age < 21", after="age")
    add("arm", name="arm")
    add(
        "note", name="why", text="A.", rows={"versions.0.when": 'arm == "treatment"', "versions.0.text": "B."}
    )
    add(
        "choice",
        name="smokes",
        text="Smoke?",
        levels="no\nyes",
        labels="No\nYes",
        optional=True,
        sensitive=True,
    )
    add("number", name="daily", min="0", max="60,5", show_if='smokes == "yes"', otherwise="0")
    add("ticks", name="where", levels="home\nwork\nnone", exclusive="none", shuffle=True)
    rows = {"items.0.name": "low", "items.0.text": "Low", "items.2.name": "calm", "items.2.text": "Calm"}
    add("grid", name="mood", levels="never\noften", values="0\n2", rows=rows)
    add("score", name="distress", how="mean", of=["mood"], reversed="calm")
    add("indicator", name="heavy", indicator="daily >= 20")
    plain.get("studies/q/models/new").send(
        outcome="heavy", terms=["arm", "where[home]", "distress"], focus="arm"
    )
    study = load_study(plain.file)
    assert {each.kind for each in study.elements} == {kind.kind for kind in KINDS}
    assert [each.name for each in study.elements[1:4]] == ["age", "young", "medicines"]
    assert keys(plain)["questions"][-5] == {
        "name": "daily", "min": 0, "max": 60.5, "show_if": 'smokes == "yes"', "otherwise": 0
    }  # fmt: skip
    assert [item["name"] for item in keys(plain)["questions"][-3]["items"]] == ["low", "calm"]
    assert (study.models[2].family, study.models[2].formula) == (
        "logistic",
        "heavy ~ arm + where[home] + distress",
    )
    assert all(line in plain.file.read_text() for line in example("logistic").splitlines())


@pytest.mark.parametrize(
    ("page", "typed", "field", "words"),
    [
        ("questions/edit?name=age", {"min": "lots"}, "min", "Enter a number"),
        ("questions/edit?name=age", {"max": "1,234"}, "max", "no commas"),
        ("questions/edit?name=age", {"max": ""}, "max", "Enter the highest"),
        ("questions/edit?name=age", {"min": "95"}, "min", "below the highest"),
        ("questions/edit?name=age", {"show_if": "nobody > 1"}, "show_if", "nobody"),
        ("questions/edit?name=age", {"name": "medicines"}, "name", "used twice"),
        ("questions/edit?name=insurance", {"labels": "One\nTwo"}, "labels", "a different label for each"),
        ("models/edit?name=skipped", {"formula": "skipped ~ agee"}, "formula", "'age'"),
        ("models/edit?name=skipped", {"focus": "height"}, "focus", "no term"),
        ("models/new", {"outcome": "age"}, "terms", "Tick at least one"),
        ("privacy", {"privacy.epsilon": "500"}, "privacy.epsilon", "at most 100"),
        ("privacy", {"privacy.sensitive_epsilon": "9"}, "privacy.sensitive_epsilon", "below epsilon"),
        ("payment", {"payment.currency": "dollars"}, "payment.currency", "USD"),
        ("recruiting", {"rounds.duration": "a week"}, "rounds.duration", "7d"),
        ("about", {"title": "x" * 201}, "title", "at most 200"),
        ("file", {"text": "name = sleep"}, "text", "quotation marks"),
    ],
)
def test_an_error_stands_beside_its_field_and_nothing_typed_is_lost(plain, page, typed, field, words):
    before = plain.file.read_bytes()
    refused = plain.get(f"studies/q/{page}").send(typed)
    assert refused.status == 422 and words in refused.errors.get(field, ""), refused.text[:600]
    assert all(refused.fields[name] == [value] for name, value in typed.items())
    assert plain.file.read_bytes() == before


def test_a_change_that_breaks_another_part_says_so_and_can_be_saved_to_mend_next(plain):
    refused = question(plain, "age").send(name="years")
    assert "model 1" in refused.text.lower() and "Save anyway" in refused.text
    refused.send(action="insist")
    mending = plain.get("studies/q/").follow("'age'")
    mending.send(formula="skipped ~ years + medicines + insurance")
    assert "years" in load_study(plain.file).coefficient_names


def test_marks_payment_and_a_reserve_are_turned_on_and_off(plain):
    typed = {"marked": ["age"], "reserve": True, "reserve.share": "0.3", "reserve.keep": "90d"}
    plain.get("studies/q/privacy").send(typed)
    plain.get("studies/q/payment").send(payment=False)
    plain.get("studies/q/summaries").send({"summaries.share": ""})
    study = load_study(plain.file)
    assert [study.questions[at].name for at in study.marked] == ["age"]
    assert (study.reserve.keep, study.pays, study.summaries.share) == (90 * 86400, False, 1)
    assert "# Also mark any question that would give this answer away" in plain.file.read_text()


def test_a_file_that_changed_meanwhile_is_not_overwritten_and_both_changes_are_kept(plain):
    page = question(plain, "age")
    theirs = plain.file.read_text().replace("max = 90", "max = 99")
    theirs = theirs.replace(
        "[[questions]]", '[[questions]]\nname = "new"\nmin = 0\nmax = 1\n\n[[questions]]', 1
    )
    plain.file.write_text(theirs)
    told = page.send(text="Your age?")
    assert "changed elsewhere" in told.text and plain.file.read_text() == theirs
    told.send()
    assert plain.file.read_text() == theirs.replace("How old are you?", "Your age?")


def test_removing_asks_first_and_not_if_the_file_has_moved_on(plain):
    asked = question(plain, "borrowed").follow("Remove this question")
    assert "cannot be undone" in asked.text and "then have to mend" in asked.text
    plain.file.write_text(plain.file.read_text() + "# later\n")
    assert asked.send().status == 409
    question(plain, "borrowed").follow("Remove this question").send()
    assert [each["name"] for each in keys(plain)["questions"]] == ["skipped", "age", "medicines", "insurance"]


def test_a_saved_file_keeps_its_mode_line_ends_and_link(plain):
    real = plain.file.with_name("real.txt")
    real.write_bytes(plain.file.read_bytes().replace(b"\n", b"\r\n"))
    real.chmod(0o640)
    before = real.read_bytes()
    plain.file.unlink()
    plain.file.symlink_to(real)
    question(plain, "age").send(max="91")
    assert (
        real.read_bytes() == before.replace(b"max = 90", b"max = 91") and real.stat().st_mode & 0o777 == 0o640
    )


def test_a_picture_is_checked_and_kept_beside_the_study(plain):
    assert (
        "not PNG"
        in question(plain, "age").send(files={"picture:file": ("a.svg", b"<svg/>")}).errors["picture"]
    )
    lacking = question(plain, "age").send(files={"picture:file": ("../a.png", PNG)})
    assert "cannot see it" in lacking.text
    lacking.send(alt="A cake")
    (digest,) = load_study(plain.file).pictures.values()
    assert plain.get(f"studies/q/page/pictures/{digest}").body == PNG


def test_the_short_form_is_rewritten_with_the_same_model(console):
    console.file.write_text(SHORT)
    before = load_study(console.file)
    assert "smokes daily" in console.get("studies/q/questions").send().text
    after = load_study(console.file)
    assert (
        after.paid.estimates_the_same(before.paid)
        and after.payment == before.payment
        and not after.came_short
    )
    assert "# About the response.\n[[questions]]" in console.file.read_text()


@pytest.mark.parametrize(
    "text",
    [
        "",
        "name = ",
        'name = 3\nquestions = "x"\nmodels = [1]\nprivacy = 2',
        "[[questions]]\nitems = 1\n[[models]]",
    ],
)
def test_no_page_fails_on_a_broken_file(console, text):
    console.file.write_text(text)
    assert "Mend this" in console.get("studies/q/").text
    for _, url in [*console.get("studies/q/").links, *console.get("studies/q/questions").links]:
        assert console.get(url).status in (200, 400)


def test_a_studys_text_stays_text_on_every_page(plain):
    plain.get("studies/q/about").send(title=MARKUP)
    question(plain, "insurance").send(text=MARKUP, levels=f"{MARKUP}\nb", labels="")
    plain.get("studies/q/questions/new?kind=number").send(name=MARKUP, min="0", max="1")
    assert load_study(plain.file).elements[-1].name == MARKUP
    urls = {url for page in ("", "questions", "models") for _, url in plain.get(f"studies/q/{page}").links}
    pages = [plain.get(url).html for url in urls]
    assert sum("&lt;script&gt;alert(1)&lt;/script&gt;{{ 7 * 7 }}" in page for page in pages) > 8
    assert not any("<script>alert" in page for page in pages)


def test_six_hundred_questions_are_paged_searched_and_edited(plain):
    more = (
        f'\n[[questions]]\nname = "q{at}"\ntext = "Item {at}?"\nlevels = ["a", "b", "c"]\n'
        for at in range(600)
    )
    plain.file.write_text(before := plain.file.read_text() + "".join(more))
    assert plain.get("studies/q/questions").html.count('name="at"') == 50
    saved = plain.get("studies/q/questions?find=item+432").follow("Item 432?").send(text="Changed?")
    assert "Changed?" in saved.text and plain.file.read_text() == before.replace("Item 432?", "Changed?")
    plain.get("studies/q/privacy").send(marked=[f"q{at}" for at in range(300)])
    assert len(load_study(plain.file).marked) == 300


def test_an_import_says_what_it_left_out_and_a_number_with_no_bounds_is_finished_in_a_form(console):
    header = MADE_UP.partition("\n")[0]
    rows = ["id,a,,text,Id", "age,a,,text,How old?,,,integer", "smokes,a,,yesno,Smoke?", "why,a,,notes,Why?"]
    form = console.get("import")
    assert "form" in form.send(name="new").errors
    assert "form" in form.send(name="new", files={"form": ("x.qsf", b"{")}).errors
    account = form.send(name="new", files={"form": ("d.csv", "\n".join([header, *rows]).encode())})
    assert "Waiting for you" in account.text and "why" in account.text.partition("Left out")[2]
    finishing = console.get("studies/new/questions").follow("age", exactly=True)
    assert "From the file: Decide" in finishing.text and finishing.fields["text"] == ["How old?"]
    assert "to finish" not in finishing.send(min="18", max="99").text
    assert [each.name for each in load_study(console.file.with_name("new.toml")).elements] == [
        "age",
        "smokes",
    ]
