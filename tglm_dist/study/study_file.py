"""Reading a study: from the TOML file that people write, or from the JSON that travels to the cluster."""

import json
import logging
import re
import tomllib
import unicodedata
from collections.abc import Sequence
from os import PathLike, fsdecode
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from tglm_dist.errors import InputError
from tglm_dist.study import pictures
from tglm_dist.study.decoding import encoding_of, is_undecoded, latin_readings
from tglm_dist.study.mistakes import Mistake, explain
from tglm_dist.study.reach import check_reachable
from tglm_dist.study.study import Study

MAX_STUDY_BYTES = 2 * 2**20
_MISTAKES_SHOWN = 10

# What a line that TOML refuses most often needs.
_SYNTAX_FIXES = {
    r"[“”‘’„]": 'use straight quotation marks (")',
    r"=\s*-?[\d.]+,\d": "write a number with a decimal point and no commas, such as 0.5 or 500000",
    r"=\s*-?\.\d": "write a 0 before the decimal point",
    r"=\s*(TRUE|True|FALSE|False)\b": "write true and false in lower case",
    r"^\s*\[(features|questions|models)\]": "write this name with two brackets, above each one",
    r"^```": "remove the ``` lines around the study",
    r"^\s*\w+\s*:": "write key = value",
    r"=\s*\[?\s*[^\W\d]|=\s*\d+[a-z]\b": "put text in quotation marks",
}

_log = logging.getLogger(__name__)


class StudyError(InputError):
    """A study that is refused for what its keys say."""

    mistakes: Sequence[Mistake] = ()


def load_study(path: str | PathLike[str]) -> Study:
    """Reads and checks a study file. A mistake raises an `InputError` with its line and the fix."""
    name = fsdecode(path)
    return study_from_toml(read_text(name), name)


def read_text(name: str) -> str:
    """A study file in any encoding, with plain line ends."""
    try:
        with open(name, "rb") as file:
            content = file.read(MAX_STUDY_BYTES + 1)
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}; `tglm study new` writes a study file") from None
    if name.lower().endswith((".csv", ".tsv", ".xlsx")):
        raise InputError(f"{name} is a table; give the study file (.toml) before the data")
    _check_size(len(content), name)
    return _decode(content, name)


