import csv
import hashlib
import json
import re
import struct
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from tests.files.exports import SAVED
from tests.files.samples import (
    ANSWERS,
    NAMES,
    NUMBERS,
    ROWS,
    STUDY_TEXT,
    WORDED_TEXT,
    as_text,
    save,
    with_column,
)
from tglm_dist.cli.main import app
from tglm_dist.errors import InputError
from tglm_dist.study.study_file import load_study
from tglm_dist.tables.reader import read_rows

SURVEYS = Path(__file__).parents[3] / "shared" / "data"


def tglm(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


@pytest.fixture
def study_file(tmp_path):
    return save(tmp_path, STUDY_TEXT, "s.toml")


def test_check_prints_what_was_read_as_json(tmp_path, study_file):
    report = json.loads(tglm("check", study_file, save(tmp_path, as_text(delimiter=";")), "--json").stdout)
    assert (report["n"], report["clamped"]) == (4, {"spend": 1, "âge": 2})
    assert report["columns"]["âge"] == {"min": 17, "mean": 49, "max": 104, "clamped": 2}
    assert report["columns"]["home_town"] == {"levels": {"Zürich": 2, "Genève": 1, "None": 1}}
    assert report["digest"] == hashlib.sha256(b"".join(struct.pack("<4d", *row) for row in ROWS)).hexdigest()
    assert report["layout"]["delimiter"] == ";"


def test_check_shows_clamping_and_counts_skipped_rows(tmp_path, study_file):
    data = save(tmp_path, as_text(with_column(1, ["49", "", "26", "17"])))
    result = tglm("check", study_file, data, "--skip-missing")
    assert "Skipped 1 of 4 rows" in result.stderr
    assert re.search(r"âge +18 to 100 +17 +30.667 +49 +1\b", result.stdout)
    assert "clamped to the bounds: 2." in result.stdout
    assert "In 'home_town', no row has 'Genève'" in result.stdout


def test_check_takes_the_options_that_settle_a_file(tmp_path, study_file):
    data = save(tmp_path, as_text(with_column(0, ["1.234"] * 4), ";").encode("cp850"))
    report = json.loads(
        tglm("check", study_file, data, "--decimal", ",", "--encoding", "cp850", "--json").stdout
    )
    assert report["columns"]["spend"]["mean"] == 1234


@pytest.fixture
def worded_file(tmp_path):
    return save(tmp_path, WORDED_TEXT, "worded.toml")


@pytest.mark.parametrize(
    ("form", "source"),
    [
        ("zip", "text with commas (unpacked: rest/a.csv)"),
        ("r, spaces", "text with spaces"),
        ("spss", "an SPSS file"),
    ],
)
def test_check_says_what_it_read_from(tmp_path, worded_file, form, source):
    assert f"Read 8 rows from {source}" in tglm("check", worded_file, save(tmp_path, SAVED[form])).stdout


def test_check_shows_wording_models_declines_and_cautions(tmp_path):
    text = WORDED_TEXT.replace("min = -3", "optional = true\nmin = -3").replace(
        "labels =", "optional = true\nlabels ="
    )
    text = (
        text.replace("+ energy + shift", "* shift")
        + '[[models]]\nname = "sleep"\nfamily = "linear"\nformula = "hours ~ naps"\n'
    )
    study = save(tmp_path, text, "s.toml")
    data = save(tmp_path, as_text([NAMES, [7, 1, "", "Days"], [6, 2, "NA", ""], [5, 3, "", "night"]]))
    alone, shown = tglm("check", study).stdout, tglm("check", study, data).stdout
    for said in (
        "Consent: You may stop at any time.",
        "Which shift do you mostly work?",
        "shift: day (Days), night (Nights); may be declined",
        "Coefficients: intercept, hours, shift[night], hours:shift[night]",
        "Warning: No model uses 'energy'",
    ):
        assert said in alone and said in shown
    assert re.search(r"naps: poisson.*can use 2 of 3 rows", shown) and re.search(
        r"sleep: linear.*3 of 3", shown
    )
    assert re.search(r"\(declined\) +1 +33.3%", shown) and "In 'energy', every row declines" in shown
    report = json.loads(tglm("check", study, data, "--json").stdout)
    assert report["columns"]["shift"] == {"levels": {"day": 1, "night": 1}, "declined": 1}
    assert report["columns"]["energy"] == {
        "min": None,
        "mean": None,
        "max": None,
        "clamped": 0,
        "declined": 3,
    }
    assert report["models"]["sleep"] == {"n": 3, "coefficients": ["intercept", "naps"]}
    assert list(json.loads(tglm("check", study, "--json").stdout)) == ["study"]


@pytest.mark.parametrize(
    "options",
    [
        ["999,-1", "No, thank you"],
        ["-1", "999", "No, thank you"],
        ["hours=998, -1", "naps=999", "shift=No, thank you"],
    ],
)
def test_the_option_for_missing_codes(tmp_path, worded_file, options):
    coded = [[7, 999, 0, "day"], [-1, 1, 0, "day"], [7, 1, 0, "No, thank you"]]
    data = save(tmp_path, as_text([NAMES, *coded, *ANSWERS]))
    flags = [word for option in options for word in ("--missing", option)]
    report = json.loads(tglm("check", worded_file, data, "--skip-missing", "--json", *flags).stdout)
    assert report["skipped"] == 3
    assert (
        report["digest"] == hashlib.sha256(b"".join(struct.pack("<4d", *row) for row in NUMBERS)).hexdigest()
    )


def test_fit_gives_the_same_for_an_export_and_says_what_it_clamps(tmp_path, worded_file):
    def fit(content):
        return tglm("fit", worded_file, save(tmp_path, content), "--seed", 1, "--json")

    plain = fit(SAVED["plain"])
    assert fit(SAVED["zip"]).stdout == plain.stdout and "Clamped" not in plain.stderr
    beyond = fit(as_text([NAMES, [20, 999, 0, "day"], *ANSWERS]))
    assert "Clamped 2 values to the bounds: 1 in 'hours', 1 in 'naps'." in beyond.stderr
    assert "999 may stand for no answer" in beyond.stderr and "Clamped" not in beyond.stdout


def test_check_loads_nothing_heavy(tmp_path, study_file):
    command = [sys.executable, "-X", "importtime", "-m", "tglm_dist", "check", study_file]
    run = subprocess.run([*command, save(tmp_path, as_text())], capture_output=True, text=True, check=True)
    loaded = set(re.findall(r"\| +(\w+)", run.stderr))
    assert "numpy" in loaded
    assert not loaded & {
        "scipy",
        "opendp",
        "ray",
        "grpc",
        "sqlalchemy",
        "openpyxl",
        "pandas",
        "pyarrow",
        "jinja2",
    }


@pytest.mark.parametrize("family", ["linear", "logistic", "poisson"])
def test_a_new_study_loads_with_and_without_its_commented_keys(tmp_path, family):
    path = tmp_path / 'my "first".toml'
    assert json.loads(tglm("study", "new", path, "--family", family, "--json").stdout)["name"] == "my -first"
    assert re.search(rf"(?s)^Study 'my -first'.*\nModels\n[^:]+: {family}", tglm("check", path).stdout)
    path.write_text(re.sub(r"^# (\[\w+\]$|\w+ = )", r"\1", path.read_text(), flags=re.MULTILINE))
    assert load_study(path).rounds.duration == 7 * 86400


def test_a_new_study_never_overwrites(study_file):
    with pytest.raises(InputError, match="already exists"):
        tglm("study", "new", study_file)
    assert study_file.read_text(encoding="utf-8") == STUDY_TEXT


@pytest.mark.skipif(not SURVEYS.is_dir(), reason="the real surveys are not on this machine")
@pytest.mark.parametrize("name", ["cps1988", "fertility", "meps2004", "vietnam"])
def test_a_real_survey_reads_as_plain_parsing_does(name):
    study = load_study(SURVEYS / f"{name}.toml")
    with (SURVEYS / f"{name}.csv").open() as file:
        expected = [
            [
                each.levels.index(row[each.name]) if each.levels else float(row[each.name])
                for each in study.columns
            ]
            for row in csv.DictReader(file)
        ]
    assert read_rows(study, SURVEYS / f"{name}.csv").rows.tolist() == expected
