"""A cluster's settings: settings.toml, with TGLM_* environment variables over it."""

import json
import os
import tomllib
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from tglm_dist.cluster.hosting import web_settings
from tglm_dist.errors import InputError
from tglm_dist.files import check_format
from tglm_dist.protocol import addresses

Address = Annotated[str, AfterValidator(lambda address: addresses.join(*addresses.split(address)))]


class Settings(BaseModel):
    """Each description becomes a comment in the file that `tglm init` writes."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    format: Literal[1] = 1
    address: Address = Field(
        "127.0.0.1:7440", description="Where respondents' programs connect. Invitations carry this address."
    )
    listen: Address = Field(
        "127.0.0.1:7440",
        description="Where the cluster listens for those programs, over gRPC. 0.0.0.0 is every interface.",
    )
    operator_listen: Address = Field(
        "127.0.0.1:7441", description="Where it listens for the operator's commands."
    )
    metrics_listen: Address = Field(
        "127.0.0.1:7442", description="Where it serves /metrics, /live and /ready, over plain HTTP."
    )
    web_listen: Address | Literal[""] = Field(
        "", description="Where it serves the respondents' page. If this is empty, there is no page."
    )
    web_address: Annotated[str, AfterValidator(web_settings.read_address)] = Field(
        "",
        description="Where links lead, such as https://survey.example.org. If empty, web_listen.",
    )
    web_proxies: Annotated[str, AfterValidator(web_settings.check_proxies)] = Field(
        "", description="The IP addresses or networks of proxies that end TLS for the page."
    )
    web_joins_per_hour: int = Field(
        30, ge=1, description="How many new panel ids may join in an hour from one network address."
    )
    lifetime_epsilon: float = Field(
        10.0, gt=0, le=1e6, description="The most epsilon that one respondent may spend, over all studies."
    )
    lifetime_delta: float = Field(1e-6, gt=0, lt=1, description="The delta at which that cap is stated.")
    shards: int = Field(
        2,
        ge=2,
        le=256,
        multiple_of=2,
        description="How many processes share the reports of each new round. It must be even.",
    )
    database_url: str = Field(
        "",
        repr=False,
        description="A postgresql:// address. If empty, the store is SQLite, in the cluster's folder.",
    )
    witness_file: str = Field(
        "witness.json",
        min_length=1,
        description="The file by which the cluster notices an older copy of its store. Never restore it.",
    )
    ray_address: Address | Literal[""] = Field(
        "", description="The head of a Ray cluster to join. If empty, `tglm serve` starts its own Ray."
    )
    tls_certificate: str = Field(
        "", description="The PEM file of your own certificate chain, for gRPC and for browsers."
    )
    tls_key: str = Field("", description="The PEM file of that certificate's key.")
    max_queued_reports: int = Field(
        50_000, ge=1, description="A gateway refuses new reports while this many are waiting."
    )
    max_connections: int = Field(
        20_000, ge=1, description="The most connections, and the most streams, that one gateway holds."
    )
    agent_calls_per_second: int = Field(
        20, ge=1, description="A respondent who calls faster than this is refused."
    )

    @classmethod
    def load(cls, path: Path) -> "Settings":
        try:
            unverified = tomllib.loads(path.read_text("utf-8-sig"))
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is not TOML in UTF-8 ({error}); correct it") from None
        check_format(unverified.get("format"), path)
        for name in cls.model_fields.keys() - {"format"}:
            if (value := os.environ.get(f"TGLM_{name.upper()}")) is not None:
                unverified[name] = value
        return cls.checked(unverified, f"{path} (or its TGLM_ variable)")

    @classmethod
    def checked(cls, unverified: dict[str, object], where: str) -> "Settings":
        try:
            settings = cls.model_validate(unverified)
        except ValidationError as error:
            first = error.errors()[0]
            cause = first["msg"].removeprefix("Value error, ")
            if first["type"] == "extra_forbidden":
                cause = f"no such setting; choose from {', '.join(cls.model_fields)}"
            raise InputError(f"{where}: {first['loc'][0]}: {cause}") from None
        if settings.database_url and not settings.database_url.startswith(("postgres", "sqlite")):
            raise InputError(f"{where}: database_url must look like postgresql://USER:PASSWORD@HOST/DATABASE")
        if settings.ray_address and not settings.database_url.startswith("postgres"):
            raise InputError(f"{where}: machines cannot share SQLite; set database_url with ray_address")
        if bool(settings.tls_certificate) != bool(settings.tls_key):
            raise InputError(f"{where}: set both tls_certificate and tls_key, or neither")
        if mistake := web_settings.mistake(
            settings.web_listen,
            settings.web_address,
            has_proxies=bool(settings.web_proxies),
            has_certificate=bool(settings.tls_certificate),
        ):
            raise InputError(f"{where}: {mistake}")
        return settings

    @property
    def web_url(self) -> str:
        """What links start with. Empty if there is no page."""
        return self.web_listen and (self.web_address or f"http://{self.web_listen}")

    def as_toml(self) -> str:
        lines = ["# A variable such as TGLM_SHARDS overrides its key. Restart `tglm serve` after a change."]
        for name, value in self.model_dump().items():
            if description := Settings.model_fields[name].description:
                lines += ["", f"# {description}"]
            lines.append(f"{name} = {json.dumps(value, ensure_ascii=False)}")
        return "\n".join(lines) + "\n"
