"""Telling from its content which tool a file comes from."""

import csv
import io
import json
import warnings
import zipfile
from typing import Any

from pyxform.xls2json_backends import get_xlsform

from tglm_dist.errors import InputError
from tglm_dist.importing.draft import MAX_FIELDS, Draft
from tglm_dist.importing.qualtrics import read_qualtrics
from tglm_dist.importing.redcap import columns_of, read_redcap
from tglm_dist.importing.xlsform import read_xlsform
from tglm_dist.study.decoding import encoding_of, is_undecoded, latin_readings

MAX_FORM_BYTES = 20 * 2**20
MAX_UNPACKED_BYTES = 100 * 2**20
_HEADER_LINES = 20
_KINDS = "give a Qualtrics .qsf, a REDCap data dictionary (.csv) or an XLSForm (.xlsx)"


def read_form(content: bytes, name: str) -> Draft:
    if len(content) > MAX_FORM_BYTES:
        raise InputError(
            f"{name} is over the limit for a form, {MAX_FORM_BYTES >> 20} MiB; remove a part of it"
        )
    try:
        draft = _read(content, name)
    except InputError:
        raise
    except (LookupError, TypeError, AttributeError, ValueError, RecursionError, csv.Error):
        raise InputError(f"{name} is damaged, or not as its tool writes it; export it again") from None
    _check_count(len(draft.fields), name)
    return draft


def _check_count(count: int, name: str) -> None:
    if count > MAX_FIELDS:
        raise InputError(f"{name} is over the limit of {MAX_FIELDS:,} fields; remove a part of it")


def _read(content: bytes, name: str) -> Draft:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook(content, name)
    text, is_guessed = _decoded(content, name)
    if text.lstrip().startswith("{"):
        survey = json.loads(text, strict=False)
        if "SurveyElements" not in survey:
            raise InputError(
                f"{name} is JSON, but no .qsf; in Qualtrics choose Tools, Import/Export, Export survey"
            )
        _check_count(len(survey["SurveyElements"]), name)
        draft = read_qualtrics(survey)
    else:
        draft = _dictionary(text, name)
    if is_guessed:
        draft.changes.append((name, "It is not UTF-8, and was read as Western European. Check its accents."))
    return draft


def _decoded(content: bytes, name: str) -> tuple[str, bool]:
    encoding = encoding_of(content[:4096])
    text = content.decode(encoding, "surrogateescape" if encoding.startswith("utf-8") else "strict")
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if not is_undecoded(text):
        return text, False
    if not (western := latin_readings(text).get("cp1252")):
        raise InputError(f"{name} is not UTF-8 text; {_KINDS}, and save text as UTF-8")
    return western, True


def _dictionary(text: str, name: str) -> Draft:
    lines = io.StringIO(text.replace("\r\r\n", "\n"), newline=None).readlines()
    for at, first in enumerate(lines[:_HEADER_LINES]):
        for delimiter in ",;\t|":
            if columns_of(next(csv.reader([first[:10_000]], delimiter=delimiter), [])):
                table = list(csv.reader(lines[at:], delimiter=delimiter, skipinitialspace=True))
                _check_count(sum(map(any, table)), name)
                return read_redcap(table, name)
    raise InputError(f"{name} is no questionnaire that tglm knows; {_KINDS}, and not a table of answers")


def _workbook(content: bytes, name: str) -> Draft:
    # Its readers fail in many ways on a damaged file.
    try:
        is_zip = content.startswith(b"PK")
        if is_zip:
            archive = zipfile.ZipFile(io.BytesIO(content))
            if sum(each.file_size for each in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{name}: the limit is {MAX_UNPACKED_BYTES >> 20} MiB once unpacked; remove a sheet"
                )
            if "instrument.csv" in archive.namelist():
                # One instrument, as REDCap's designer downloads it.
                return _dictionary(_decoded(archive.read("instrument.csv"), name)[0], name)
        with warnings.catch_warnings(action="ignore"):
            book: Any = get_xlsform(content, ".xlsx" if is_zip else ".xls")
    except InputError:
        raise
    except Exception:
        raise InputError(f"{name} is damaged, or is no workbook; {_KINDS}") from None
    if not book.survey:
        raise InputError(f"{name} has no sheet named survey, with questions in it; {_KINDS}")
    _check_count(sum(map(bool, book.survey)), name)
    if columns_of(header := list(book.survey_header[0])):
        return read_redcap([header, *([row.get(title, "") for title in header] for row in book.survey)], name)
    return read_xlsform(book, name)
