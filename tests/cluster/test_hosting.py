"""What `tglm serve` takes from the machine that it starts on, and what it leaves there."""

import os
import resource
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import psycopg
import pytest

from tests.rig.cluster import Cluster
from tests.rig.studies import make_rows
from tests.rig.waiting import eventually, kill_and_wait
from tglm_dist.cluster.hosting.launcher import is_running
from tglm_dist.lab.throwaway import Server, make_folder, start_child

pytestmark = pytest.mark.cluster

TGLM = str(Path(sys.executable).with_name("tglm"))
# Ray knows `uv run` by an ancestor's command line. Named uv, Python runs this from a file named run.
_UV_RUN = "import subprocess, sys; sys.exit(subprocess.call(sys.argv[1:]))"


@pytest.fixture
def temporary():
    """Short enough for Ray's sockets, so that the launcher uses it."""
    with tempfile.TemporaryDirectory(prefix="t", dir="/tmp") as folder:
        yield Path(folder)


@contextmanager
def started(command, temporary, env=None, **options):
    env = os.environ | {"TMPDIR": str(temporary)} | (env or {})
    with start_child(list(map(str, command)), stdout=subprocess.PIPE, env=env, text=True, **options) as child:
        try:
            yield child
        finally:
            if child.poll() is None:
                kill_and_wait(family(child))


def family(child):
    return [psutil.Process(child.pid), *psutil.Process(child.pid).children(recursive=True)]


def plant_modules(folder):
    """One for every name that an import could ask for. Each leaves a mark if it runs."""
    for name in {*sys.stdlib_module_names, "tglm_dist", "ray", "numpy", "sqlalchemy", "pandas", "torch"}:
        (folder / f"{name}.py").write_text(f"open({str(folder / 'ran')!r}, 'a').write('{name} ')")


def test_actors_have_the_gateways_priority(cluster):
    actors = [psutil.Process(actor.pid) for actor in cluster.operator.status().actors]
    assert {actor.nice() for actor in actors} == {cluster.server.processes()[0].nice()}


def test_no_process_can_dump_core(cluster):
    for process in cluster.server.processes():
        with suppress(psutil.NoSuchProcess, FileNotFoundError):
            assert max(process.rlimit(resource.RLIMIT_CORE)) in (0, 1)
            assert int(Path(f"/proc/{process.pid}/coredump_filter").read_text() or "0", 16) == 0


def test_rays_files_are_private(cluster):
    session = (Path(cluster.server.processes()[1].environ()["HOME"]) / "session_latest").resolve(strict=True)
    assert any(folder.stat().st_mode & 0o077 == 0 for folder in session.parents)


@pytest.mark.parametrize("under_uv", [False, True])
def test_nothing_is_imported_or_copied_from_the_start_folder(under_uv, tmp_path, temporary):
    folder, command = make_folder(tmp_path / "cluster"), [TGLM, "serve", "cluster"]
    if under_uv:
        (tmp_path / "uv").symlink_to(sys.executable)
        (tmp_path / "run").write_text(f"import sys; del sys.path[0]; {_UV_RUN}")
        command = [tmp_path / "uv", "run", *command]
    plant_modules(tmp_path)

    def taken():
        names = [name for _, _, files in os.walk(temporary) for name in files]
        return any(name.endswith(("master.key", ".zip")) for name in names) or (tmp_path / "ran").exists()

    with (tmp_path / "log").open("w") as log, started(command, temporary, cwd=tmp_path, stderr=log) as child:
        eventually(lambda: taken() or '"ready"' in (tmp_path / "log").read_text() or child.poll(), 180)
        assert not taken() and child.poll() is None
        cluster = Cluster(Server(folder, tmp_path / "log"))
        study = cluster.open()
        cluster.report(study, make_rows(20))
        assert cluster.operator.close_round(study).state == "settled"
        assert not taken()


