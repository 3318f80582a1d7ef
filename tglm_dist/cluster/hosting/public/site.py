"""A public name, and the settings and files that serve it."""

import re
from dataclasses import dataclass
from importlib.resources import files
from pathlib import PurePosixPath

from tglm_dist.cluster.hosting.settings import Settings
from tglm_dist.errors import InputError

LETS_ENCRYPT = "https://acme-v02.api.letsencrypt.org/directory"
CADDYFILE = PurePosixPath("/etc/tglm-proxy/Caddyfile")
UNITS = PurePosixPath("/etc/systemd/system")

# All three go into a Caddyfile, so none may hold a space, a quote or a brace.
_NAME = re.compile(r"((?!-)[a-z0-9-]{1,63}(?<!-)\.)+[a-z][a-z0-9-]*[a-z0-9]")
_EMAIL = re.compile(r"[\w.+'-]+@[\w-]+(\.[\w-]+)+", re.ASCII)
_DIRECTORY = re.compile(r"https://[\w.-]+(:\d+)?(/[\w.~%/-]*)?", re.ASCII)


def packaged(name: str) -> str:
    return (files(__package__) / name).read_text("utf-8")


@dataclass(frozen=True)
class Site:
    """With no `authority`, the operator has a proxy of their own."""

    name: str
    authority: str | None
    email: str | None

    @classmethod
    def checked(cls, name: str, authority: str | None = LETS_ENCRYPT, email: str | None = None) -> "Site":
        try:
            name = name.lower().removeprefix("https://").rstrip("/.").encode("idna").decode()
        except UnicodeError:
            name = ""
        if not _NAME.fullmatch(name):
            raise InputError("give the server's domain name, with no port or path, such as study.example.org")
        if email is not None and not _EMAIL.fullmatch(email):
            raise InputError("--email takes one address, such as you@example.org")
        if authority is not None and not _DIRECTORY.fullmatch(authority):
            raise InputError(f"--acme takes the address of an authority's directory, such as {LETS_ENCRYPT}")
        site = cls(name, authority, email)
        site.settings()
        return site

    @property
    def address(self) -> str:
        return f"https://{self.name}"

    def settings(self) -> Settings:
        values: dict[str, object] = {
            "web_address": self.address,
            "web_listen": "127.0.0.1:7943",
            "web_proxies": "127.0.0.1",
            "address": f"{self.name}:7440",
            "listen": "0.0.0.0:7440",
        }
        return Settings.checked(values, self.name)

    def caddyfile(self, upstream: str) -> str:
        # One issuer by name, or some versions of Caddy would also try a second authority.
        email = f"\t\temail {self.email}\n" if self.email else ""
        issuer = f"\tcert_issuer acme {{\n\t\tdir {self.authority}\n{email}\t}}\n"
        return (
            packaged("Caddyfile")
            .replace("\tadmin off\n", f"\tadmin off\n{issuer}")
            .replace("{$TGLM_WEB_ADDRESS}", self.address)
            .replace("{$TGLM_WEB_UPSTREAM:gateway:7943}", upstream)
        )

    def files(self, upstream: str, caddy: str) -> dict[PurePosixPath, str]:
        units = ("tglm.service", "tglm-renew.service", "tglm-renew.timer")
        wanted = {UNITS / name: packaged(name) for name in units}
        if self.authority:
            proxy = packaged("tglm-proxy.service").replace("/usr/bin/caddy", caddy)
            wanted |= {UNITS / "tglm-proxy.service": proxy, CADDYFILE: self.caddyfile(upstream)}
        return wanted
