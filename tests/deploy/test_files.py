"""What the files must say, and say alike, that no schema knows."""

import os
import re
import resource
import shutil
import subprocess
from importlib.metadata import version

import pytest

from tests.deploy import files
from tests.deploy.containers import PROGRAMS
from tglm_dist.cluster.hosting.folder import Folder
from tglm_dist.cluster.hosting.launcher import quiet_environment
from tglm_dist.cluster.hosting.limits import MALLOC


def test_the_image_is_as_quiet_as_the_launcher(tmp_path):
    dockerfile, wanted = files.Dockerfile(), quiet_environment(tmp_path, loopback=False)
    del wanted["HOME"], wanted["PYTHONUSERBASE"]
    wanted |= {name: str(value) for name, (_, value) in MALLOC.items()}
    assert wanted.items() <= dockerfile.environment.items()
    (home,) = (source for source, to in dockerfile.copies.items() if to == dockerfile.environment["HOME"])
    assert os.listdir(files.ROOT / home) == os.listdir(tmp_path)


def test_a_build_is_sent_only_what_it_copies():
    allowed = re.findall(r"^!(.*)", (files.ROOT / ".dockerignore").read_text(), re.M)
    assert set(allowed) == set(files.Dockerfile().copies)


def test_images_name_this_version_and_no_registry():
    pods = [template["spec"] for _, template in files.pod_templates().values()]
    containers = [each for pod in pods for each in pod["containers"] + pod.get("initContainers", [])]
    images = {each["image"] for each in [*containers, *files.compose()["services"].values()]}
    (renamed,) = files.kustomization()["images"]
    images |= {f"{renamed['newName']}:{renamed['newTag']}", *files.Dockerfile().bases}
    assert {image for image in images if "tglm" in image} == {f"tglm-dist:{version('tglm-dist')}"}
    assert not [image for image in images if "/" in image]


def test_kuberay_is_told_to_run_our_commands_and_probes():
    (ray,) = files.manifests("RayCluster")
    assert ray["metadata"]["annotations"]["ray.io/overwrite-container-cmd"] == "true"
    assert ray["spec"]["rayVersion"].split(".")[:2] == version("ray").split(".")[:2]
    for role in ("head", "worker"):
        (container,) = files.pod_templates()[role][1]["spec"]["containers"]
        # It adds its own for either that is missing, and those would never pass.
        assert {"livenessProbe", "readinessProbe"} <= container.keys()


@pytest.mark.parametrize("role", files.pod_templates())
def test_a_pod_meets_the_restricted_standard_that_its_namespace_enforces(role):
    pod = files.pod_templates()[role][1]["spec"]
    assert pod["securityContext"]["runAsNonRoot"] and pod["securityContext"]["runAsUser"] > 0
    assert pod["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
    assert all(volume.keys() & {"secret", "emptyDir"} for volume in pod["volumes"])
    for container in pod["containers"] + pod.get("initContainers", []):
        assert container["securityContext"]["allowPrivilegeEscalation"] is False
        assert container["securityContext"]["capabilities"] == {"drop": ["ALL"]}


def test_compose_publishes_only_the_agents_port_beyond_loopback():
    compose = files.compose()
    ports = [port for service in compose["services"].values() for port in service.get("ports", ())]
    assert [port for port in ports if not port.startswith("127.0.0.1:")] == ["7440:7440"]
    routed = {name for name, network in compose["networks"].items() if not network.get("internal")}
    for name, service in compose["services"].items():
        if service.get("network_mode") != "none":
            assert bool(routed & set(service["networks"])) == (name == "gateway")


@pytest.fixture
def make_secrets(tmp_path):
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    command = [files.DEPLOY / "bin/tglm-secrets", tmp_path / "my secrets"]
    environment = {"PATH": f"{PROGRAMS}:{os.environ['PATH']}"}
    return lambda *arguments: subprocess.run(
        [*command, *arguments], env=environment, capture_output=True, text=True
    )


def test_secrets_are_private_unprinted_and_never_replaced(make_secrets, tmp_path):
    made, folder = make_secrets("study.example.org:7440"), tmp_path / "my secrets"
    assert made.returncode == 0, made.stderr
    password = (folder / "postgres/password").read_text()
    assert Folder(folder / "cluster").database_url == f"postgresql://tglm:{password}@postgres/tglm"
    assert password not in made.stdout + made.stderr
    assert folder.stat().st_mode & 0o077 == 0

    def contents():
        return {path: path.read_bytes() for path in folder.glob("*/*")}

    before, again = contents(), make_secrets("study.example.org:7440")
    assert again.returncode == 1 and "must not be overwritten" in again.stderr
    assert contents() == before


def test_a_bad_address_leaves_no_secrets_behind(make_secrets, tmp_path):
    refused = make_secrets("no-port")
    assert refused.returncode == 1 and "HOST:PORT" in refused.stderr
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize("role", ["head", "worker"])
def test_ray_pods_get_many_files_and_dump_no_core(role, tmp_path):
    (container,) = files.pod_templates()[role][1]["spec"]["containers"]
    (tmp_path / "ray").write_text(
        '#!/bin/sh\necho "$1" $(ulimit -n) $(ulimit -c) $(cat /proc/self/coredump_filter)\n'
    )
    (tmp_path / "ray").chmod(0o755)
    command = container["command"][container["command"].index("--") + 1 :]
    printed = subprocess.check_output(
        ["sh", "-c", 'ulimit -S -n 1024; exec "$@"', "sh", *command],
        env={"PATH": f"{tmp_path}:{files.DEPLOY / 'bin'}:{os.environ['PATH']}"},
        text=True,
    )
    verb, open_files, core, dumped = printed.split()
    assert (verb, int(core), int(dumped, 16)) == ("start", 0, 0)
    assert int(open_files) >= min(65536, resource.getrlimit(resource.RLIMIT_NOFILE)[1])
