"""A program written against release 0.1.0, which lists the facts that such programs rely on.

Each part returns {what: facts}. The release's own facts are recorded, and none of them may be lost.
"""

import asyncio
import csv
import inspect
import json
import os
import re
from decimal import Decimal
from pathlib import Path

import numpy as np
from pydantic import BaseModel
from typer.main import get_command
from typer.testing import CliRunner

import tglm_dist
from tests.formats.saved import ANSWERS, STUDIES
from tglm_dist import Agent, AsyncAgent, Operator, RefusedError, fit, load_study
from tglm_dist.cli.main import app
from tglm_dist.lab.throwaway import Server, free_addresses

VISITS = STUDIES / "visits.toml"
_KINDS = {bool: "bool", int | float: "number", str: "text", Decimal: "Decimal", np.ndarray: "array"}


def signatures():
    facts = {}
    for name in tglm_dist.__all__:
        thing = getattr(tglm_dist, name)
        facts[name] = _parameters(thing) if inspect.isfunction(thing) else set()
        if inspect.isclass(thing):
            bases = (base.__name__ for base in thing.__mro__[1:])
            facts[name] = {f"is a {base}" for base in bases if base.endswith("Error")}
            for key, method in inspect.getmembers(
                thing, lambda m: inspect.isfunction(m) or inspect.ismethod(m)
            ):
                if not key.startswith("_") or key == "__init__" or key.endswith(("enter__", "exit__")):
                    facts[f"{name}.{key}"] = _parameters(method)
    return facts


def _parameters(function):
    facts = {"awaited" if inspect.iscoroutinefunction(function) else "called"}
    for place, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        facts.add(f"takes {name}")
        if parameter.kind == parameter.POSITIONAL_OR_KEYWORD:
            facts.add(f"takes {name} at {place}")
        facts.add(
            f"needs {name}" if parameter.default is parameter.empty else f"{name} = {parameter.default!r}"
        )
    return facts


def commands(command=None, name="tglm"):
    command, facts = command or get_command(app), set()
    arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
    for parameter in command.params:
        flags = [*parameter.opts, *parameter.secondary_opts]
        for flag in [f"argument {arguments.index(parameter)}"] if parameter in arguments else flags:
            facts.add(f"takes {flag}" + " alone" * getattr(parameter, "is_flag", False))
            facts.add(f"needs {flag}" if parameter.required else f"{flag} = {parameter.default}")
            if parameter.multiple or parameter.nargs < 0:
                facts.add(f"repeats {flag}")
            if parameter.envvar:
                facts.add(f"reads {flag} from {parameter.envvar}")
    found = {name: facts}
    for word, child in getattr(command, "commands", {}).items():
        found |= commands(child, f"{name} {word}")
    return found


def shape(value, path="", above=()):
    """Every key and attribute under `value`, with its kind."""
    if value is None or path.endswith("warnings"):
        return {path}
    for types, kind in _KINDS.items():
        if isinstance(value, types):
            return {path, f"{path}: {kind}"}
    if isinstance(value, dict):
        parts = [(f"{path}/{key}", item) for key, item in value.items()]
    elif isinstance(value, list | tuple):
        parts = [(f"{path}[]", item) for item in value]
    elif not type(value).__module__.startswith("tglm_dist") or type(value) in above:
        # Another library's object, or one that leads back to its own kind. The release returned neither.
        return {path}
    else:
        inherited = set(dir(BaseModel)) - {"model_dump", "model_dump_json"}
        names = [name for name in dir(value) if not name.startswith("_") and name not in inherited]
        attributes = {name: getattr(value, name) for name in names}
        parts = [(f"{path}.{name}", item) for name, item in attributes.items() if not callable(item)]
        parts += [(f"{path}.{name}", None) for name in names if name.startswith("model_dump")]
    return {path}.union(*(shape(item, where, (*above, type(value))) for where, item in parts))


def brief(facts):
    """Without the paths that a longer one implies."""
    return sorted(
        a for a in facts if not any(b.startswith((f"{a}:", f"{a}/", f"{a}.", f"{a}[")) for b in facts)
    )


class _Notes(dict):
    def tglm(self, line, *more):
        """Runs a command with --json."""
        done = CliRunner().invoke(app, [*line.split(), *map(str, more), "--json"], catch_exceptions=False)
        assert done.exit_code == 0, done.output
        printed = json.loads(done.stdout)
        self.keep(f"tglm {line}", printed)
        return printed

    def keep(self, what, value):
        self[what] = self.get(what, set()) | shape(value) - {""}
        return value

    def header(self, name):
        columns = next(csv.reader(Path(name).read_text("utf-8-sig").splitlines()))
        self[name] = {f"{column} at {place}" for place, column in enumerate(columns)}


def _write_table(count):
    rng = np.random.default_rng(0)
    ages, regions = rng.integers(18, 80, count), rng.choice(["north", "south", "west"], count)
    rows = zip(rng.poisson(1 + ages / 30), ages, regions, strict=True)
    Path("table.csv").write_text("visits,age,region\n" + "".join(f"{v},{a},{r}\n" for v, a, r in rows))


