"""deploy/Dockerfile, built and run by Buildah, in a store of its own."""

import json

from tests.deploy import debian, files

NAME = files.compose()["services"]["gateway"]["image"]
# As in the official image, `python` and `pip` are in /usr/local, and pip may install there.
_PYTHON = """
apt-get update && apt-get install --yes --no-install-recommends python3-venv && apt-get clean
python3 -m venv /usr/local
"""


class Store:
    def __init__(self, folder):
        self._folder = folder
        self._options = ("--root", folder / "store", "--runroot", folder / "run", "--storage-driver=overlay")

    def buildah(self, *arguments):
        return debian.run("buildah", *self._options, *arguments).stdout.strip()

    def build(self):
        """On a base that stands in for the Dockerfile's, under its name. Nothing is pulled."""
        root, (base,) = debian.fresh(self._folder / "base"), set(files.Dockerfile().bases)
        debian.run("chroot", root, "sh", "-ec", _PYTHON)
        container = self.buildah("from", "scratch")
        self.buildah("add", container, root, "/")
        self.buildah("config", "--env", f"PATH={debian.ENVIRONMENT['PATH']}", container)
        self.buildah("commit", "--rm", container, base)
        return self.buildah(
            *("build", "--pull-never", "--isolation=chroot"),
            *("--file", files.DEPLOY / "Dockerfile", "--tag", NAME, files.ROOT),
        )

    def config(self):
        return json.loads(self.buildah("inspect", "--type=image", NAME))["OCIv1"]["config"]

    def run(self, script):
        """In a new container, as the image's user, with only loopback. No process outlives it."""
        container = self.buildah("from", "--pull-never", NAME)
        apart = ("unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc")
        inside = ("buildah", *self._options, "run", "--isolation=chroot", "--cap-drop=ALL", container)
        try:
            return debian.run(
                *(*apart, "sh", "-c", 'ip link set lo up && "$@"', "sh"),
                *(*inside, "bash", "-euo", "pipefail", "-c", script),
            )
        finally:
            self.buildah("rm", container)
