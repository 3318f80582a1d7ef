"""Each file passes its validator, and a broken copy does not."""

import re
import shutil
import subprocess
from pathlib import Path

import jsonschema
import kubernetes_validate
import pytest
import yaml

from tests.deploy.containers import PROGRAMS
from tests.deploy.files import DEPLOY, KUBERNETES, kustomization

KUBERNETES_VERSION = "1.32"
RAY_CLUSTER = yaml.safe_load(Path(__file__).with_name("raycluster.schema.yaml").read_text())


def complaints(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    return done.stdout + done.stderr if done.returncode else ""


def hadolint(path):
    return complaints(PROGRAMS / "hadolint", path)


def compose_schema(path):
    return complaints(PROGRAMS / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", path)


def systemd(path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd-analyze is not installed")
    path.write_text(path.read_text().replace("/opt/tglm/bin", str(PROGRAMS)))
    # It only warns of a key that it does not know.
    verified = subprocess.run(["systemd-analyze", "verify", path], capture_output=True, text=True)
    ours = "\n".join(line for line in verified.stderr.splitlines() if path.name in line)
    assert ours or not verified.returncode, verified.stderr
    return ours or complaints("systemd-analyze", "security", "--offline=true", "--threshold=20", path)


def kubernetes_schemas(path):
    try:
        for manifest in yaml.safe_load_all(path.read_text()):
            for part in in_kubernetes_types(manifest):
                kubernetes_validate.validate(part, KUBERNETES_VERSION, strict=True)
    except jsonschema.ValidationError as error:
        return error.message
    return ""


def in_kubernetes_types(manifest):
    if manifest["kind"] != "RayCluster":
        return [manifest]
    jsonschema.validate(manifest, RAY_CLUSTER)
    groups = [manifest["spec"]["headGroupSpec"], *manifest["spec"]["workerGroupSpecs"]]
    common = {"apiVersion": "v1", "kind": "PodTemplate", "metadata": manifest["metadata"]}
    return [common | {"template": group["template"]} for group in groups]


FILES = {
    "Dockerfile": hadolint,
    "compose.yaml": compose_schema,
    "compose.web.yaml": compose_schema,
    "kubernetes/web/ingress.yaml": kubernetes_schemas,
    "tglm.service": systemd,
    **{f"kubernetes/{name}": kubernetes_schemas for name in kustomization()["resources"]},
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_is_valid(name, tmp_path):
    assert FILES[name](Path(shutil.copy(DEPLOY / name, tmp_path))) == ""


@pytest.mark.parametrize(
    ("name", "right", "wrong", "complaint"),
    [
        ("Dockerfile", "USER 10001:10001", "USER root", "DL3002"),
        ("compose.yaml", "stop_grace_period", "stop_grace", "stop_grace"),
        ("tglm.service", "KillMode=", "KilMode=", "KilMode"),
        ("tglm.service", "CapabilityBoundingSet=\n", "", "exposure level"),
        ("kubernetes/gateway.yaml", "readinessProbe", "readyProbe", "readyProbe"),
        ("kubernetes/network-policy.yaml", "- from:", "- form:", "form"),
        ("kubernetes/ray.yaml", "groupName", "name", "groupName|name"),
        ("kubernetes/ray.yaml", "replicas: 2", "replicas: two", "two"),
        ("kubernetes/ray.yaml", "initContainers", "initContainer", "initContainer"),
    ],
)
def test_a_broken_copy_is_not(name, right, wrong, complaint, tmp_path):
    copy = tmp_path / Path(name).name
    copy.write_text((DEPLOY / name).read_text().replace(right, wrong))
    assert re.search(complaint, FILES[name](copy))


def test_no_manifest_is_left_out():
    found = {path.name for path in KUBERNETES.glob("*.yaml")}
    assert found == {"kustomization.yaml", *kustomization()["resources"]}
