"""Features that the operator attests at invitation, checked against the studies that have them."""

import json
import sys
from collections.abc import Iterable

import sqlalchemy as sa
from pydantic import ConfigDict, TypeAdapter, ValidationError

from tglm_dist.errors import InputError
from tglm_dist.protocol.credentials import Attested
from tglm_dist.protocol.v1 import operator_pb2 as pb
from tglm_dist.store import studies
from tglm_dist.study.answers import read_answer
from tglm_dist.study.questions import Question, fold

# By folded name: each feature of a study that is not archived, and one such study.
Features = dict[str, dict[Question, str]]

_ATTESTED = TypeAdapter(Attested, config=ConfigDict(allow_inf_nan=False))
_LONGEST_NUMBER = -sys.float_info.max


def features(connection: sa.Connection) -> Features:
    found: Features = {}
    for name in studies.names(connection):
        stored = studies.get(connection, name)
        for question in () if stored.archived else stored.study.features:
            found.setdefault(fold(question.name), {})[question] = name
    return found


def read(invitee: pb.Invitee, known: Features) -> Attested | None:
    """A value that some study cannot read would shut the agent out of it, so it is refused now."""
    if not invitee.attested:
        return None
    try:
        attested = _ATTESTED.validate_json(invitee.attested)
    except ValidationError:
        raise InputError(f"'{invitee.label}': attest each feature as a finite number or a level") from None
    for name, value in attested.items():
        if fold(name) not in known:
            raise InputError(f"no study has a feature '{name}' to attest; create the study first")
        for question, study in known[fold(name)].items():
            try:
                read_answer(question, value)
            except InputError as error:
                raise InputError(
                    f"in the study '{study}', {error}. If that is wrong, mend it with "
                    f"`tglm study update {study} --file FILE`, or delete or archive it"
                ) from None
    return attested


def room(names: Iterable[str], known: Features) -> int:
    """The most bytes that these features take as JSON, whatever their values."""
    longest = {}
    for name in names:
        levels = [level for each in known[fold(name)] for level in (*each.choices, *(each.levels or ()))]
        longest[name] = max([_LONGEST_NUMBER, *levels], key=lambda value: len(json.dumps(value)))
    return len(json.dumps(longest))
