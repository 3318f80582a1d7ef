"""The README's first round and the Python page's examples, run as they are written."""

import os
import re
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.rig.cluster import tglm
from tglm_dist.cluster.hosting.launcher import kill_all
from tglm_dist.lab.throwaway import free_addresses, start_child

pytestmark = pytest.mark.cluster

ROOT = Path(__file__).parents[2]


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


def test_the_first_round_with_separate_processes(tmp_path):
    section = (ROOT / "README.md").read_text().split("## Your first round")[1].split("\n## ")[0]
    first_terminal, *second_terminal = blocks(section, "sh")
    agents, operator, metrics = free_addresses(3)
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    # Other ports, in case the default ones are in use.
    env |= {"TGLM_ADDRESS": agents, "TGLM_LISTEN": agents, "TGLM_METRICS_LISTEN": metrics}
    env |= {"TGLM_OPERATOR_LISTEN": operator, "TGLM_OPERATOR_ADDRESS": operator}
    options = {"cwd": tmp_path, "env": env, "text": True}
    with start_child(["/bin/sh", "-ec", first_terminal], stdout=subprocess.PIPE, **options) as serving:
        try:
            assert any(line.startswith("Ready") for line in serving.stdout)
            script = ["/bin/sh", "-ec", "".join(second_terminal)]
            done = subprocess.run(script, stdin=subprocess.DEVNULL, capture_output=True, **options)
            assert done.returncode == 0, done.stderr
        finally:
            shell = psutil.Process(serving.pid)
            everything = [shell, *shell.children(recursive=True)]
            next(process for process in everything if "serve" in process.cmdline()).terminate()
            psutil.wait_procs(everything, 40)
            kill_all(everything)
    assert "epsilon 1, delta 1e-06" in done.stderr and "0.50 USD to 2.00 USD" in done.stderr
    for expected in ("3,001 reports", "shift[night]", "which matches the release", "Everything adds up"):
        assert expected in done.stdout
    assert len((tmp_path / "payouts-1.csv").read_text().splitlines()) == 1 + 3001
    assert "shift[night]" in (tmp_path / "sleep-1.html").read_text()


def test_the_python_examples(cluster, tmp_path):
    tglm("study", "new", "sleep.toml", cwd=tmp_path)
    (tmp_path / "cluster").symlink_to(cluster.server.folder)
    rows = [f"{5 + i % 4},{i % 60},{20 + i % 50},{['day', 'night'][i % 2]},{i % 3}" for i in range(300)]
    (tmp_path / "answers.csv").write_text("\n".join(["sleep_hours,work_hours,age,shift,naps", *rows]))
    program = "".join(blocks((ROOT / "docs/python.md").read_text(), "python"))
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    assert "work_hours" in printed and printed.endswith("1.0 0.5 2\ntoo few reports\n0\n")
