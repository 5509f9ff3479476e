"""A whole database in one file, and back.

The file is a ZIP of each table in COPY's text format, and a manifest. It holds no SQL: a restore
builds the schema with the migrations. `pg_dump` would not do, because the bundled one has no TLS,
and because its output for one version of PostgreSQL need not load into an older one.
"""

import zlib
from collections.abc import AsyncIterator, Collection, Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import IO, Any, Literal
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

from pydantic import BaseModel
from sqlalchemy import Connection
from sqlalchemy.util import await_

from models import migrate
from models.database import Database

MANIFEST = "manifest.json"
_JOBS = "pgqueuer"
# A job is kept without its id and its worker, so it is queued afresh in any version of PgQueuer.
_JOB_COLUMNS = ["status", "priority", "entrypoint", "payload", "execute_after", "dedupe_key"]
# Written by a server that has no tenant yet, so they are not data that a restore must spare.
_HOUSEKEEPING = (_JOBS, "verification")
# Neither the file nor the time allowed may depend on a role's settings.
_SETTINGS = (
    "set local datestyle = iso; set local intervalstyle = postgres; set local timezone = utc;"
    " set local statement_timeout = 0; set local idle_in_transaction_session_timeout = 0"
)
_SCHEMA = "(select oid from pg_namespace where nspname = current_schema())"
_READ_BYTES = 1024 * 1024


class UnusableBackup(Exception):
    """The file cannot be restored, or not into this database."""


class Table(BaseModel):
    # Each column's type, in the order of the file.
    columns: dict[str, str]
    rows: int


class Manifest(BaseModel):
    format: Literal["duebook-backup-1"]
    schema_version: str
    taken_at: datetime
    tables: dict[str, Table]
    # The last value drawn from each.
    sequences: dict[str, int]

    @property
    def rows(self) -> int:
        return sum(table.rows for table in self.tables.values())


async def write(database: Database, file: IO[bytes]) -> Manifest:
    """Copy the database as of one moment. Nothing waits for it but a migration."""
    async with database.transaction(_SETTINGS, snapshot=True) as db:
        raw, tables = db.raw, {}
        found = await _columns(raw)
        if await raw.fetchval("select to_regclass('alembic_version')") is None:
            raise UnusableBackup("The database holds nothing of Duebook's.")
        await raw.execute(f"lock table {_listed(found)} in access share mode")
        with ZipFile(file, "w", ZIP_DEFLATED, compresslevel=3) as archive:
            for name, columns in found.items():
                rows = await _copy_out(raw, archive, name, _listed(columns))
                tables[name] = Table(columns=columns, rows=rows)
            await _copy_out(raw, archive, _JOBS, f"'queued', {_listed(_JOB_COLUMNS[1:])}")
            manifest = Manifest(
                format="duebook-backup-1",
                schema_version=await raw.fetchval("select version_num from alembic_version"),
                taken_at=await raw.fetchval("select now()"),
                tables=tables,
                # Sequences ignore the snapshot, so they are past every number in the tables.
                sequences=await _sequences(raw),
            )
            archive.writestr(MANIFEST, manifest.model_dump_json(indent=1))
    return manifest


async def _copy_out(raw: Any, archive: ZipFile, table: str, columns: str) -> int:
    with archive.open(f"{table}.tsv", "w", force_zip64=True) as member:

        async def keep(data: bytes) -> None:
            member.write(data)

        status = await raw.copy_from_query(f"select {columns} from {_quoted(table)}", output=keep)
    return _count(status)


def manifest_of(file: IO[bytes]) -> Manifest:
    with _reading(file) as archive:
        return Manifest.model_validate_json(archive.read(MANIFEST))


async def restore(url: str, file: IO[bytes]) -> list[str]:
    """Fill an empty database and bring it up to date, in one transaction.

    Returns the file's tables that are not Duebook's, which are left out.
    """
    manifest = manifest_of(file)

    def work(connection: Connection) -> list[str]:
        raw: Any = connection.connection.driver_connection
        current = migrate.lock_schema(connection)
        await_(raw.execute(_SETTINGS))
        await_(_require_empty(raw))
        if manifest.schema_version not in migrate.known_versions(connection):
            raise UnusableBackup(
                f"The backup is at schema version {manifest.schema_version}, newer than this"
                " Duebook; upgrade Duebook."
            )
        if current not in (None, manifest.schema_version):
            raise UnusableBackup(
                f"The database is at schema version {current} and the backup at"
                f" {manifest.schema_version}. Restore into a new database."
            )
        migrate.upgrade(connection, manifest.schema_version)
        with _reading(file) as archive:
            left_out = await_(_load(raw, archive, manifest))
        migrate.upgrade(connection)
        return left_out

    return await migrate.with_connection(url, work)


