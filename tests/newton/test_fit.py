import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import special, stats
from typer.testing import CliRunner

import tglm_dist
from tests.newton.worlds import STUDY_FILE, THETA, vector, world
from tests.payments.studies import make_study
from tglm_dist.cli.main import app
from tglm_dist.errors import InputError

N = 5000


@pytest.fixture(scope="module")
def columns():
    y, a, b, c = world("logistic", N).rows.round(4).T
    return {"y": np.where(y, "yes", "no").tolist(), "a": a, "b": b, "c": np.where(c, "yes", "no").tolist()}


@pytest.fixture
def files(tmp_path, columns):
    study, data = tmp_path / "study.toml", tmp_path / "data.csv"
    study.write_text(STUDY_FILE)
    pd.DataFrame(columns).to_csv(data, index=False)
    return study, data


def run(files, *options):
    return CliRunner().invoke(app, ["fit", *map(str, files), *options])


def test_every_kind_of_table_gives_the_same_fit(files, columns):
    study, data = files
    fit = tglm_dist.fit(study, data, seed=1)
    for table in (columns, pd.DataFrame(columns), pl.DataFrame(columns)):
        assert tglm_dist.fit(str(study), table, seed=1) == fit
    assert vector(fit.coefficients) == pytest.approx(THETA, abs=0.25)
    assert fit.n == fit.payments["count"] == N
    assert 0.5 <= fit.payments["min"] < fit.payments["total"] / N < fit.payments["max"] <= 2
    assert fit.privacy.kind == "not private: seeded noise"


def test_without_a_seed_each_fit_is_new_and_private(files):
    one, other = tglm_dist.fit(*files), tglm_dist.fit(*files)
    assert one.coefficients != other.coefficients
    assert (one.privacy.kind, one.privacy.epsilon, one.privacy.delta) == ("joint DP", 1, 1e-6)


@pytest.mark.parametrize("table", [dict, pd.DataFrame, pl.DataFrame])
def test_predictions_need_only_features_and_clamp_them(files, table):
    fit = tglm_dist.fit(*files, seed=0)
    with pytest.warns(UserWarning, match="Clamped 1 value"):
        predicted = fit.predict(table({"c": ["no", "yes"], "b": [0.5, 50.0], "a": [-1.0, 2.0]}))
    assert np.asarray(predicted) == pytest.approx(
        special.expit([[1, -1, 0.5, 0], [1, 2, fit.cut.get("b", (-5, 8))[1], 1]] @ vector(fit.coefficients))
    )
    with pytest.raises(InputError, match="'b'"):
        fit.predict(table({"a": [1.0], "c": ["no"]}))


def test_a_count_model_predicts_from_one_fractional_feature():
    study = make_study("poisson", features=[{"name": "a", "min": 0, "max": 1}])
    fit = tglm_dist.fit(study, {"y": [1, 3] * 100, "a": [0.25, 0.75] * 100}, seed=0)
    assert fit.predict({"a": [0.5]}) == pytest.approx([np.exp([1, 0.5] @ vector(fit.coefficients))])


def test_the_summary_has_a_line_for_each_coefficient_and_no_payment(files):
    fit = tglm_dist.fit(*files, seed=0)
    line = next(line for line in fit.summary().splitlines() if line.startswith("c[yes]"))
    value, error = fit.coefficients["c[yes]"], fit.std_errors["c[yes]"]
    expected = [
        value,
        error,
        value / error,
        2 * stats.norm.sf(abs(value / error)),
        *stats.norm.interval(0.95, value, error),
    ]
    assert list(map(float, line.split()[1:])) == pytest.approx(expected, abs=0.006)
    assert "not private" in fit.summary()
    assert str(fit.payments["total"]) not in fit.summary() + repr(fit)


def test_missing_answers_are_refused_or_counted(files, columns):
    frame = pd.DataFrame(columns)
    frame.loc[3, "a"] = None
    with pytest.raises(InputError, match="no answer"):
        tglm_dist.fit(files[0], frame)
    fit = tglm_dist.fit(files[0], frame, skip_missing=True)
    assert (fit.n, fit.skipped) == (N - 1, 1)


def test_bad_arguments_name_the_fix(files, columns):
    with pytest.raises(InputError, match="min_reports"):
        tglm_dist.fit(files[0], pd.DataFrame(columns).head(99))
    with pytest.raises(InputError, match="seed"):
        tglm_dist.fit(*files, seed=-1)
    with pytest.raises(InputError, match="study file"):
        tglm_dist.fit(columns, files[0])


def test_the_command_prints_one_line_of_json_for_each_repeat(files):
    lines = [
        json.loads(line) for line in run(files, "--json", "--repeat", "3", "--seed", "7").stdout.splitlines()
    ]
    assert len({line["coefficients"]["a"] for line in lines}) == 3
    assert set(lines[0]) == {
        "n",
        "coefficients",
        "privacy",
        "std_errors",
        "intervals",
        "warnings",
        "unreliable",
        "cut",
        "payments",
    }
    same = tglm_dist.fit(*files, seed=7)
    assert (lines[0]["coefficients"], lines[0]["payments"]) == (same.coefficients, same.payments)


def test_the_command_prints_tables_and_says_that_repeats_add_up(files):
    result = run(files, "--repeat", "2")
    assert all(text in result.stdout for text in ("Over 2 runs", "c[yes]", "differential privacy", "USD"))
    assert "spends epsilon again" in result.stderr


def test_a_closed_form_says_what_it_rests_on(files):
    files[0].write_text('mechanism = "closed-form"' + STUDY_FILE)
    result = run(files, "--json")
    assert "not plain DP" in result.stderr
    assert json.loads(result.stdout)["std_errors"] is None
    assert "not plain DP" in " ".join(tglm_dist.fit(*files).summary().split())
