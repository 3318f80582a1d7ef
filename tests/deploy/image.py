"""deploy/Dockerfile, built by Buildah and run by Podman, in a store of their own."""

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

    def podman(self, *arguments, **options):
        own = ("--tmpdir", self._folder / "tmp", "--events-backend=none", "--cgroup-manager=cgroupfs")
        return debian.run("podman", *self._options, *own, *arguments, **options)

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