@contextmanager
def _reading(file: IO[bytes]) -> Iterator[ZipFile]:
    try:
        with ZipFile(file) as archive:
            yield archive
    except (BadZipFile, zlib.error, EOFError, KeyError, RuntimeError, ValueError) as error:
        message = "The file is damaged, or is not a backup that this Duebook can read."
        raise UnusableBackup(message) from error


async def _require_empty(raw: Any) -> None:
    tables = await _columns(raw)
    # Once before the lock, so that a mistaken restore never holds up a database that is in use.
    for locked in (False, True):
        if locked and tables:
            await raw.execute(f"lock table {_listed(tables)}")
        for name in sorted(tables.keys() - _HOUSEKEEPING):
            if await raw.fetchval(f"select exists (select from {_quoted(name)})"):
                raise UnusableBackup("The database has data. Restore into an empty one.")


async def _load(raw: Any, archive: ZipFile, manifest: Manifest) -> list[str]:
    tables = await _columns(raw)
    for name, columns in tables.items():
        if name not in manifest.tables or manifest.tables[name].columns != columns:
            raise UnusableBackup(
                f"The backup's table {name} is not that of schema version {manifest.schema_version}."
            )
    # Tables refer to each other in circles, so references are checked once all are full.
    references = await raw.fetch(
        "select conrelid::regclass::text, quote_ident(conname), pg_get_constraintdef(oid)"
        f" from pg_constraint where contype = 'f' and connamespace = {_SCHEMA}"
    )
    for table, name, _ in references:
        await raw.execute(f"alter table {table} drop constraint {name}")
    await raw.execute("".join(f"delete from {n};" for n in _HOUSEKEEPING if n in {_JOBS, *tables}))
    for name in tables:
        # The ledger's triggers want an entry and its postings in one statement.
        await raw.execute(f"alter table {_quoted(name)} disable trigger user")
        stored = manifest.tables[name]
        if await _copy_in(raw, archive, name, list(stored.columns)) != stored.rows:
            raise UnusableBackup(f"The backup's table {name} does not have its {stored.rows} rows.")
        await raw.execute(f"alter table {_quoted(name)} enable trigger user")
    await _copy_in(raw, archive, _JOBS, _JOB_COLUMNS)
    await raw.execute(f"analyze {_listed(tables)}")
    for table, name, definition in references:
        await raw.execute(f"alter table {table} add constraint {name} {definition}")
    for name, last in manifest.sequences.items():
        # Unlike `setval`, a restart is undone with its transaction.
        await raw.execute(
            f"create sequence if not exists {_quoted(name)};"
            f" alter sequence {_quoted(name)} restart with {last + 1}"
        )
    return sorted(manifest.tables.keys() - tables.keys())


async def _copy_in(raw: Any, archive: ZipFile, table: str, columns: list[str]) -> int:
    with archive.open(f"{table}.tsv") as member:

        async def parts() -> AsyncIterator[bytes]:
            while part := member.read(_READ_BYTES):
                yield part

        return _count(await raw.copy_to_table(table, source=parts(), columns=columns))


async def _columns(raw: Any) -> dict[str, dict[str, str]]:
    """From the catalogue and not the models, since the schema may be older than this code."""
    tables: dict[str, dict[str, str]] = {}
    for table, column, kind in await raw.fetch(
        f"""
        select c.relname, a.attname, format_type(a.atttypid, a.atttypmod)
        from pg_class c join pg_attribute a on a.attrelid = c.oid
        where c.relnamespace = {_SCHEMA} and c.relkind = 'r'
            and c.relname !~ '^(pgqueuer|alembic_version$)'
            and a.attnum > 0 and not a.attisdropped and a.attgenerated = ''
        order by c.relname, a.attnum
        """
    ):
        tables.setdefault(table, {})[column] = kind
    return tables


async def _sequences(raw: Any) -> dict[str, int]:
    # `pg_sequences` shows null for a sequence that was restarted, or that the role may not read.
    names = await raw.fetch(
        "select sequencename from pg_sequences"
        " where schemaname = current_schema() and sequencename !~ '^pgqueuer' order by 1"
    )
    return {
        name: await raw.fetchval(f"select last_value - (not is_called)::int from {_quoted(name)}")
        for (name,) in names
    }


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _listed(names: Collection[str]) -> str:
    return ", ".join(map(_quoted, names))


def _count(status: str) -> int:
    return int(status.removeprefix("COPY "))
