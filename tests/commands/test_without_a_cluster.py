"""What every command shares, and mistakes made before a cluster runs."""

import subprocess
import sys

import pytest
import typer.main

from tests.rig.cluster import tglm
from tglm_dist.cli.main import app
from tglm_dist.cluster.hosting.folder import Folder
from tglm_dist.errors import InputError
from tglm_dist.lab.throwaway import make_folder


def commands(group):
    for command in group.commands.values():
        yield from commands(command) if hasattr(command, "commands") else [command]


def test_every_command_has_help_and_json():
    everything = list(commands(typer.main.get_command(app)))
    assert len(everything) > 30
    assert [c.name for c in everything if not c.help or not any("--json" in p.opts for p in c.params)] == []


def test_starting_loads_nothing_heavy():
    heavy = {"numpy", "grpc", "ray", "pydantic", "sqlalchemy"}
    program = f"import sys, tglm_dist.cli.main; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["status"], "--dir or TGLM_DIR"),
        (["serve", "."], "tglm init"),
        (["init", "cluster"], "not empty"),
        (["init", "new", "--address", "nowhere"], "HOST:PORT"),
        (["status", "--dir", "cluster"], "`tglm serve` is running"),
        (["restore", "missing.db", "--dir", "cluster"], "missing.db: No such file"),
        (["agent", "payment", "sleep"], "tglm agent enrol"),
        (["agent", "enrol", "tglm1.AAAA"], "copy all of it"),
        (["agent", "submit", "sleep", "seven"], "NAME=VALUE"),
    ],
)
def test_a_mistake_gets_its_fix(tmp_path, arguments, advice):
    make_folder(tmp_path / "cluster")
    done = tglm(*arguments, cwd=tmp_path, succeeds=False)
    assert advice in done.stderr and done.stdout == ""


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ("format = 1", "format = 2", "upgrade tglm"),
        ("shards = 2", "shards = 3", "shards: .*multiple of 2"),
        ("shards = 2", "shard = 2", "shard: no such setting"),
        ("shards = 2", "shards 2", "not TOML"),
        ('ray_address = ""', 'ray_address = "127.0.0.1:6379"', "cannot share SQLite"),
        ('tls_key = ""', 'tls_key = "key.pem"', "both"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, old, new, problem):
    settings = make_folder(tmp_path / "cluster") / "settings.toml"
    settings.write_text(settings.read_text().replace(old, new))
    with pytest.raises(InputError, match=problem):
        Folder(settings.parent)


def test_a_missing_store_does_not_come_back_empty(tmp_path):
    (make_folder(tmp_path / "cluster") / "store.db").unlink()
    with pytest.raises(InputError, match="tglm restore"):
        Folder(tmp_path / "cluster").open_store()
