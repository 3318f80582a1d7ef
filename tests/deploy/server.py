"""A fresh Debian server: a folder from debootstrap, booted by systemd-nspawn with only loopback."""

import json
import shutil
import signal
import subprocess

import psutil

from tests.deploy import debian, files
from tests.deploy.network import PUBLIC_NAME
from tests.rig.waiting import eventually
from tglm_dist.cluster.hosting import certificates
from tglm_dist.lab.throwaway import start_child

AUTHORITY = "https://localhost:14000/dir"
_PEBBLE = """[Service]
Environment=PEBBLE_VA_NOSLEEP=1 PEBBLE_WFE_NONCEREJECT=0
ExecStart=/usr/bin/pebble -config /srv/pebble.json
"""
# Pebble makes a new root at each start, and browsers would have had it all along.
_TRUST = """
python3 -c 'import urllib.request as u; print(u.urlopen("https://localhost:15000/roots/0").read().decode())' \
  >/usr/local/share/ca-certificates/pebble.crt && update-ca-certificates
"""


def pebble_settings(pem, *, listen, management, http_port, tls_port, seconds):
    addresses = {"listenAddress": listen, "managementListenAddress": management}
    ports = {"httpPort": http_port, "tlsPort": tls_port}
    tls = {"certificate": str(pem), "privateKey": str(pem), "certificateValidityPeriod": seconds}
    return json.dumps({"pebble": addresses | ports | tls})


class Server:
    def __init__(self, folder):
        self.root, self.log, self._process = debian.fresh(folder / "root"), folder / "boot.log", None
        self._nspawn = [shutil.which("systemd-nspawn"), "--quiet", "--register=no", "--keep-unit"]
        self._nspawn += [
            "--link-journal=no",
            "--resolv-conf=off",
            "--timezone=off",
            f"--directory={self.root}",
        ]
        # What any provider's image has, and the authority.
        self.before_boot(
            "apt-get update && apt-get install -y --no-install-recommends systemd-sysv dbus pebble"
        )
        self.before_boot("rm -r /var/lib/apt/lists")

    def before_boot(self, script):
        """With this machine's network, for packages. No service starts here, and so no Ray."""
        options = ("--pipe", "--chdir=/root", "--setenv=DEBIAN_FRONTEND=noninteractive")
        return debian.run(*self._nspawn, *options, "sh", "-ec", script)

    def offer_this_checkout(self, path):
        """As a repository, with whatever is not yet committed."""
        listed = debian.run("git", "-C", files.ROOT, "ls-files", "-zco", "--exclude-standard").stdout
        for name in filter(None, listed.split("\0")):
            if (source := files.ROOT / name).exists():
                (copy := self.root / path.lstrip("/") / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(source, copy, follow_symlinks=False)
        git = ("git", "-C", self.root / path.lstrip("/"), "-c", "user.name=test", "-c", "user.email=")
        for words in (["init"], ["add", "."], ["commit", "--message=test"]):
            debian.run(*git, *words)

    def boot(self):
        (self.root / "etc/hosts").write_text(f"127.0.0.1 localhost {PUBLIC_NAME}\n")
        (self.root / "etc/resolv.conf").write_text("nameserver 127.0.0.1\n")
        with self.log.open("ab") as log:
            command = [*self._nspawn, "--private-network", "--console=pipe", "--boot"]
            self._process = start_child(command, env=debian.ENVIRONMENT, stdout=log, stderr=log)

        def is_up():
            assert self._process.poll() is None, self.log.read_text()
            state = self._init() and self.shell("systemctl is-system-running", check=False).stdout.strip()
            return state in ("running", "degraded")

        eventually(is_up, 300)

    def start_authority(self):
        ca, key = certificates.new_authority()
        (self.root / "srv/pebble.pem").write_bytes(certificates.issue(ca, key, ["localhost"]))
        (self.root / "usr/local/share/ca-certificates/directory.crt").write_bytes(ca)
        ports = {
            "listen": "127.0.0.1:14000",
            "management": "127.0.0.1:15000",
            "http_port": 80,
            "tls_port": 443,
        }
        (self.root / "srv/pebble.json").write_text(
            pebble_settings("/srv/pebble.pem", **ports, seconds=90 * 86400)
        )
        (self.root / "etc/systemd/system/authority.service").write_text(_PEBBLE)
        self.shell("update-ca-certificates && systemctl daemon-reload && systemctl start authority")
        eventually(lambda: self.shell(_TRUST, check=False).returncode == 0)

    def shell(self, script, **options):
        enter = ("nsenter", f"--target={self._init().pid}", "--all", "--root", "--wd")
        return debian.run(*enter, "sh", "-ec", f"cd /root\n{script}", **options)

    def shut_down(self):
        if self._process and self._process.poll() is None:
            everything = psutil.Process(self._process.pid).children()
            self._process.send_signal(signal.SIGTERM)
            try:
                self._process.wait(120)
            except subprocess.TimeoutExpired:
                for process in everything:
                    process.kill()
                raise

    def _init(self):
        children = psutil.Process(self._process.pid).children()
        return next((each for each in children if each.name() == "systemd"), None)
