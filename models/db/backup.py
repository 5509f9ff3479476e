"""A whole database in one file, and back.

The file is a ZIP of each table in COPY's text format, and a manifest. It holds no SQL: a restore
builds the schema with the migrations. `pg_dump` would not do, because the bundled one has no TLS,
and because its output for one version of PostgreSQL need not load into an older one.
"""

import zlib
from collections.abc import AsyncIterator, Collection, Iterator
from contextlib import contextmanager
from lzma import LZMAError
from typing import IO, Any, Literal
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

from pydantic import AwareDatetime, BaseModel
from sqlalchemy import Connection

from models.db import migrate
from models.db.database import Database
from models.db.unit_of_work import IDS_PER_BLOCK, NEXT_ID_BLOCK

MANIFEST = "manifest.json"
_JOBS = "pgqueuer"
# A job is kept without its id and its worker, so it is queued afresh in any version of PgQueuer.
_JOB_COLUMNS = ["status", "priority", "entrypoint", "payload", "execute_after", "dedupe_key"]
# Written by a server that has no tenant yet, so it is not data that a restore must spare.
_HOUSEKEEPING = "verification"
# Neither the file nor the time allowed may depend on a role's settings.
_SETTINGS = (
    "set local datestyle = iso; set local intervalstyle = postgres; set local timezone = utc;"
    " set local statement_timeout = 0; set local idle_in_transaction_session_timeout = 0"
)
_SCHEMA = "(select oid from pg_namespace where nspname = current_schema())"
_READ_BYTES = 1024 * 1024
_DAMAGE = (BadZipFile, zlib.error, LZMAError, EOFError, KeyError, OSError, RuntimeError, ValueError)
_IDS = "id_block"
# Webhook receivers, mailboxes and callers remember ids, so a restore passes over all that can
# have been given since its backup. A transaction draws one block, and there are 2**39 in all.
_BLOCKS_A_SECOND = 1000
_FEWEST_BLOCKS_SKIPPED, _MOST_BLOCKS_SKIPPED = 2**22, 2**32


class UnusableBackup(Exception):
    """The file cannot be restored, or not into this database."""


class Table(BaseModel):
    # Each column's type, in the order of the file.
    columns: dict[str, str]
    rows: int


class Manifest(BaseModel):
    format: Literal["duebook-backup-1"]
    schema_version: str
    taken_at: AwareDatetime
    tables: dict[str, Table]
    # The last value drawn from each.
    sequences: dict[str, int]

    @property
    def rows(self) -> int:
        return sum(table.rows for table in self.tables.values())


async def write(database: Database, file: IO[bytes]) -> Manifest:
    """Copy the database as of one moment. Nothing waits for it but a migration."""
    async with database.transaction() as db:
        names = (await _columns(db.raw)).keys()
    if "ledger_entry" not in names:
        raise UnusableBackup("The database holds nothing of Duebook's.")
    # Before the first query takes the snapshot, to which a table rewritten later would look empty.
    lock = f"lock table {_listed(names)} in access share mode"
    async with database.transaction(_SETTINGS, lock, snapshot=True) as db:
        raw, tables = db.raw, {}
        found = await _columns(raw)
        if found.keys() != names:
            raise UnusableBackup("A migration ended as the backup began. Take it again.")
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
    with _reading(), ZipFile(file) as archive:
        return Manifest.model_validate_json(archive.read(MANIFEST))


async def restore(url: str, file: IO[bytes], skip_numbers: int = 0) -> list[str]:
    """Fill an empty database and bring it up to date, in one transaction.

    Returns the file's tables that are not Duebook's, which are left out.
    """
    manifest = manifest_of(file)

    def work(connection: Connection) -> list[str]:
        current = migrate.lock_schema(connection)
        migrate.on_driver(connection, lambda raw: raw.execute(_SETTINGS))
        migrate.on_driver(connection, _require_empty)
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
        with ZipFile(file) as archive:
            left_out = migrate.on_driver(connection, _load, archive, manifest)
        migrate.on_driver(connection, _restart_sequences, manifest, skip_numbers)
        migrate.upgrade(connection)
        if skip_numbers:
            migrate.on_driver(connection, _skip_in_tables, skip_numbers)
        return left_out

    return await migrate.with_connection(url, work)


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        message = "The file is damaged, or is not a backup that this Duebook can read."
        raise UnusableBackup(message) from error


async def _require_empty(raw: Any) -> None:
    tables = await _columns(raw)
    # Once before the lock, so that a mistaken restore never holds up a database that is in use.
    for locked in (False, True):
        if locked and tables:
            await raw.execute(f"lock table {_listed(tables)}")
        for name in sorted(tables.keys() - {_HOUSEKEEPING}):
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
    await raw.execute(f"delete from {_HOUSEKEEPING}")
    for name in tables:
        # The ledger's triggers want an entry and its postings in one statement.
        await raw.execute(f"alter table {_quoted(name)} disable trigger user")
        stored = manifest.tables[name]
        if await _copy_in(raw, archive, name, list(stored.columns)) != stored.rows:
            raise UnusableBackup(f"The backup's table {name} does not have its {stored.rows} rows.")
        await raw.execute(f"alter table {_quoted(name)} enable trigger user")
    # Locked, or a running worker could queue a periodic job that the backup has too.
    await raw.execute(f"lock table {_JOBS} in exclusive mode; delete from {_JOBS}")
    await _copy_in(raw, archive, _JOBS, _JOB_COLUMNS)
    await raw.execute(f"analyze {_listed(tables)}")
    for table, name, definition in references:
        await raw.execute(f"alter table {table} add constraint {name} {definition}")
    return sorted(manifest.tables.keys() - tables.keys())


async def _restart_sequences(raw: Any, manifest: Manifest, skip_numbers: int) -> None:
    # By the backup's age, so that a second restore also passes what followed the first.
    age = await raw.fetchval("select now()") - manifest.taken_at
    blocks = _FEWEST_BLOCKS_SKIPPED + max(0, int(age.total_seconds() * _BLOCKS_A_SECOND))
    for name, last in manifest.sequences.items():
        skipped = min(blocks, _MOST_BLOCKS_SKIPPED) if name == _IDS else skip_numbers
        # Unlike `setval`, a restart is undone with its transaction.
        await raw.execute(
            f"create sequence if not exists {_quoted(name)};"
            f" alter sequence {_quoted(name)} restart with {last + skipped + 1}"
        )


async def _skip_in_tables(raw: Any, count: int) -> None:
    """What `_restart_sequences` did for sequences, for the numbers that come from elsewhere."""
    await raw.execute("delete from spare_number")
    for table in ("number_counter", "number_floor"):
        await raw.execute(f"update {table} set last = last + $1", count)
    # A year's first numbers may be among the lost, and then the backup has nothing of that year.
    await raw.execute(
        "insert into number_floor (id, tenant_id, last, set_at)"
        f" select {NEXT_ID_BLOCK} * {IDS_PER_BLOCK}, id, $1, greatest(now(), sandbox_clock)"
        " from tenant",
        count,
    )


async def _copy_in(raw: Any, archive: ZipFile, table: str, columns: list[str]) -> int:
    async def parts() -> AsyncIterator[bytes]:
        with _reading(), archive.open(f"{table}.tsv") as member:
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
