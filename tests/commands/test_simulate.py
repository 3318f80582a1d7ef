"""Throwaway clusters: `simulate`, and `demo` from a built wheel."""

import json
import os
import signal
import subprocess
import sys
import time
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
import statsmodels.api as sm

from tests.rig.cluster import tglm
from tests.rig.waiting import eventually
from tglm_dist.cluster.hosting.launcher import is_running

pytestmark = pytest.mark.cluster

ROOT = Path(__file__).parents[2]


@pytest.fixture
def files(tmp_path):
    rng = np.random.default_rng(0)
    work, age, shift = rng.uniform(0, 80, 5000), rng.integers(18, 81, 5000), rng.integers(0, 3, 5000)
    x = np.column_stack([np.ones(5000), work, age, shift == 1, shift == 2])
    y = (x @ [9, -0.02, -0.01, -0.4, -1] + rng.normal(size=5000)).clip(3, 12)
    lines = map("{:.9f},{:.9f},{:.0f},{},".format, y, work, age, np.array(["day", "evening", "night"])[shift])
    (tmp_path / "data.csv").write_text("\n".join(["sleep_hours,work_hours,age,shift,naps", *lines]))
    return ROOT / "tglm_dist/study/examples/linear.toml", tmp_path / "data.csv", sm.OLS(y, x).fit()


def test_simulate_prints_a_line_for_each_round(files, tmp_path):
    study, data, exact = files
    done = tglm("simulate", study, data, "--rounds", 2, "--json", "--html", tmp_path / "page.html")
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    assert [line["round"] for line in lines] == [1, 2] and done.stderr == ""
    for line in lines:
        paid = line["payments"]
        assert (
            line["n"] == paid["count"] == 5000
            and 0.5 <= paid["min"] < paid["total"] / 5000 < paid["max"] <= 2
        )
        assert (line["privacy"]["epsilon"], line["privacy"]["delta"]) == (4.0, 1e-6)
        assert (abs(np.array(list(line["coefficients"].values())) - exact.params) < 8 * exact.bse).all()
    assert "shift[night]" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize("moment", ["raylet", "multiprocessing.spawn"])
def test_ctrl_c_leaves_no_process_or_file(files, tmp_path, moment):
    (scratch := tmp_path / "scratch").mkdir()
    command = [sys.executable, "-m", "tglm_dist", "simulate", *files[:2], "--rounds", "1000"]
    seen = set()

    def reached():
        with suppress(psutil.NoSuchProcess):
            seen.update(children := psutil.Process(running.pid).children(recursive=True))
            return any(moment in " ".join(child.cmdline()) for child in children)

    env = os.environ | {"TMPDIR": str(scratch)}
    with subprocess.Popen(
        command, env=env, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as running:
        try:
            eventually(reached, 240)
            os.killpg(running.pid, signal.SIGINT)
            assert "Traceback" not in running.communicate(timeout=90)[1]
        finally:
            running.kill()
    assert running.returncode != 0
    eventually(lambda: not any(map(is_running, seen)), 10)
    assert list(scratch.iterdir()) == []


def test_a_fleets_process_is_deaf_to_ctrl_c_from_its_first_moment(files):
    command = [sys.executable, "-m", "tglm_dist", "simulate", *files[:2], "--json"]
    interrupted = set()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as running:
        while running.poll() is None:
            with suppress(psutil.NoSuchProcess):
                for child in psutil.Process(running.pid).children():
                    if "multiprocessing.spawn" in " ".join(child.cmdline()):
                        child.send_signal(signal.SIGINT)
                        interrupted.add(child)
            time.sleep(0.05)
        stdout, stderr = running.communicate()
    assert stderr == "" and len(interrupted) == 2 and json.loads(stdout)["payments"]["count"] == 5000


def test_the_demo_runs_from_a_wheel_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    env = {"PYTHONPATH": str(tmp_path / "site")}
    where = subprocess.check_output(
        [sys.executable, "-c", "import tglm_dist; print(tglm_dist.__file__)"],
        cwd=tmp_path,
        env=os.environ | env,
    )
    assert where.startswith(bytes(tmp_path / "site"))
    result = json.loads(tglm("demo", "--json", cwd=tmp_path, env=env).stdout)
    assert result["payments"]["count"] == 5000 and next(iter(result["earnings"])) == "truthful"
    assert result["coefficients"] == pytest.approx(result["true_coefficients"], rel=0.5)
