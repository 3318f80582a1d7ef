"""Every command, with the words of its `--help`."""

from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

import typer

from references.markdown import listed, number, prose, span, table
from tglm_dist.cli.main import app

_INTRODUCTION = """\
This page lists every command and option. `tglm COMMAND --help` prints the same in a terminal, and
`tglm --version` prints the version. A command that fails says why on stderr, and exits with a status other
than 0.

The commands that operate a cluster need its folder. Give it with `--dir`, or once with
`export TGLM_DIR=FOLDER`. In the names of commands and options, an *agent* is a respondent."""


def blocks() -> Iterator[str]:
    commands = dict(_leaves("tglm", typer.main.get_command(app)))
    yield "# Commands"
    yield _INTRODUCTION
    yield table(
        ("Command", "What it does"),
        (
            (f"[`{name}`](#{name.replace(' ', '-')})", prose(command.help).split("\n")[0])
            for name, command in commands.items()
        ),
    )
    for name, command in commands.items():
        shown = [each for each in command.params if not each.hidden]
        arguments = [_written(each) for each in shown if each.required or not _is_option(each)]
        yield f"## {name}"
        yield prose(command.help)
        yield f"```text\n{' '.join([name, *arguments, '[OPTIONS]'])}\n```"
        yield table(("Argument", "Meaning"), ((f"`{_written(each)}`", _meaning(each)) for each in shown))


def _leaves(name: str, command: Any) -> Iterator[tuple[str, Any]]:
    if not hasattr(command, "commands"):
        yield name, command
        return
    for word, inner in command.commands.items():
        if not inner.hidden:
            yield from _leaves(f"{name} {word}", inner)


def _is_option(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "option")


def _written(parameter: Any) -> str:
    if not _is_option(parameter):
        name = parameter.metavar or parameter.name.upper()
        return name if parameter.required or name.startswith("[") else f"[{name}]"
    names = ", ".join([*parameter.opts, *parameter.secondary_opts])
    if parameter.is_flag:
        return names
    kind = parameter.type_descriptor.annotation
    return f"{names} {parameter.metavar or ('N' if kind is int else parameter.name.upper())}"


def _meaning(parameter: Any) -> str:
    sentences = [prose(parameter.help)]
    if get_origin(kind := parameter.type_descriptor.annotation) is Literal:
        sentences.append(f"It is {listed(f'`{each}`' for each in get_args(kind))}.")
    if parameter.min is not None and parameter.max is not None:
        sentences.append(f"It runs from {span(parameter.min, parameter.max)}.")
    if parameter.required and _is_option(parameter):
        sentences.append("Required.")
    value = parameter.default
    is_said = "default" in parameter.help or not parameter.show_default
    if not is_said and not isinstance(value, bool | None) and value not in ("", (), []):
        sentences.append(f"The default is `{number(value) if isinstance(value, float) else value}`.")
    if parameter.envvar:
        sentences.append(f"`{parameter.envvar}` also sets it.")
    return " ".join(sentences)
