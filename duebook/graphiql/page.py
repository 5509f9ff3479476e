"""Serves the GraphiQL page."""

import ipaddress
import json
import re
import secrets
from collections.abc import Mapping
from pathlib import Path
from string import Template

from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, Response

from duebook.demo.examples import example_ids
from duebook.graphiql.assets import ASSETS, CDN, Asset
from duebook.settings import Settings
from gateways.shared.files import no_such

_FOLDER = Path(__file__).parent
_PAGE = Template((_FOLDER / "page.html").read_text(encoding="utf-8"))
_WITHOUT_DEMO = """\
# Get a token from /oauth/token, and put it under Headers below.
query Viewer {
  viewer { name roles tenant { code currency now } }
}
"""


def example_tabs(ids: Mapping[str, str]) -> list[dict[str, str]]:
    """Each example names the demo key that it runs with, in its file's name."""
    return [
        {
            "query": Template(file.read_text(encoding="utf-8")).safe_substitute(ids),
            "headers": json.dumps({"Demo-Key": re.sub(r"^\d+-|\..*", "", file.name)}, indent=2),
        }
        for file in sorted((_FOLDER / "examples").glob("*.graphql"))
    ]


async def graphiql_page(request: Request) -> Response:
    settings: Settings = request.app.state.settings
    keys = settings.graphiql_keys if _asked_locally(request) else {}
    headers = json.dumps({"Authorization": "Bearer <token>"}, indent=2)
    tabs = [{"query": _WITHOUT_DEMO, "headers": headers}]
    if keys:
        tabs = example_tabs(await example_ids(request.app.state.database))
    data = {"tabs": tabs, "keys": {name: key.model_dump() for name, key in keys.items()}}
    nonce = secrets.token_urlsafe()
    page = _PAGE.substitute(
        assets="\n".join(_tag(asset, settings, nonce) for asset in ASSETS),
        data=json.dumps(data).replace("<", "\\u003c"),
        nonce=nonce,
    )
    policy = (
        f"default-src 'self'; script-src 'nonce-{nonce}'; style-src 'self' 'unsafe-inline' {CDN};"
        " font-src data:; img-src data:; frame-ancestors 'none'"
    )
    return HTMLResponse(
        page, headers={"Cache-Control": "no-store", "Content-Security-Policy": policy}
    )


async def graphiql_asset(request: Request) -> Response:
    for asset in ASSETS:
        file = _installed(asset, request.app.state.settings)
        if file and asset.name == request.path_params["name"]:
            return FileResponse(file)
    raise no_such("asset")


def _asked_locally(request: Request) -> bool:
    """A proxy, or a site that points its own name at loopback, must not be handed the keys."""
    if any(name in request.headers for name in ("forwarded", "x-forwarded-for", "x-real-ip")):
        return False
    try:
        host = request.url.hostname or ""
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _installed(asset: Asset, settings: Settings) -> Path | None:
    file = settings.assets_dir and settings.assets_dir / asset.name
    return file if file and file.is_file() else None


def _tag(asset: Asset, settings: Settings, nonce: str) -> str:
    url = f"graphiql/{asset.name}" if _installed(asset, settings) else asset.cdn_url
    pinned = f'integrity="sha384-{asset.sha384}" crossorigin="anonymous"'
    if asset.name.endswith(".css"):
        return f'<link rel="stylesheet" href="{url}" {pinned}>'
    return f'<script src="{url}" nonce="{nonce}" {pinned}></script>'
