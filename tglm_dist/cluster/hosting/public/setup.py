"""Making this machine serve a site. Refusals come before the first change, and any step can be repeated."""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import psutil

from tglm_dist.cluster.hosting.folder import Folder
from tglm_dist.cluster.hosting.public import configuration
from tglm_dist.cluster.hosting.public.site import CADDYFILE, UNITS, Site
from tglm_dist.cluster.hosting.settings import Settings
from tglm_dist.errors import InputError, TglmError
from tglm_dist.files import locked
from tglm_dist.protocol import addresses

FOLDER, BACKUPS, INSTALLATION = Path("/var/lib/tglm"), Path("/var/backups/tglm"), Path("/opt/tglm")
_USER = "tglm"
_CLUSTER, _PROXY, _TIMER, _STOCK = "tglm.service", "tglm-proxy.service", "tglm-renew.timer", "caddy.service"
_SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


def check_machine() -> None:
    if sys.platform != "linux" or Path(sys.prefix) != INSTALLATION:
        raise InputError(
            f"the service runs tglm from {INSTALLATION}, on Debian or Ubuntu; as root there, run "
            "deploy/install from your clone, and then /usr/local/bin/tglm host"
        )
    if os.geteuid():
        raise InputError("this sets up services, so run it as root: put sudo in front")
    if not Path("/run/systemd/system").is_dir():
        raise InputError("systemd is not running here; in a container, see Compose in docs/deployment.md")


def set_up(site: Site, say: Callable[[str], None]) -> None:
    """After `check_machine`."""
    with locked(INSTALLATION):
        existing = existing_settings(FOLDER, site)
        settings = existing or site.settings()
        caddy = shutil.which("caddy", path=_SYSTEM_PATH) or ""
        if site.authority and not caddy:
            raise InputError("Caddy is not installed; run `apt-get install caddy`, and then this again")
        wanted = site.files(settings.web_listen, caddy)
        due = {path: text for path, text in wanted.items() if configuration.is_due(Path(path), text)}
        displaces_caddy = bool(site.authority) and (_is("active", _STOCK) or _is("enabled", _STOCK))
        _check_room(site, settings, displaces_caddy)

        if _run("id", _USER, check=False).returncode:
            shell = "--shell=/usr/sbin/nologin"
            _run("useradd", "--system", "--user-group", f"--home-dir={FOLDER}", shell, _USER)
            say(f"Made the user {_USER}.")
        if not existing:
            _make_folder(settings)
            say(f"Made {FOLDER}. Keep a copy of it somewhere safe: without master.key no backup opens.")
        if not BACKUPS.exists():
            _run("install", "-d", "-m", "700", "-o", _USER, "-g", _USER, str(BACKUPS))
        for path, text in due.items():
            say(f"{'Replacing' if Path(path).exists() else 'Writing'} {path}.")
            configuration.write(Path(path), text)
        if displaces_caddy:
            _run("systemctl", "disable", "--now", _STOCK)
            say(f"Turned off {_STOCK}, which had only its package's welcome page. {_PROXY} takes its place.")
        _run("systemctl", "daemon-reload")
        _start(_CLUSTER, [UNITS / _CLUSTER], say)
        _start(_TIMER, [UNITS / _TIMER], say)
        if site.authority:
            _start(_PROXY, [UNITS / _PROXY, CADDYFILE], say)
        elif _is("enabled", _PROXY):
            _run("systemctl", "disable", "--now", _PROXY)
            say(f"Turned off {_PROXY}.")


def existing_settings(folder: Path, site: Site) -> Settings | None:
    """Those of a cluster that is already there. They are the operator's, and are never edited."""
    if not (path := folder / "settings.toml").exists():
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder} has files but no settings.toml; put that back, or move them away")
        return None
    found, wanted = Settings.load(path), site.settings()
    lines = [
        f'{key} = "{getattr(wanted, key)}"'
        for key, fits in (
            ("web_address", found.web_address == wanted.web_address),
            ("web_listen", found.web_listen.startswith("127.0.0.1:")),
            ("web_proxies", "127.0.0.1" in found.web_proxies),
        )
        if not fits
    ]
    if lines:
        raise InputError(
            f"the cluster in {folder} does not serve {site.address} behind a proxy, so nothing was done. To "
            f"move it, which ends links that lead elsewhere, set {' and '.join(lines)} in {path}, run "
            "`systemctl restart tglm`, and then this again"
        )
    return found


