"""Programs and study files written against each release keep working."""

import json
from collections import defaultdict

import jsonschema
import pytest

from tests.formats.saved import RELEASES
from tests.formats.surface import PARTS
from tglm_dist import load_study


@pytest.mark.parametrize(
    "part",
    [
        *("signatures", "commands"),
        pytest.param("analysis", marks=pytest.mark.slow),
        *(pytest.param(part, marks=pytest.mark.cluster) for part in ("simulation", "operation")),
    ],
)
def test_nothing_is_lost_and_nothing_more_is_needed(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found, broken = PARTS[part](), []
    promises = defaultdict(set)
    for saved in RELEASES:
        for what, facts in saved.recorded(f"surface/{part}.json").items():
            promises[what].update(facts)
    for what, promised in promises.items():
        facts = found.get(what)
        if facts is None:
            broken.append(f"{what} is gone")
            continue
        # What was needed may gain a default, but not the other way round.
        broken += [f"{what} lost: {f}" for f in promised if f not in facts and not f.startswith("needs ")]
        broken += [f"{what} {f}" for f in facts if f.startswith("needs ") and f not in promised]
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize(
    ("saved", "name"),
    [(saved, name) for saved in RELEASES for name in saved.recorded("studies.json")],
    ids=str,
)
def test_a_study_file_gives_the_same_terms(saved, name):
    found = json.loads(load_study(saved.studies / name).model_dump_json())
    definitions = saved.recorded("schemas.json")["terms"]["$defs"]
    jsonschema.validate(found, {"$ref": "#/$defs/Study", "$defs": definitions})
    assert found == saved.recorded("studies.json")[name]
