"""Tenants, their configuration and their keys."""

import codecs
import json
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer
from sqlmodel import select

from auth.credentials import real_time
from billing.config.document import read_config
from billing.config.warnings import warnings_about
from billing.core.perform import transact
from billing.core.session import COMMAND_LINE, document_of, system_session
from billing.inputs import YEARS, parse
from billing.tenants import actions as tenants
from billing.tenants import api_keys
from duebook import presets
from duebook.commands.options import (
    AsJson,
    DatabaseUrl,
    DataDir,
    TenantCode,
    group,
    storage,
)
from duebook.errors import CommandError
from models.db.database import Database
from models.tenants import Tenant

app = typer.Typer()
tenant_app = group(app, "tenant", "Create and list tenants.")
config_app = group(app, "config", "Apply and export a tenant's configuration.")
key_app = group(app, "key", "Create API keys.")


@tenant_app.command("create")
def tenant_create(
    code: str,
    preset: Annotated[str | None, typer.Option(help=", ".join(presets.NAMES))] = None,
    config: Annotated[Path | None, typer.Option(help="A TOML file, in place of a preset.")] = None,
    sandbox: Annotated[bool, typer.Option("--sandbox", help="Give it a test clock.")] = False,
    clock: Annotated[str | None, typer.Option(help="Where the test clock starts.")] = None,
    as_json: AsJson = False,
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Create a tenant, and print its first ADMIN key."""
    if (preset is None) == (config is None):
        raise CommandError("Give either --preset or --config.")
    if clock is not None and not sandbox:
        raise CommandError("Only a --sandbox tenant has a --clock.")
    document = _read_text(config) if config else presets.preset(preset or "")
    start = (_moment(clock, document) if clock else real_time()) if sandbox else None
    new = storage(data_dir, database_url).run(
        lambda database: tenants.create(database, code, document, sandbox_clock=start), create=True
    )
    _warn_about(document)
    _print_key(code, new, as_json)


@tenant_app.command("list")
def tenant_list(data_dir: DataDir = None, database_url: DatabaseUrl = None) -> None:
    """Print the tenants' codes."""
    codes = select(Tenant.code).order_by(Tenant.code)
    for code in storage(data_dir, database_url).run(lambda database: database.column(codes)):
        typer.echo(code)


@key_app.command("create")
def key_create(
    name: str,
    tenant: TenantCode,
    role: Annotated[list[str], typer.Option(help="Repeat it for several.")],
    account: Annotated[list[str] | None, typer.Option(help="Limit the key to these.")] = None,
    as_json: AsJson = False,
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Create an API key, for when no key that could do so is at hand."""

    async def work(database: Database) -> api_keys.NewKey:
        session = await system_session(database, tenant, COMMAND_LINE)
        values = {"name": name, "roles": role, "account_numbers": account or None}
        input = parse(api_keys.ApiKeyCreateInput, values, session.config.unit)
        return await transact(session, lambda tx: api_keys.create(tx, input))

    _print_key(tenant, storage(data_dir, database_url).run(work), as_json)


@config_app.command("apply")
def config_apply(
    file: Path, tenant: TenantCode, data_dir: DataDir = None, database_url: DatabaseUrl = None
) -> None:
    """Replace a tenant's configuration with a TOML file."""
    document = _read_text(file)

    async def work(database: Database) -> int:
        session = await system_session(database, tenant, COMMAND_LINE)
        input = parse(tenants.ConfigurationApplyInput, {"document": document}, session.config.unit)
        return await transact(
            session, lambda tx: tenants.apply_configuration(tx, input), exclusive=True
        )

    typer.echo(f"Version {storage(data_dir, database_url).run(work)} is in force.")
    _warn_about(document)


@config_app.command("export")
def config_export(
    tenant: TenantCode, data_dir: DataDir = None, database_url: DatabaseUrl = None
) -> None:
    """Print a tenant's configuration."""

    async def work(database: Database) -> str:
        return await document_of(
            database, (await system_session(database, tenant, COMMAND_LINE)).tenant
        )

    typer.echo(storage(data_dir, database_url).run(work).encode(), nl=False)


@config_app.command("preset")
def config_preset(name: str) -> None:
    """Print a preset, to copy and edit."""
    typer.echo(presets.preset(name).encode(), nl=False)


def _warn_about(document: str) -> None:
    for warning in warnings_about(read_config(document)):
        typer.echo(f"Warning: {warning.message}", err=True)


def _read_text(file: Path) -> str:
    try:
        data = file.read_bytes()
        utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return data.decode("utf-16" if utf16 else "utf-8-sig")
    except OSError as error:
        raise CommandError(f"Cannot read {file}: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise CommandError(f"{file}, line {line}: not UTF-8. Save the file as UTF-8.") from None


def _moment(text: str, document: str) -> datetime:
    """A time without an offset is in the tenant's time zone."""
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise CommandError("--clock takes an ISO time, such as 2026-04-01T09:00:00Z.") from None
    if moment.year not in YEARS:
        raise CommandError(f"--clock takes a year from {YEARS[0]} to {YEARS[-1]}.")
    return moment if moment.tzinfo else moment.replace(tzinfo=read_config(document).zone)


def _print_key(tenant: str, new: api_keys.NewKey, as_json: bool) -> None:
    if as_json:
        typer.echo(json.dumps({"tenant": tenant, "apiId": new.key.api_id, "apiKey": new.secret}))
    else:
        typer.echo(f"Tenant:  {tenant}\nAPI id:  {new.key.api_id}\nAPI key: {new.secret}")
        typer.echo("Keep the key now: it is not stored, and cannot be shown again.")
