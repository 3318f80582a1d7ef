"""The reference pages say what the code does now."""

import re
import tomllib

import pytest

import references
from tests.manual.pages import PAGES, ROOT
from tglm_dist.cluster.hosting.settings import Settings
from tglm_dist.study.kinds import KINDS
from tglm_dist.study.long_form import ShortForm
from tglm_dist.study.model_terms import ModelTerms
from tglm_dist.study.study import Study
from tglm_dist.study.terms import PaymentTerms, PrivacyTerms, RoundTerms


def test_they_are_current():
    written = {path: path.read_text(encoding="utf-8") for path in references.FOLDER.iterdir()}
    assert written == references.pages(), "run `make references`"


@pytest.mark.parametrize(
    "table", [Study, ShortForm, ModelTerms, PrivacyTerms, PaymentTerms, RoundTerms, *KINDS]
)
def test_no_key_of_the_study_file_is_left_out(table):
    listed = re.findall(r"^(?:\||##) `\[*(\w+)\]*`", PAGES["docs/reference/study-file.md"], re.M)
    assert {field.alias or key for key, field in table.model_fields.items()} <= set(listed)


def test_no_setting_or_variable_is_left_out():
    listed = set(re.findall(r"^\| `(\w+)`", PAGES["docs/reference/settings.md"], re.M))
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "tglm_dist").rglob("*.py"))
    variables = set(re.findall(r'(?:environ\.get\(|envvar=)"(TGLM_\w+)"', source))
    assert listed == variables | Settings.model_fields.keys() - {"format"}


def test_the_citation_has_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
    assert set(re.findall(r"Version ([\d.]+)", PAGES["docs/citing.md"])) == {version}
