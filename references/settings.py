"""A cluster's settings, with the comments that `tglm init` writes beside them."""

from collections.abc import Iterator

from references import values
from references.markdown import prose, table
from tglm_dist.cluster.hosting.settings import Settings

_INTRODUCTION = """\
A cluster reads its settings from `settings.toml` in [its folder](../operations.md#the-clusters-folder), when
`tglm serve` starts. Restart it after a change. A variable with `TGLM_` and the key in capitals, such as
`TGLM_SHARDS`, overrides that key.

The default is what holds if the key is left out. `tglm init` writes every key, and turns the respondents'
page on for the same machine."""

_VARIABLES = {
    "TGLM_DIR": "The cluster's folder, in place of `--dir`.",
    "TGLM_OPERATOR_ADDRESS": "Where the operator's commands connect, in place of what `operator.json` says.",
    "TGLM_AGENT_HOME": "A respondent's own folder, in place of `--home`.",
    "TGLM_AGENT_ADDRESS": "Where `tglm agent` and `tglm fleet` connect, in place of the usual address.",
}


def blocks() -> Iterator[str]:
    yield "# Settings"
    yield _INTRODUCTION
    yield table(
        ("Key", "Value", "Default", "Meaning"),
        (
            (f"`{key}`", values.accepted(field), values.default(field), prose(field.description))
            for key, field in Settings.model_fields.items()
            if field.description
        ),
    )
    yield "## Variables for the commands"
    yield table(("Variable", "Meaning"), ((f"`{name}`", text) for name, text in _VARIABLES.items()))
