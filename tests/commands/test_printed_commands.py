"""A command that tglm suggests has to work when it is pasted."""

import ast
import re
import shlex
from pathlib import Path

import typer

import tglm_dist
from tests.rig.cluster import tglm
from tests.rig.studies import make_rows
from tglm_dist.cli.main import app


def messages():
    """Every string in the source but docstrings and patterns, with 1 for each value that is filled in."""
    for file in Path(tglm_dist.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(file.read_text())))
        skipped = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
        skipped |= {id(part) for node in nodes if isinstance(node, ast.JoinedStr) for part in node.values}
        calls = (node for node in nodes if isinstance(node, ast.Call))
        patterns = {id(call.args[0]) for call in calls if ast.unparse(call.func) == "re.compile"}
        for node in (node for node in nodes if id(node) not in patterns):
            if isinstance(node, ast.JoinedStr):
                yield "".join(part.value if isinstance(part, ast.Constant) else "1" for part in node.values)
            elif isinstance(node, ast.Constant) and isinstance(node.value, str) and id(node) not in skipped:
                yield node.value


def test_each_command_in_a_message_exists_and_has_its_study():
    mentioned = [
        (text[: found.start()], found[1])
        for text in messages()
        for found in re.finditer("`tglm ([^`]+)`", text)
    ]
    assert len(mentioned) > 40
    for before, line in mentioned:
        command, words = typer.main.get_command(app), shlex.split(line)
        while words and hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        assert {word for word in words if word.startswith("--")} <= {
            o for p in command.params for o in p.opts
        }
        # Elsewhere a command is only named, as in "stop `tglm serve`" or "a file made by `tglm backup`".
        is_advice = re.search(r"\b(run|see|use|it with|one with) $", before, re.IGNORECASE)
        if is_advice:
            assert not hasattr(command, "commands"), before + line
            given = [word for at, word in enumerate(words) if not words[max(at - 1, 0)].startswith("--")]
            assert len(given) >= sum(p.required for p in command.params), before + line


def test_next_steps_run_as_they_are_printed(cluster, tmp_path):
    def next_step(*arguments):
        printed = tglm(*arguments, cwd=tmp_path).stdout
        return shlex.split(re.search(r"(?:: |`)tglm ([^`\n]+)", printed)[1])

    def paste(words):
        return tglm(*words, cwd=tmp_path).stdout

    there, file = ("--dir", cluster.server.folder), tmp_path / "my study.toml"
    assert "questions" in paste(next_step("study", "new", file)).lower()
    file.write_text(
        'name = "pasted"\nfamily = "poisson"\nresponse = {name = "visits", min = 0, max = 20}\n'
        'features = [{name = "age", min = 18, max = 80}]\nprivacy = {epsilon = 1, delta = 1e-6}\n'
        'payment = {currency = "USD", min = 0.5, max = 2}\nrounds = {min_reports = 2}\n'
    )
    assert "collecting" in paste(next_step("study", "create", file, *there))
    cluster.agent(home := tmp_path / "my home").close()
    asking = next_step("agent", "submit", "pasted", "visits=3", "age=40", "--home", home)
    cluster.report("pasted", make_rows(50)[:, :2])
    cluster.operator.close_round("pasted")
    assert re.search(r"\b\d\.\d\d USD", paste(asking))
    assert "marked as paid" in paste(next_step("payouts", "export", *there))
