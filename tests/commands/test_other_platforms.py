"""Where there is no Ray, uvloop or fcntl. This imitates such a platform, and runs on none."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from tests.rig.studies import make_rows
from tglm_dist import files

_LIKE_WINDOWS = """
import builtins, os, sys
import filelock
from tglm_dist import files

def importing(name, scope=None, *rest, real=builtins.__import__, **options):
    ours = (scope or {}).get("__name__", "").startswith("tglm_dist")
    if ours and name in ("fcntl", "resource", "pwd", "termios"):
        raise ModuleNotFoundError(name)
    return real(name, scope, *rest, **options)

def opening(path, *rest, real=os.open, **options):
    if os.path.isdir(path) and sys._getframe(1).f_globals["__name__"].startswith("tglm_dist"):
        raise PermissionError(13, "Permission denied", path)
    return real(path, *rest, **options)

files._WINDOWS, builtins.__import__, os.open = True, importing, opening
sys.modules.update(ray=None, uvloop=None)
from tglm_dist.cli.main import main
main()
"""


def elsewhere(*arguments, succeeds=True):
    command = [sys.executable, "-c", _LIKE_WINDOWS, *map(str, arguments)]
    done = subprocess.run(command, input="", capture_output=True, text=True)
    assert (done.returncode == 0) == succeeds and "Traceback" not in done.stderr, done.stderr
    return done.stdout + done.stderr


@pytest.mark.parametrize(
    ("platform", "machine", "python", "serves"),
    [
        ("linux", "x86_64", "3.11", True),
        ("linux", "aarch64", "3.14", True),
        ("darwin", "arm64", "3.13", True),
        ("darwin", "x86_64", "3.13", False),
        ("win32", "AMD64", "3.13", False),
        ("linux", "x86_64", "3.15", False),
    ],
)
def test_ray_is_asked_for_only_where_it_installs(platform, machine, python, serves):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    where = {"sys_platform": platform, "platform_machine": machine, "python_version": python}
    wanted = {
        r.name for r in map(Requirement, project["dependencies"]) if not r.marker or r.marker.evaluate(where)
    }
    assert ("ray" in wanted) == serves and (not serves or "uvloop" in wanted)
    assert ("filelock" in wanted and "uvloop" not in wanted) == (platform == "win32")


def test_the_agent_and_the_operator_work_with_a_cluster_elsewhere(cluster, tmp_path):
    study, there, home = cluster.open(), ("--dir", cluster.server.folder), ("--home", tmp_path / "agent")
    elsewhere("agent", "enrol", elsewhere("agents", "invite", *there).split()[0], *home)
    elsewhere("agent", "submit", study, "visits=3", "age=40", "region=south", *home)
    cluster.report(study, make_rows(50))
    assert "is settled" in elsewhere("round", "close", study, *there)
    assert "USD" in elsewhere("agent", "payment", study, *home)
    assert "Wrote" in elsewhere("backup", tmp_path / "backup.db", *there)


def test_fit_works_and_serve_says_what_it_lacks(tmp_path):
    (study := tmp_path / "study.toml").write_text(
        'name = "s"\nfamily = "poisson"\nresponse = {name = "y", min = 0, max = 20}\n'
        'features = [{name = "age", min = 18, max = 80}]\nprivacy = {epsilon = 1, delta = 1e-6}\n'
        'payment = {currency = "USD", min = 0.5, max = 2}\n'
    )
    (data := tmp_path / "data.csv").write_text(
        "y,age\n" + "".join(f"{y},{x}\n" for y, x, _ in make_rows(500))
    )
    assert "500 reports" in elsewhere("fit", study, data)
    elsewhere("init", tmp_path / "cluster")
    for command in (("serve", tmp_path / "cluster"), ("demo",), ("simulate", study, data)):
        assert "needs ray and uvloop" in elsewhere(*command, succeeds=False)


def test_a_file_that_windows_has_open_is_replaced_once_it_is_free(tmp_path, monkeypatch):
    refusals, replace = [PermissionError(), PermissionError()], Path.replace

    def busy(source, target):
        if refusals:
            raise refusals.pop()
        return replace(source, target)

    monkeypatch.setattr(files, "_WINDOWS", True)
    monkeypatch.setattr(Path, "replace", busy)
    files.write_private(tmp_path / "agent.json", "new")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("agent.json", "new")]
