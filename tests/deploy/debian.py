"""A minimal Debian in a folder, made by debootstrap, for machines that can reach packages but no registry."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.deploy.files import ROOT

# All that a command gets, so that none of this machine's Python or tglm settings reach it.
ENVIRONMENT = {"PATH": "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "HOME": "/root"}
_TRUSTED = Path("/etc/ssl/certs/ca-certificates.crt")


def run(*command, check=True, input="", timeout=3000):
    done = subprocess.run(
        command, env=ENVIRONMENT, input=input, capture_output=True, text=True, timeout=timeout
    )
    assert not (check and done.returncode), (done.stdout + done.stderr)[-6000:]
    return done


def require(*programs):
    if os.geteuid():
        pytest.skip("it needs root")
    for program in ("debootstrap", *programs):
        if not shutil.which(program, path=ENVIRONMENT["PATH"]):
            pytest.skip(f"{program} is not installed")


def fresh(folder):
    """Makes `folder` a root that reaches packages as this machine does. The slow part is kept in build/."""
    kept = ROOT / "build/debian/bookworm"
    if not kept.exists():
        shutil.rmtree(partial := kept.with_suffix(".partial"), ignore_errors=True)
        partial.mkdir(parents=True)
        run("debootstrap", "--variant=minbase", "--include=ca-certificates", kept.name, partial)
        partial.rename(kept)
    run("cp", "--archive", kept, folder)
    run("chroot", folder, "apt-get", "clean")
    options = run("apt-config", "dump", "Acquire").stdout.splitlines(keepends=True)
    (folder / "etc/apt/apt.conf.d/99outside").write_text(
        "".join(line for line in options if "::Check-" in line or "::Proxy " in line)
    )
    shutil.copy(_TRUSTED, folder / "etc/ssl/outside.pem")
    (folder / "etc/pip.conf").write_text("[global]\ncert = /etc/ssl/outside.pem\ntimeout = 180\n")
    for name in ("resolv.conf", "hosts"):
        shutil.copyfile(f"/etc/{name}", folder / "etc" / name)
    return folder
