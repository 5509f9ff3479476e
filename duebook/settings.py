"""What a serving process needs to know."""

import re
from ipaddress import IPv4Network, IPv6Network
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, DirectoryPath, Field

from auth.oidc import OidcSettings
from gateways.mail.smtp import SmtpSettings

_ORIGIN = re.compile(r"[a-z][a-z0-9+.-]*://([a-z0-9._-]+|\[[0-9a-f:]+\])(:[0-9]{1,5})?")


def _origin(text: str) -> str:
    """An origin as a browser writes it, since the two are compared as text."""
    origin = text.lower().removesuffix("/")
    if not _ORIGIN.fullmatch(origin):
        raise ValueError("must be like https://pay.example.org, with no path and no wildcard")
    default_port = {"http": ":80", "https": ":443"}.get(origin.partition(":")[0], "")
    return origin.removesuffix(default_port)


def _http_url(text: str) -> str:
    if not re.fullmatch(r"https?://\S+", text):
        raise ValueError("must be an http or https URL")
    return text


def _bearer_token(text: str) -> str:
    if not re.fullmatch(r"[!-~]{16,}", text):
        raise ValueError("must be at least 16 ASCII characters, without spaces")
    return text


class DemoKey(BaseModel):
    api_id: str
    api_key: str


class WorkerOptions(BaseModel):
    """What jobs need. `duebook serve` and `duebook worker` both have these flags."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    # Private networks that a URL chosen by a tenant may lead to.
    allow_targets: tuple[IPv4Network | IPv6Network, ...] = ()
    templates: DirectoryPath | None = None
    smtp: SmtpSettings | None = None


class Options(WorkerOptions):
    """What the operator chooses. Each is the flag of `duebook serve` with the same name."""

    jobs: bool = True
    pool_size: int = 10
    # None keeps prepared statements unless the database is behind a pooler.
    statement_cache: bool | None = None
    # Whether keys made for the demo are accepted.
    demo: bool = False
    oidc: OidcSettings | None = None
    cors_origins: tuple[Annotated[str, AfterValidator(_origin)], ...] = ()
    compression: bool = True
    # Requests a second for each caller in each process. 0 is no limit.
    rate_limit: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 6000
    rate_burst: Annotated[int, Field(ge=1)] | None = None
    access_log: bool = False
    # Not a `SecretStr`, which would reach the API processes as asterisks.
    metrics_token: Annotated[str, AfterValidator(_bearer_token)] | None = Field(None, repr=False)
    traces_endpoint: Annotated[str, AfterValidator(_http_url)] | None = None


class Settings(Options):
    database_url: str
    # Where `duebook graphiql install` puts the page's scripts.
    assets_dir: Path | None = None
    # The keys that GraphiQL signs in with, by name. Only ever set on loopback.
    graphiql_keys: dict[str, DemoKey] = {}
