"""A program written against the releases, which lists the facts that such programs rely on.

Each part returns {what: facts}. Each release's own facts are recorded, and none of them may be lost.
"""

import asyncio
import csv
import inspect
import json
import os
import re
import shutil
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas
from pydantic import BaseModel
from typer.main import get_command
from typer.testing import CliRunner

import tglm_dist
from tests.formats.saved import ANSWERS, FIRST, RELEASES, SECOND, SLEEP
from tglm_dist import Agent, AsyncAgent, Fit, Operator, RefusedError, fit, glm, load_study
from tglm_dist.cli.main import app
from tglm_dist.lab.throwaway import Server, free_addresses

VISITS, SLEEP_FILE = FIRST.studies / "visits.toml", SECOND.studies / "sleep.toml"
# What a study is compiled to, which a program can reach but no page of the docs names.
_INNER = re.compile(
    r"\.(LATER_KEYS|later_keys|terms_format|cautions)$"
    r"|\.(paid|models\[\])\.(?!(name|family|formula|share|coefficient_names)$)"
)
# Their contents come and go with the noise.
_FLEETING = ("warnings", "unreliable")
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
    if value is None or path.endswith(_FLEETING):
        return {path}
    for types, kind in _KINDS.items():
        if isinstance(value, types):
            return {path, f"{path}: {kind}"}
    if isinstance(value, dict):
        parts = [(f"{path}/{key}", item) for key, item in value.items()]
    elif isinstance(value, list | tuple):
        parts = [(f"{path}[]", item) for item in value]
    elif not type(value).__module__.startswith("tglm_dist") or type(value) in above:
        # Another library's object, or one that leads back to its own kind. No release returned either.
        return {path}
    else:
        inherited = set(dir(BaseModel)) - {"model_dump", "model_dump_json"}
        names = [name for name in dir(value) if not name.startswith("_") and name not in inherited]
        names = [name for name in names if not _INNER.search(f"{path}.{name}")]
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

    def call(self, client, method, *arguments, **options):
        return self.keep(f"{type(client).__name__}.{method}", getattr(client, method)(*arguments, **options))

    def header(self, name):
        columns = next(csv.reader(Path(name).read_text("utf-8-sig").splitlines()))
        self[name] = {f"{column} at {place}" for place, column in enumerate(columns)}


def _write_table(count):
    rng = np.random.default_rng(0)
    ages, regions = rng.integers(18, 80, count), rng.choice(["north", "south", "west"], count)
    rows = zip(rng.poisson(1 + ages / 30), ages, regions, strict=True)
    Path("table.csv").write_text("visits,age,region\n" + "".join(f"{v},{a},{r}\n" for v, a, r in rows))


def _write_sleep_table(count):
    rng = np.random.default_rng(0)
    shifts, ages = rng.integers(0, 3, count), rng.integers(18, 80, count)
    table = pandas.DataFrame(
        {
            "sleep_hours": (8.5 - 0.6 * shifts + rng.normal(size=count)).round(1),
            "shift": np.array(["day", "evening", "night"])[shifts],
            "age": ages,
            "naps": np.where(rng.random(count) < 0.2, np.nan, rng.poisson(1 + shifts).clip(0, 10)),
        }
    )
    table.to_csv("sleep.csv", index=False)
    return table


def analysis():
    """Like the parts below, it works in the current folder."""
    notes = _Notes()
    _write_table(600)
    for file in sorted(file for saved in RELEASES for file in saved.studies.iterdir()):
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
    _analyse_a_questionnaire(notes)
    return notes


def _analyse_a_questionnaire(notes):
    table = _write_sleep_table(3000)
    result = notes.keep("fit, with several models", fit(SLEEP_FILE, table, seed=1))
    notes.keep("Fit.models", result.models["naps"])
    notes.keep("Fit.pay", [fit(SLEEP_FILE, table, seed=2, after=result).pay(table)])
    frames = {"to_frame": result.models["naps"].to_frame(), "conf_int": result.conf_int()}
    for name, frame in frames.items():
        notes[f"Fit.{name}"] = {f"{column} at {place}" for place, column in enumerate(frame.columns)}
    bounds, levels = {"sleep_hours": (2, 14)}, {"shift": ["day", "evening", "night"]}
    notes.keep("glm", glm("sleep_hours ~ shift", table, epsilon=2, bounds=bounds, levels=levels, seed=1))
    notes.tglm("check", SLEEP_FILE, "sleep.csv")
    notes.tglm("fit", SLEEP_FILE, "sleep.csv", "--seed", 1)
    notes.tglm("study prior", shutil.copy(VISITS, "prior.toml"), "--pilot", "table.csv", "--seed", 1)


