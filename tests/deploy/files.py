"""The files under deploy/, parsed."""

import json
import re
from collections import defaultdict
from pathlib import Path

import yaml
from dockerfile_parse import DockerfileParser

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
KUBERNETES = DEPLOY / "kubernetes"


class Dockerfile:
    def __init__(self):
        with (DEPLOY / "Dockerfile").open("rb") as file:
            parser = DockerfileParser(fileobj=file)
            self.environment, self.bases, steps = dict(parser.envs), parser.parent_images, parser.structure
        last = {step["instruction"]: step["value"] for step in steps}
        self.user, self.workdir = int(last["USER"].split(":")[0]), last["WORKDIR"]
        self.entrypoint, self.command = json.loads(last["ENTRYPOINT"]), json.loads(last["CMD"])
        copies = [step["value"] for step in steps if step["instruction"] == "COPY"]
        copies = [re.sub(r"--chmod=\d+", "", copy).split() for copy in copies if "--from" not in copy]
        # From a path in the repository to its place in the image.
        self.copies = {path: to for *paths, to in copies for path in paths}
        runs = " ".join(step["value"] for step in steps if step["instruction"] == "RUN")
        self.owned_folders = re.search(rf"install -d -o {self.user} -g \d+ ([^&]+)", runs)[1].split()


def compose():
    return yaml.safe_load((DEPLOY / "compose.yaml").read_text())


def kustomization():
    return yaml.safe_load((KUBERNETES / "kustomization.yaml").read_text())


def manifests(kind=None):
    texts = [(KUBERNETES / name).read_text() for name in kustomization()["resources"]]
    return [each for text in texts for each in yaml.safe_load_all(text) if kind in (None, each["kind"])]


def pod_templates():
    """By role: how many there are, and their template."""
    (ray,), (gateway,), (postgres,) = map(manifests, ("RayCluster", "Deployment", "StatefulSet"))
    (workers,) = ray["spec"]["workerGroupSpecs"]
    specs = {
        "postgres": postgres["spec"],
        "head": ray["spec"]["headGroupSpec"],
        "worker": workers,
        "gateway": gateway["spec"],
    }
    return {role: (spec.get("replicas", 1), spec["template"]) for role, spec in specs.items()}


def unit():
    """The last value of each key."""
    lines = (DEPLOY / "tglm.service").read_text().splitlines()
    return defaultdict(str, (line.split("=", 1) for line in lines if re.match(r"\w+=", line)))


def documented(heading):
    """The first block of commands under a heading of the manual."""
    text = (ROOT / "docs/deployment.md").read_text()
    return re.search(rf"^#+ {heading}\n.*?```sh\n(.*?)```", text, re.S | re.M)[1]