def test_the_next_start_removes_what_a_sigkill_left_and_nothing_else(tmp_path, temporary, monkeypatch):
    plant_modules(tmp_path)
    monkeypatch.chdir(tmp_path)
    (temporary / "tglm-my-notes").mkdir()
    first, second = (
        Server(make_folder(tmp_path / name), tmp_path / "log", {"TMPDIR": str(temporary)}) for name in "ab"
    )
    try:
        first.start()
        in_use = set(temporary.iterdir())
        second.start()
        (left,) = set(temporary.iterdir()) - in_use
        kill_and_wait(second.processes())
        assert left.exists()
        second.start()
        assert not left.exists() and in_use < set(temporary.iterdir())
    finally:
        first.stop()
        second.stop()
    assert os.listdir(temporary) == ["tglm-my-notes"] and not (tmp_path / "ran").exists()


@pytest.mark.parametrize("moment", ["gcs_server", "raylet", "default_worker.py"])
def test_sigterm_while_ray_starts_leaves_nothing(moment, tmp_path, temporary):
    seen = set()

    def reached():
        with suppress(psutil.NoSuchProcess):
            seen.update(processes := family(child))
            return any(word.endswith(moment) for process in processes for word in process.cmdline()[:2])

    command = [TGLM, "serve", make_folder(tmp_path / "cluster")]
    with started(command, temporary, stderr=subprocess.PIPE) as child:
        eventually(reached, 180)
        child.send_signal(signal.SIGTERM)
        errors = child.communicate(timeout=90)[1]
    eventually(lambda: not any(map(is_running, seen)), 10)
    assert (os.listdir(temporary), child.returncode) == ([], 0) and "Traceback" not in errors


def test_the_password_file_in_the_users_home_is_found(postgresql, tmp_path):
    url = postgresql.new_database()
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute("CREATE ROLE guarded SUPERUSER LOGIN PASSWORD 'opens'")
        rules = Path(connection.execute("SHOW hba_file").fetchone()[0])
        rules.write_text("host all guarded 127.0.0.1/32 scram-sha-256\n" + rules.read_text())
        connection.execute("SELECT pg_reload_conf()")
    url = url.replace("tglm@", "guarded@")

    def refused():
        with suppress(psycopg.OperationalError):
            return psycopg.connect(url, passfile=os.devnull).close()
        return True

    eventually(refused)
    (tmp_path / ".pgpass").touch(0o600)
    (tmp_path / ".pgpass").write_text("*:*:*:guarded:opens\n")
    (tmp_path / ".postgresql").mkdir()
    server = Server(
        make_folder(tmp_path / "cluster", database_url=url), tmp_path / "log", {"HOME": str(tmp_path)}
    )
    try:
        server.start()
        cluster = Cluster(server)
        cluster.report(cluster.open(), make_rows(20))
        assert Path(server.processes()[1].environ()["HOME"], ".postgresql").samefile(tmp_path / ".postgresql")
    finally:
        server.stop()
    assert (tmp_path / ".pgpass").exists() and (tmp_path / ".postgresql").exists()


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("if 'default_worker' in ' '.join(sys.orig_argv): sys.modules['sqlalchemy'] = None", "sqlalchemy"),
        ("os.environ['RAY_OVERRIDE_RESOURCES'] = '{\"CPU\": 0}'", "no Ray node"),
    ],
    ids=["a broken installation", "no worker"],
)
def test_a_start_that_cannot_succeed_ends_with_its_cause(fault, cause, tmp_path, temporary):
    (tmp_path / "sitecustomize.py").write_text(f"import os, sys\n{fault}\n")
    patience = "serve.START_SECONDS = 3" if cause == "no Ray node" else ""
    program = f"from tglm_dist.cluster import serve\nserve.SLOW_SECONDS = 1\n{patience}\n"
    program += "from tglm_dist.cli.main import main\nmain()"
    command = [sys.executable, "-c", program, "serve", make_folder(tmp_path / "cluster")]
    with started(command, temporary, {"PYTHONPATH": str(tmp_path)}, stderr=subprocess.PIPE) as child:
        printed, errors = child.communicate(timeout=120)
    last = errors.splitlines()[-1]
    assert (child.returncode, printed) == (1, "") and last.startswith("error: ") and cause in last
    assert os.listdir(temporary) == []
