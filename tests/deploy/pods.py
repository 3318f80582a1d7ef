"""What the kubelet and KubeRay would do with the manifests."""

import os
import shutil
from pathlib import Path

from tests.deploy import files, visits
from tests.deploy.containers import mount


class Pod:
    def __init__(self, engine, host, template, secrets):
        self._engine, self.host, self.spec = engine, host, template["spec"]
        self.labels = template["metadata"]["labels"]
        self._volumes = {volume["name"]: self._volume(volume, secrets) for volume in self.spec["volumes"]}
        (self._main,) = self.spec["containers"]
        self.container = self._create(self._main)
        # The node's probes are exempt from policies, as is the pod's own network.
        self.prober, _ = engine.workstation(host)

    def start(self, *, waits_for=None):
        for spec in self.spec.get("initContainers", ()):
            container = self._create(spec)
            container.run(*container.command)
        if waits_for:
            # KubeRay's last init container on a worker. Some versions of it use a login shell.
            check = ("bash", "-lc", "--", f"ray health-check --address {waits_for}")
            self._engine.wait(lambda: self.container.run(*check, check=False).returncode == 0)
        self._engine.supervise(self.container)

    def passes(self, name):
        probe = self._main[name]
        if "exec" in probe:
            command = ("timeout", str(probe["timeoutSeconds"]), *probe["exec"]["command"])
            return self.container.run(*command, check=False).returncode == 0
        if "tcpSocket" in probe:
            return bool(visits.reachable(self.prober, f"{self.host.address}:{probe['tcpSocket']['port']}"))
        get = probe["httpGet"]
        return visits.answers(
            self.prober, f"http://{self.host.address}:{self.port(get['port'])}{get['path']}"
        )

    def probes(self):
        return {name: self.passes(name) for name in self._main if name.endswith("Probe")}

    def port(self, name):
        return next(port["containerPort"] for port in self._main["ports"] if port["name"] == name)

    def _create(self, spec):
        image, mounts = self._engine.image(spec["image"]), []
        assert spec["securityContext"]["readOnlyRootFilesystem"]
        for each in spec["volumeMounts"]:
            mounts += mount(self._volumes[each["name"]], each["mountPath"], writable=not each.get("readOnly"))
        if not any(each["mountPath"] == image.workdir for each in spec["volumeMounts"]):
            mounts += ["--dir", image.workdir]
        arguments = spec.get("args", [] if "command" in spec else image.command)
        return self._engine.container(
            self.host,
            image,
            mounts=mounts,
            environment={each["name"]: each["value"] for each in spec.get("env", ())},
            command=spec.get("command", image.entrypoint) + arguments,
            user=self.spec["securityContext"]["runAsUser"],
        )

    def _volume(self, volume, secrets):
        if "secret" not in volume:
            return self._engine.folder(mode=0o777)
        folder, generators = self._engine.folder(), files.kustomization()["secretGenerator"]
        (generator,) = (each for each in generators if each["name"] == volume["secret"]["secretName"])
        for name in generator["files"]:
            copy = Path(shutil.copy(secrets / name, folder))
            os.chown(copy, 0, self.spec["securityContext"]["fsGroup"])
            copy.chmod(volume["secret"]["defaultMode"])
        return folder
