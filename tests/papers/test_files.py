"""The paper's files, each read back by a program that is not ours."""

import csv
import io
import json
import math
import re
import shutil
import subprocess
from html import unescape
from pathlib import Path
from xml.etree import ElementTree

import docx
import pytest
from markdown_it import MarkdownIt
from typer.testing import CliRunner

from tests.pages import releases
from tests.papers.made import MODELS, SHOWN, released, study_of, whole_round
from tglm_dist import Fit, InputError, load_study
from tglm_dist.cli.main import app
from tglm_dist.lab.planning.plan import make_plan
from tglm_dist.results import wording
from tglm_dist.results.pages.round import round_page
from tglm_dist.results.paper.formats import FORMATS, render
from tglm_dist.results.paper.methods import REFERENCES
from tglm_dist.workflows.ethics import ethics_file

ROOT = Path(__file__).parents[2]
SVG = "{http://www.w3.org/2000/svg}"


def read(fit, ending):
    """What a reader sees."""
    content = render(fit, ending)
    if ending == "docx":
        text = " ".join(
            "".join(each.xpath(".//w:t/text()"))
            for each in docx.Document(io.BytesIO(content)).element.xpath("//w:p")
        )
    elif ending == "svg":
        text = " ".join(each.text for each in ElementTree.fromstring(content).iter(f"{SVG}text"))
    elif ending == "md":
        page = MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(content.decode())
        assert set(re.findall(r"<(\w+)", page)) <= {
            "h1",
            "h2",
            "p",
            "strong",
            "table",
            "thead",
            "tbody",
            "tr",
            "th",
            "td",
        }
        text = unescape(re.sub("<[^>]*>", " ", page))
    else:
        text = " ".join(cell for row in csv.reader(io.StringIO(content.decode())) for cell in row)
    return " ".join(text.split())


@pytest.mark.parametrize("ending", ["docx", "md", "svg", "csv"])
def test_each_has_the_wording_as_text_and_all_that_must_go_with_it(ending):
    text = read(whole_round(hostile=True), ending)
    assert f"{SHOWN} How old are you? (years)".replace(" ", "") in text.replace(" ", "")
    for phrase in (
        "* The south",
        "above 75 years counts as 75",
        "say too little",
        "It was not preregistered",
        "is at least 21",
    ):
        assert phrase in text
    if ending != "csv":
        for phrase in ("2,000", "ε = 8 for all", "ε = 3 for the sensitive", "Not weighted", "(!)"):
            assert phrase in text
        assert "region" not in text and "smokes" not in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="no pdflatex on PATH")
def test_latex_compiles_and_prints_the_wording_as_text(tmp_path):
    whole_round(hostile=True).save(tmp_path / "paper.tex")
    subprocess.run(
        ["pdflatex", "-no-shell-escape", "-halt-on-error", "paper.tex"],
        cwd=tmp_path,
        check=True,
        stdin=subprocess.DEVNULL,
    )
    text = "".join(
        subprocess.check_output(["pdftotext", "-raw", "paper.pdf", "-"], cwd=tmp_path, text=True).split()
    )
    latin = SHOWN.partition(" ñ")[0]
    for phrase in (latin, "[U+6771]", "[The] north", "* The south", "not preregistered", "counts as 75"):
        assert phrase.replace(" ", "") in text


def test_words_table_has_each_model_in_its_own_column():
    fit = whole_round()
    table = docx.Document(io.BytesIO(render(fit, "docx"))).tables[0]
    rows = {row.cells[0].text: [cell.text for cell in row.cells[1:]] for row in table.rows}
    for cell, own, scale in zip(
        rows["The south"],
        [fit, fit.follow_ups[0], fit.models["sleep"]],
        [math.exp, math.exp, float],
        strict=False,
    ):
        expected = map(scale, (own.coefficients["region[south]"], *own.intervals["region[south]"]))
        assert cell == "{:.2f}\n({:.2f} to {:.2f})".format(*expected).replace("-", "−")
    assert rows["The north"] == ["reference"] * 3 + [""]
    assert ["(!)" in cell for cell in rows["The west"]] == [False, False, True, False]
    assert rows["Chosen after the round"] == ["No", "Yes", "No", "No"]