def analysis():
    """Like the parts below, it works in the current folder."""
    notes = _Notes()
    _write_table(600)
    for file in sorted(STUDIES.iterdir()):
        notes.keep("load_study", load_study(file))
    result = notes.keep("fit", fit(VISITS, "table.csv", seed=1))
    notes.keep("Fit.predict", [result.predict({"age": [30], "region": ["west"]})])
    notes.keep("Fit.summary", [result.summary()])
    notes.tglm("study new", "new.toml", "--family", "logistic")
    notes.tglm("check", VISITS, "table.csv")
    notes.tglm("fit", VISITS, "table.csv", "--seed", 1)
    notes.tglm("plan", VISITS, "--agents", 1000, "--epsilon", 1, "--repeat", 3, "--precision", "age=0.1")
    notes.tglm("audit privacy", VISITS, "--agents", 200, "--runs", 40, "--seed", 1)
    notes.tglm("audit incentives", VISITS, "--agents", 500, "--rounds", 10)
    return notes


def simulation():
    notes = _Notes()
    _write_table(200)
    notes.tglm("simulate", VISITS, "table.csv")
    notes.tglm("demo", "--agents", 2000)
    # The demo's study is an example, and may ask other questions.
    notes["tglm demo"] = {
        f for f in notes["tglm demo"] if not re.search("(coefficients|errors|intervals)/", f)
    }
    return notes


def operation():
    notes, addresses = _Notes(), free_addresses(3)
    notes.tglm("init", "cluster", "--address", addresses[0])
    ports = dict(zip(("TGLM_LISTEN", "TGLM_OPERATOR_LISTEN", "TGLM_METRICS_LISTEN"), addresses, strict=True))
    server = Server(Path("cluster").resolve(), Path("serve.log"), ports)
    os.environ.update(TGLM_DIR="cluster", TGLM_OPERATOR_ADDRESS=addresses[1])
    try:
        server.start()
        _by_command(notes)
        with Operator("cluster", address=addresses[1]) as operator:
            _by_python(notes, operator)
        notes.tglm("backup", "backup")
        server.stop()
        notes.tglm("restore", "backup")
    finally:
        server.stop()
        del os.environ["TGLM_DIR"], os.environ["TGLM_OPERATOR_ADDRESS"]
    return notes


def _by_command(notes):
    tglm, answers = notes.tglm, [f"{name}={value}" for name, value in ANSWERS.items()]
    tglm("study create", VISITS)
    tglm("study update", "visits", "--budget", 200_000)
    tglm("round open", "visits")
    tglm("round cancel", "visits")
    tglm("round open", "visits")
    (invited,) = tglm("agents invite")
    tglm("agents invite --out invited.csv", "--count", 2)
    notes.header("invited.csv")
    tglm("agents revoke", invited["label"])
    tglm("agent enrol", tglm("agents reissue", invited["label"])["invitation"])
    tglm("agent submit", "visits", *answers)
    tglm("agent withdraw", "visits")
    tglm("agent submit", "visits", *answers)
    tglm("status")
    tglm("fleet", "visits", "--agents", 200, "--processes", 1, "--close")
    for line in ("round close", "round status", "round list", "round report", "study show", "agent payment"):
        tglm(line, "visits")
    Path("release.json").write_text(json.dumps(tglm("round result", "visits", "--csv", "result.csv")))
    notes.header("result.csv")
    tglm("round verify", "release.json")
    tglm("payouts confirm", tglm("payouts export")["batch"])
    notes.header("payouts-1.csv")
    for line in ("study list", "agent account", "ledger verify", "certs renew"):
        tglm(line)


def _by_python(notes, operator):
    def call(client, method, *arguments, **options):
        return notes.keep(f"{type(client).__name__}.{method}", getattr(client, method)(*arguments, **options))

    call(operator, "create_study", load_study(STUDIES / "closed-form.toml"))
    call(operator, "update_study", "visits", budget="300000", paused=False)
    call(operator, "open_round", "paper")
    call(operator, "cancel_round", "paper")
    operator.open_round("visits")
    invited = [*call(operator, "invite", {"ann": {"region": "south"}}), *operator.invite(1)]
    with Agent.enrol(invited[0].invitation, "ann") as agent:
        call(agent, "submit", call(agent, "terms", "visits"), ANSWERS)
        notes.keep("Agent.withdraw", [agent.withdraw("visits"), agent.agent_id])
        agent.submit("visits", ANSWERS)
        asyncio.run(_report(invited[1].invitation))
        call(operator, "close_round", "visits")
        call(agent, "payment", "visits", wait=90)
        call(agent, "account")
        notes.keep("Agent.watch", next(agent.watch()))
    try:
        operator.cancel_round("visits")
    except RefusedError as error:
        notes["RefusedError"] = {error.reason}
    for method in ("study", "round", "rounds", "release", "export_release"):
        call(operator, method, "visits")
    for method in ("export_payouts", "verify_ledger", "status"):
        call(operator, method)
    call(operator, "reissue", "ann")


async def _report(invitation):
    async with await AsyncAgent.enrol(invitation, "bob") as agent:
        await agent.submit("visits", ANSWERS)


PARTS = {part.__name__: part for part in (signatures, commands, analysis, simulation, operation)}
