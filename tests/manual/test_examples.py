"""The manual's examples work. Those that need a cluster are run by tests/commands/test_walk_through.py."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import tomlkit
import typer
from matplotlib.image import imsave

from tests.manual.pages import PAGES, ROOT, blocks, fenced, having
from tglm_dist import load_study
from tglm_dist.cli.main import app
from tglm_dist.cluster.hosting.settings import Settings

TGLM = typer.main.get_command(app)


def merged(study, snippet):
    """The study after a reader has typed the snippet into it. A table replaces one of the same name."""
    if "name" in snippet:
        return snippet
    lists = {
        key: list({each.get("name"): each for each in (*study.get(key, ()), *snippet[key])}.values())
        for key in snippet.keys() & {"questions", "models"}
    }
    return study | snippet | lists


@pytest.mark.parametrize("page", having("toml"))
def test_study_files_and_settings_load(page, tmp_path):
    """A page's snippets are added, one after another, to the study that the first guide starts with."""
    study, settings = tomllib.loads(blocks(PAGES["docs/studies.md"], "toml")[0]), {}
    study["payment"] = {"currency": "USD", "min": 1, "max": 2}
    imsave(tmp_path / "poster.png", [[0, 1]])
    for snippet in map(tomllib.loads, blocks(PAGES[page], "toml")):
        if snippet.keys() <= Settings.model_fields.keys():
            Settings.checked(settings := settings | snippet, page)
        else:
            (tmp_path / "study.toml").write_text(tomlkit.dumps(study := merged(study, snippet)), "utf-8")
            assert load_study(tmp_path / "study.toml").name == study["name"]


def commands_in(text):
    """The words after each `tglm`, in a block of commands or in a sentence."""
    code = [code.replace("\\\n", " ") for language, code in fenced(text) if language in ("sh", "")]
    code += re.findall(r"`([^`]+)`", re.sub(r"```.*?```", "", text, flags=re.S).replace("\n", " "))
    lines = re.findall(r"(?:^|[ (])(?<!namespace )(?<!-u )tglm +([a-z-][^\n|;&#)]*)", "\n".join(code), re.M)
    return [re.sub(r"\"[^\"]*\"|'[^']*'|[\[\]]", "", line).split() for line in lines]


def mistakes(words):
    command, words = TGLM, list(words)
    while words and words[0].islower() and words[0][0] != "-" and hasattr(command, "commands"):
        if (command := command.commands.get(word := words.pop(0))) is None:
            return [word]
    known = {"--help", *(name for each in command.params for name in (*each.opts, *each.secondary_opts))}
    return [word for word in words if word.startswith("--") and word.partition("=")[0] not in known]


def test_commands_and_their_options_exist():
    found = [(page, words) for page, text in PAGES.items() for words in commands_in(text)]
    assert len(found) > 150
    assert [(page, words) for page, words in found if mistakes(words)] == []


def test_a_wrong_command_or_option_would_be_noticed():
    text = "Run `tglm round shut x`.\n\n```sh\ntglm plan x.toml \\\n  --seed=1 --efect 2x\n```\n"
    assert list(map(mistakes, commands_in(text))) == [["--efect"], ["shut"]]


def run(script, folder):
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = subprocess.run(["/bin/sh", "-ec", script], cwd=folder, env=env, text=True, capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_tutorial_reaches_its_result(tmp_path):
    page = PAGES["docs/tutorial.md"]
    (tmp_path / "exams.toml").write_text(*blocks(page, "toml"))
    (tmp_path / "make_answers.py").write_text(*blocks(page, "python"))
    steps = [each for each in blocks(page, "sh") if not re.search("pip install|preview|console", each)]
    printed = run("".join(steps), tmp_path)
    needed = re.search(r"80% power for .*marked\) +([\d,]+)", printed)[1]
    assert 700 <= int(needed.replace(",", "")) <= 1400
    (shown,) = blocks(page, "text")
    for line in shown.splitlines()[:2]:
        assert " ".join(line.split()) in " ".join(printed.split())
    assert not re.search(r"\b(agent|shard|zCDP)", page + printed, re.I)


@pytest.mark.slow
@pytest.mark.parametrize("page", sorted(set(having("python")) - {"docs/tutorial.md", "docs/example.md"}))
def test_python_runs(page, tmp_path):
    program = "".join(each for each in blocks(PAGES[page], "python") if "Operator(" not in each)
    (tmp_path / "program.py").write_text(program)
    assert run("tglm study new sleep.toml >/dev/null; python program.py", tmp_path)


def test_the_readmes_links_lead_somewhere():
    """`make docs` checks those of the other pages."""
    links = re.findall(r"\]\((?!https:)([^)#]+)#?([^)]*)\)", PAGES["README.md"])
    assert links
    for path, anchor in links:
        assert (ROOT / path).exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", PAGES[path], re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_no_page_loads_anything_from_another_origin():
    loaded = r"!\[[^\]]*\]\(\w*:?//|<(?:script|img|iframe|link)\b|```mermaid"
    assert [page for page, text in PAGES.items() if re.search(loaded, text)] == []