def test_the_tidy_table_has_brooms_columns():
    fit = whole_round()
    frame, own = fit.tidy(), fit.follow_ups[0]
    assert list(frame.model.unique()) == ["smokes", "smokes (follow-up 1)", "sleep", "drinks"]
    later = frame[frame["follow.up"] != ""].set_index("term")
    broom = ["estimate", "std.error", "statistic", "p.value", "conf.low", "conf.high", "ratio", "ratio.low"]
    ours = ["estimate", "std_error", "z", "p_value", "low", "high", "ratio", "ratio_low"]
    assert later[broom].to_numpy() == pytest.approx(own.to_frame()[ours].to_numpy())
    assert list(later.iloc[0][["n", "epsilon", "sensitive.epsilon"]]) == [2000, 8, 3]
    assert set(fit.models["sleep"].tidy().model) == {"sleep"}
    row = fit.tidy(summaries=True).set_index(["term", "group"]).loc["smokes[yes]", "west"]
    assert row.estimate == fit.summaries["smokes"].by["region"]["west"].prevalences["yes"].share
    cells = csv.reader(io.StringIO(render(whole_round(hostile=True), "csv").decode()))
    assert not [cell for row in cells for cell in row if cell.startswith("=")]


def test_the_methods_claim_only_what_the_release_shows():
    fit = whole_round()
    served = read(fit, "md")
    for phrase in (
        "at most 90 days",
        "a factor of 21.",
        "Model (2) was chosen after",
        "20% of the",
        "Models (1), (3) and (4)",
    ):
        assert phrase in served
    assert all(key in served and text in served for key, text in REFERENCES.items())
    assert "from 1.00 to 2.00 USD" in served
    alone = read(fit.follow_ups[0], "md")
    assert "fixed before" not in alone and "payment" not in alone and "not preregistered" in alone
    seeded = read(Fit(releases.STUDY, releases.estimate(releases.SEEDED)), "md")
    closed = releases.STUDY.model_copy(update={"mechanism": "closed-form"})
    conditional = read(Fit(closed, releases.estimate(releases.CONDITIONAL)), "md")
    assert (
        "Not private" in seeded
        and "weaker than differential privacy" in conditional
        and "95%" not in conditional
    )
    for text in (seeded, conditional):
        assert not re.search("Dwork|as likely|encrypted|erased|fixed before", text)


@pytest.mark.parametrize("ending", FORMATS)
def test_summaries_alone_and_wild_figures_are_written_too(ending):
    alone = released(study_of(models=None, payment=None), 300)
    wild = Fit(study := study_of(), whole_round().estimate)
    ends = dict.fromkeys(study.coefficient_names, (-900.0, 1e6))
    wild = Fit(
        study,
        wild.estimate.model_copy(
            update={
                "models": wild.estimate.models
                | {"smokes": wild.estimate.models["smokes"].model_copy(update={"intervals": ends})}
            }
        ),
    )
    for fit in (alone, wild):
        assert "Do you smoke?" in (render(fit, ending).decode() if ending == "tex" else read(fit, ending))


@pytest.mark.parametrize("name", ["table.pdf", "table", "missing/table.md"])
def test_a_bad_name_is_refused(name, tmp_path):
    with pytest.raises(InputError, match="cannot"):
        whole_round().save(tmp_path / name)


def test_ticks_values_and_subsets_are_worded():
    study = load_study(ROOT / "tglm_dist/study/examples/questionnaire.toml")
    _, asking, coping = study.models
    assert wording.outcome(study, asking).endswith("to tell a doctor? (as a number)")
    assert wording.outcome(study, coping) == "Why did you use cannabis? – To cope with worries"
    assert wording.subset(study, coping) == "“In the last 12 months, did you use cannabis?” is “Yes”"