def _check_room(site: Site, settings: Settings, displaces_caddy: bool) -> None:
    own = f"use --own-proxy, and have that server pass {site.address} to {settings.web_listen}"
    if displaces_caddy and not _caddy_is_as_packaged():
        raise InputError(
            f"{_STOCK} has a configuration of someone's own, so nothing was done; turn it off with "
            f"`systemctl disable --now caddy`, or {own}"
        )
    ours = {_main_process(unit) for unit in (_CLUSTER, _PROXY, *[_STOCK] * displaces_caddy)}
    listens = (settings.listen, settings.operator_listen, settings.metrics_listen, settings.web_listen)
    fixes = {addresses.split(address)[1]: "stop it" for address in listens}
    fixes |= dict.fromkeys((80, 443) if site.authority else (), f"stop it, or {own}")
    for each in psutil.net_connections("tcp"):
        port = each.laddr.port if each.laddr else 0
        if each.status == psutil.CONN_LISTEN and port in fixes and each.pid not in ours:
            holder = "another program"
            with suppress(psutil.Error):
                holder = psutil.Process(each.pid).name() if each.pid else holder
            raise InputError(f"{holder} is using port {port}, so nothing was done; {fixes[port]}")


def _caddy_is_as_packaged() -> bool:
    """Whether caddy.service is the package's unit, with the package's Caddyfile."""
    listed = _run("dpkg-query", "--show", "--showformat=${Conffiles}", "caddy", check=False).stdout
    try:
        checksum = hashlib.md5(Path("/etc/caddy/Caddyfile").read_bytes(), usedforsecurity=False).hexdigest()
    except OSError:
        return False
    is_overridden = _property(_STOCK, "DropInPaths") or _property(_STOCK, "FragmentPath").startswith("/etc/")
    return f"/etc/caddy/Caddyfile {checksum}" in listed and not is_overridden


def _make_folder(settings: Settings) -> None:
    """Whole or not at all, so that a run that is cut short can be repeated."""
    with tempfile.TemporaryDirectory(dir=FOLDER.parent, prefix=".tglm-") as scratch:
        made = Folder.create(Path(scratch, "cluster"), settings).path
        _run("chown", "--recursive", f"{_USER}:{_USER}", str(made))
        made.rename(FOLDER)


def _start(unit: str, reads: Iterable[os.PathLike[str]], say: Callable[[str], None]) -> None:
    """Now and at each boot. One that is running is disturbed only if it is older than its files."""
    _run("systemctl", "enable", unit)
    if not _is("active", unit):
        _run("systemctl", "start", unit)
        say(f"Started {unit}.")
        return
    since = _run("systemctl", "show", "--value", "--timestamp=us+utc", "-pActiveEnterTimestamp", unit).stdout
    started = datetime.strptime(since.strip(), "%a %Y-%m-%d %H:%M:%S.%f UTC").replace(tzinfo=UTC)
    if any(os.stat(path).st_mtime > started.timestamp() for path in reads):
        _run("systemctl", "restart", unit)
        say(f"Restarted {unit}.")


def _is(state: str, unit: str) -> bool:
    return not _run("systemctl", f"is-{state}", "--quiet", unit, check=False).returncode


def _main_process(unit: str) -> int:
    return int(_property(unit, "MainPID") or 0)


def _property(unit: str, name: str) -> str:
    return _run("systemctl", "show", "--value", f"--property={name}", unit).stdout.strip()


def _run(*command: str, check: bool = True) -> "subprocess.CompletedProcess[str]":
    done = subprocess.run(command, env={"PATH": _SYSTEM_PATH}, capture_output=True, text=True)
    if check and done.returncode:
        raise TglmError(f"`{' '.join(command)}` failed: {done.stderr.strip()}")
    return done