def keys_from_toml(text: str, name: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(_syntax_error(error, text, name)) from None


def study_from_toml(text: str, name: str) -> Study:
    """`name` is the path of its file, beside which its pictures are."""
    if not (unverified := keys_from_toml(text, name)):
        raise InputError(f"{name} is empty; `tglm study new` writes a study file to start from")
    study = study_from_keys(unverified, name, text)
    try:
        return study.model_copy(update={"pictures": pictures.read(study.picture_names, Path(name).parent)})
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def as_study(study: Study | str | PathLike[str]) -> Study:
    if isinstance(study, str | PathLike):
        return load_study(study)
    if not isinstance(study, Study):
        raise InputError("the study is the path of a study file, or what load_study returns")
    return study


def study_from_json(text: str | bytes) -> Study:
    """A study as `Study.model_dump_json` writes it, or with the same keys as the file."""
    _check_size(len(text), "the study")
    try:
        unverified = json.loads(text, object_pairs_hook=_without_repeats)
        # Refuses lone surrogates, which no message could quote.
        json.dumps(unverified, ensure_ascii=False).encode()
    except InputError:
        raise
    except (ValueError, RecursionError):
        raise InputError("the study is not valid JSON; send one object with the study file's keys") from None
    if not isinstance(unverified, dict):
        raise InputError("the study is not a JSON object; send one with the study file's keys")
    return study_from_keys(unverified, "the study")


def _check_size(size: int, name: str) -> None:
    if size > MAX_STUDY_BYTES:
        raise InputError(f"{name} is over the limit for a study, {MAX_STUDY_BYTES // 1024:,} KiB; shorten it")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Parsers differ on which of two equal keys counts, and the terms must read the same to all."""
    table = dict(pairs)
    if len(table) < len(pairs):
        raise InputError("the study has a key twice in one object; keep one")
    return table


def _decode(content: bytes, name: str) -> str:
    encoding = encoding_of(content)
    try:
        text = content.decode(encoding, "surrogateescape" if encoding.startswith("utf-8") else "strict")
    except UnicodeError:
        raise InputError(f"{name} is not valid {encoding} text; save it again as UTF-8") from None
    lines = re.split(r"\r*\n|\r", text.rstrip("\x1a").replace("\ufeff", ""))
    return "\n".join(_decode_line(line, f"{name}, line {number}") for number, line in enumerate(lines, 1))


def _decode_line(line: str, where: str) -> str:
    if is_undecoded(line):
        if not is_undecoded(_before_comment(line)):
            return _decode_line(_before_comment(line), where)
        spellings = latin_readings(_before_comment(line))
        if "cp1252" not in spellings:
            raise InputError(f"{where}: this is not UTF-8, and its code page is unclear; save it as UTF-8")
        line = spellings["cp1252"]
        if len(set(spellings.values())) > 1:
            _log.warning(
                "%s is not UTF-8, and was read as %r. If that is wrong, save it as UTF-8.", where, line
            )
    # Text copied from a web page has no-break spaces, which look like any other.
    return unicodedata.normalize("NFC", line).replace("\u00a0", " ")


def _before_comment(line: str) -> str:
    match = re.match(r"""((?:[^"'#]|"(?:[^"\\]|\\.)*"|'[^']*')*)#""", line)
    return match[1] if match else line


def _syntax_error(error: Exception, text: str, name: str) -> str:
    cause, _, place = str(error).partition(" (at ")
    if not isinstance(error, tomllib.TOMLDecodeError):
        cause = "a value is too long or too deeply nested"
    if not (at := re.match(r"line (\d+), column (\d+)", place)):
        return f"{name} is not valid TOML: {cause}; check that every quotation mark and bracket is closed"
    line = _before_comment(text.split("\n")[int(at[1]) - 1])
    fix = next((fix for pattern, fix in _SYNTAX_FIXES.items() if re.search(pattern, line)), "mend this line")
    if re.search("twice|overwrite", cause):
        fix = "give each key once; write [[questions]], [[models]] and [[features]] with two brackets"
    return f"{name}, line {at[1]}, column {at[2]}: not valid TOML ({cause}); {fix}"


def study_from_keys(unverified: dict[str, Any], name: str, text: str = "") -> Study:
    """`name` is for errors, and `text` is the TOML in which to find their lines."""
    listed = unverified.get("models")
    models = [model for model in listed if isinstance(model, dict)] if isinstance(listed, list) else []
    for model in models:
        # Only the formula counts, so that what is fitted is what people read.
        model.pop("compiled", None)
    for table, key in [(unverified, "mechanism"), *((each, "family") for each in (unverified, *models))]:
        if isinstance(choice := table.get(key), str):
            table[key] = choice.strip().lower()
    if isinstance(payment := unverified.get("payment"), dict) and isinstance(payment.get("currency"), str):
        payment["currency"] = payment["currency"].strip().upper()
    try:
        study = Study.model_validate(unverified)
        check_reachable(study.elements, study.models)
        # As it travels, with its models compiled.
        _check_size(len(study.model_dump_json().encode()), name)
        return study
    except ValidationError as error:
        found = explain(error, unverified, text)
    mistakes = [
        f"{name}{f', line {each.line}' if each.line else ''}: {each.subject}{each.problem}" for each in found
    ]
    if len(mistakes) > _MISTAKES_SHOWN:
        mistakes[_MISTAKES_SHOWN:] = [f"and {len(mistakes) - _MISTAKES_SHOWN:,} more"]
    refusal = StudyError("\n".join(mistakes))
    refusal.mistakes = found
    raise refusal