def test_the_report_leads_with_findings_and_folds_the_rest():
    fit = whole_round()
    page = unescape(round_page(fit.study, [(1, fit.estimate)], [fit.follow_ups[0].estimate]))
    seen, _, folded = page.partition("<details>")
    ratio, share = (
        math.exp(fit.coefficients["region[south]"]),
        fit.summaries["smokes"].prevalences["yes"].share,
    )
    assert f"“The south” in place of “The north” goes with {ratio:.2f} times the odds" in seen
    assert f"Of those who answered “Do you smoke?”, {share:.1%} said “Yes”" in seen
    # The west's odds are the north's, and a focus is reported whatever it shows.
    assert re.search("“The west” in place of[^<]*may be no difference", seen)
    for phrase in ("not preregistered", "counts as 75", "Do not rely on", "ε = 3"):
        assert phrase in seen
    assert "region[south]" in folded and "region[south]" not in seen


@pytest.mark.skipif(not shutil.which("Rscript"), reason="no Rscript on PATH")
def test_the_manuals_lines_run_in_r(tmp_path):
    (program,) = re.findall(r"```r\n(.*?)```", (ROOT / "docs/papers.md").read_text(), re.S)
    fit = whole_round(hostile=True)
    fit.save(tmp_path / "tidy.csv")
    (tmp_path / "table.R").write_text("options(width = 900)\n" + program)
    printed = subprocess.check_output(["Rscript", "--vanilla", "table.R"], cwd=tmp_path, text=True)
    line = next(line for line in printed.splitlines() if line.startswith("region[south] "))
    for own in (fit, fit.follow_ups[0]):
        ends = (own.coefficients["region[south]"], *own.intervals["region[south]"])
        assert "{:.3f} ({:.3f}, {:.3f})".format(*map(math.exp, ends)) in line
    assert "follow-up 1" in printed and printed.count("(!)") == 1


def test_the_protocol_comes_from_the_study_file_alone(tmp_path):
    text = (
        (ROOT / "tglm_dist/study/examples/poisson.toml").read_text().replace("share = 0.5", 'by = "smoker"')
    )
    text += '[reserve]\nshare = 0.3\nkeep = "90d"\n[panel]\ncap = 99\ncompletion = "https://panel.example/?cc=SECRET"\n'
    (path := tmp_path / "s.toml").write_text(text.replace("Do you smoke?", "Do you <b>smoke</b>?"))
    arguments = [
        "plan",
        path,
        "--agents=1000",
        "--repeat=2",
        "--effect=1.3x",
        "--json",
        f"--ethics={tmp_path}/p.html",
    ]
    done = CliRunner().invoke(app, [*map(str, arguments), "--sensitive-epsilon=1"], catch_exceptions=False)
    page, margins = (tmp_path / "p.html").read_text(), json.loads(done.stdout)["detail"]["margins"]
    assert "SECRET" not in page and "<b>" not in page
    for phrase in (
        "Taking part is up to you",
        "Do you <b>smoke</b>?",
        "at most 90 days",
        "either 0.50 USD or 2.00 USD",
        "2.72 (ε = 1)",
        "visits ~ age + conditions + smoker",
        "It has 35% of the privacy budget",
        f"±{margins['smoker[yes]']:.2g}",
        "Power for an effect of 0.262",
        "put_off, by smoker",
    ):
        assert phrase in unescape(page)


def test_a_weighted_round_says_so_everywhere():
    fit = released(study_of(weights="sleep", models=MODELS[:1]), 500)
    weights = "“How long did you sleep last night?”"
    for text in (
        *(read(fit, each) for each in ("docx", "md", "svg")),
        unescape(round_page(fit.study, [(1, fit.estimate)])),
    ):
        assert f"Weighted by {weights}" in text and "Not weighted" not in text
    assert set(fit.tidy().weights) == {weights[1:-1]}
    assert "sleep" not in fit.marginal_effects()["at"][0]
    assert fit.predict({"age": [40], "region": ["west"]}, interval=True).notna().all(axis=None)


def test_the_protocol_warns_of_an_open_link():
    study = study_of(models=None, payment=None, panel={"cap": 99, "open": True})
    text = ethics_file(study, make_plan(study, sizes=[300], epsilons=[8], repeats=2), "md").decode()
    assert "can answer more than once" in text and "pays nothing" in text and "Whoever pays" not in text
