"""Programs and study files written against release 0.1.0 keep working."""

import json

import jsonschema
import pytest

from tests.formats.saved import STUDIES, recorded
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
    for what, promised in recorded(f"surface/{part}.json").items():
        facts = found.get(what)
        if facts is None:
            broken.append(f"{what} is gone")
            continue
        # What was needed may gain a default, but not the other way round.
        broken += [f"{what} lost: {f}" for f in promised if f not in facts and not f.startswith("needs ")]
        broken += [f"{what} {f}" for f in facts if f.startswith("needs ") and f not in promised]
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize(("name", "document"), recorded("studies.json").items(), ids=recorded("studies.json"))
def test_a_study_file_gives_the_same_terms(name, document):
    found = json.loads(load_study(STUDIES / name).model_dump_json())
    definitions = recorded("schemas.json")["terms"]["$defs"]
    jsonschema.validate(found, {"$ref": "#/$defs/Study", "$defs": definitions})
    assert found == document