def simulation():
    notes = _Notes()
    _write_table(200)
    notes.tglm("simulate", VISITS, "table.csv")
    notes.tglm("demo", "--agents", 2000)
    # The demo's study is an example, and may ask other questions.
    notes["tglm demo"] = {
        f for f in notes["tglm demo"] if not re.search("(coefficients|errors|intervals|models|summaries)/", f)
    }
    return notes


def operation():
    notes, addresses = _Notes(), free_addresses(4)
    notes.tglm("init", "cluster", "--address", addresses[0])
    names = ("TGLM_LISTEN", "TGLM_OPERATOR_LISTEN", "TGLM_METRICS_LISTEN", "TGLM_WEB_LISTEN")
    ports = dict(zip(names, addresses, strict=True))
    server = Server(Path("cluster").resolve(), Path("serve.log"), ports)
    os.environ.update(TGLM_DIR="cluster", TGLM_OPERATOR_ADDRESS=addresses[1])
    try:
        server.start()
        _by_command(notes)
        with Operator("cluster", address=addresses[1]) as operator:
            _by_python(notes, operator)
            _field_a_questionnaire(notes, operator)
        notes.tglm("backup", "backup")
        server.stop()
        notes.tglm("restore", "backup")
        notes.tglm("keys rotate")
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
    call = notes.call
    call(operator, "create_study", load_study(FIRST.studies / "closed-form.toml"))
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


def _field_a_questionnaire(notes, operator):
    """With what came in 0.2.0: links, a panel, a lottery, checks, summaries and the roll."""
    tglm, call = notes.tglm, notes.call
    tglm("study create", SECOND.studies / "exposure.toml")
    tglm("study archive", load_study(SECOND.studies / "exposure.toml").name)
    tglm("study create", SECOND.studies / "poisson.toml")
    tglm("study delete", load_study(SECOND.studies / "poisson.toml").name)
    tglm("study create", SLEEP_FILE)
    tglm("study update --file", SLEEP_FILE, "sleep")
    tglm("round open", "sleep")
    tglm("agents panel", "sleep")
    call(operator, "panel", "sleep", cap=30)
    (linked,) = tglm("agents invite --links", "--study", "sleep")
    tglm("agents invite --links --out links.csv", "--study", "sleep")
    tglm("agents reissue --link", linked["label"], "--study", "sleep")
    tglm("agents forget", linked["label"])
    notes.keep("Operator.forget", [operator.forget(operator.invite(["leaver"])[0].label)])

    labels = [f"{number:024x}" for number in range(40)]
    invited = call(operator, "invite", labels, link_to="sleep")
    tglm("checks sample", "sleep")
    tglm("checks sample --out sample.csv", "sleep")
    checked = next(agent.label for agent in call(operator, "sample", "sleep") if agent.label in labels)
    with Agent.enrol(invited[labels.index(checked)].invitation, "dee") as agent:
        agent.submit("sleep", SLEEP)
        with Agent.enrol(invited[labels.index(checked) - 1].invitation, "eve") as other:
            other.submit("sleep", SLEEP)
        Path("truths.csv").write_text(f"id,sleep_hours\n{checked},7\n")
        tglm("checks give", "sleep", "truths.csv")
        notes.keep("Operator.give_true_answers", [operator.give_true_answers("sleep", {checked: 7})])
        tglm("agents list", "sleep")
        tglm("agents list --out agents.csv", "sleep")
        notes.keep("Operator.agents", list(operator.agents("sleep")))
        # With so few reports, what a release leaves out is up to the noise. `analysis` has its keys.
        operator.close_round("sleep")
        call(agent, "payment", "sleep", wait=90)
    tglm("agent payment", "sleep", "--home", "dee")
    done = CliRunner().invoke(app, ["round", "result", "sleep", "--json", "--summaries", "summaries.csv"])
    Path("sleep.json").write_text(done.stdout)
    notes["Fit.load"] = {*Fit.load("sleep.json", key=operator.status().signing_key).models}
    notes["Operator.result"] = {*operator.result("sleep").summaries}
    for name in ("links.csv", "sample.csv", "agents.csv", "summaries.csv"):
        notes.header(name)
    operator.confirm_payouts(operator.export_payouts().batch)
    tglm("payouts export --format prolific")
    call(operator, "studies")


async def _report(invitation):
    async with await AsyncAgent.enrol(invitation, "bob") as agent:
        await agent.submit("visits", ANSWERS)


PARTS = {part.__name__: part for part in (signatures, commands, analysis, simulation, operation)}
