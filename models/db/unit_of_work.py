"""Tracks the rows of one transaction, and writes all their changes in one statement."""

from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import asynccontextmanager
from typing import Any

from models.base import Row
from models.db.database import Connection, R

# A transaction draws a block of ids from a sequence, so that new rows can refer to each other
# before they are written.
NEXT_ID_BLOCK = "nextval('id_block')"
IDS_PER_BLOCK = 2**24


class UnitOfWork:
    def __init__(self, db: Connection, id_block: int) -> None:
        self.db = db
        self._rows: dict[int, Row] = {}
        self._stored: dict[int, dict[str, Any]] = {}
        self._added: set[int] = set()
        self._deleted: list[Row] = []
        self.use_id_block(id_block)

    def use_id_block(self, block: int) -> None:
        self._ids = iter(range(block * IDS_PER_BLOCK, (block + 1) * IDS_PER_BLOCK))

    def new_id(self) -> int:
        return next(self._ids)

    def add(self, row: R) -> R:
        row.id = next(self._ids)
        self._rows[row.id] = row
        self._added.add(row.id)
        return row

    def delete(self, row: Row) -> None:
        del self._rows[row.id]
        if self._stored.pop(row.id, None) is not None:
            self._deleted.append(row)

    def track(self, model: type[R], records: Iterable[Mapping[str, Any]]) -> list[R]:
        """The rows for these records. A row that is already tracked keeps its identity."""
        rows: list[Any] = []
        for record in records:
            row = self._rows.get(record["id"])
            if row is None:
                row = self._rows[record["id"]] = model.of(record)
                self._stored[row.id] = row.__dict__.copy()
            rows.append(row)
        return rows

    async def load(
        self, model: type[R], where: str, /, *, lock: bool = False, **params: Any
    ) -> list[R]:
        """Rows to change, in id order. Lock their accounts first, or `lock` rows that have none."""
        await self.flush()
        sql = f"select t.* from {model.table} t where {where} order by t.id"
        sql += " for no key update" if lock else ""
        return self.track(model, await self.db.records(sql, **params))

    async def load_each(
        self, wheres: Mapping[type[Row], str], /, *, flush: bool = True, **params: Any
    ) -> dict[type[Row], list[Any]]:
        """Like `load`, for several tables in one round trip."""
        if flush:
            await self.flush()
        arrays = ", ".join(
            f"array(select t from {model.table} t where {where} order by t.id)"
            for model, where in wheres.items()
        )
        [found] = await self.db.records(f"select {arrays}", **params)
        return {
            model: self.track(model, records) for model, records in zip(wheres, found, strict=True)
        }

    def added(self, model: type[R]) -> list[R]:
        """The rows of `model` that this transaction made."""
        return [row for row in self._rows.values() if type(row) is model and row.id in self._added]

    async def forget(self) -> None:
        """Flush and let go of every row, so that a long transaction stays small."""
        await self.flush()
        self._rows.clear()
        self._stored.clear()
        self._added.clear()

    @asynccontextmanager
    async def savepoint(self, *, keep_rows: bool = False) -> AsyncIterator[None]:
        """Undo what the block did if it raises. Rows loaded before it or in it are let go.

        With `keep_rows` they stay tracked, and a failure puts the earlier ones back as they were.
        """
        write = self.flush if keep_rows else self.forget
        await write()
        before = self._rows.copy(), self._stored.copy(), self._added.copy()
        await self.db.execute("savepoint attempt")
        try:
            yield
            await write()
        except Exception:
            self._deleted.clear()
            self._rows, self._stored, self._added = before
            for row in self._rows.values():
                row.__dict__.update(self._stored[row.id])
            await self.db.execute("rollback to attempt; release attempt")
            raise
        await self.db.execute("release attempt")

    def changes(self, row: Row) -> dict[str, tuple[Any, Any]]:
        """The columns of a stored row that differ from the database, as (old, new)."""
        stored = self._stored.get(row.id, row.__dict__)
        return {name: (stored[name], new) for name, new in vars(row).items() if stored[name] != new}

    async def flush(self) -> None:
        inserts: dict[str, list[Row]] = defaultdict(list)
        updates: dict[str, list[Row]] = defaultdict(list)
        deletes: dict[str, list[Row]] = defaultdict(list)
        for row in self._rows.values():
            stored = self._stored.get(row.id)
            if stored is None:
                inserts[row.table].append(row)
            elif stored != row.__dict__:
                updates[row.table].append(row)
        for row in self._deleted:
            deletes[row.table].append(row)

        steps: list[str] = []
        params: dict[str, Any] = {}
        for table, rows in sorted(deletes.items()):
            params[f"old_{table}"] = [row.id for row in rows]
            steps.append(f"delete from {table} where id = any(:old_{table})")
        for table, rows in sorted(updates.items()):
            columns = sorted({name for row in rows for name in self.changes(row)})
            params[f"ids_{table}"] = [row.id for row in rows]
            params[f"set_{table}"] = [
                {name: row.__dict__[name] for name in ("id", *columns)} for row in rows
            ]
            steps.append(
                f"update {table} t set {', '.join(f'{name} = n.{name}' for name in columns)}"
                f" from jsonb_populate_recordset(null::{table}, :set_{table}) n"
                f" where t.id = n.id and t.id = any(:ids_{table})"
            )
        for table, rows in sorted(inserts.items()):
            params[f"new_{table}"] = [row.__dict__ for row in rows]
            steps.append(
                f"insert into {table}"
                f" select * from jsonb_populate_recordset(null::{table}, :new_{table})"
            )
        if not steps:
            return

        # Foreign keys and the ledger's triggers are checked when the whole statement ends.
        named = ", ".join(f"step_{n} as ({step})" for n, step in enumerate(steps))
        await self.db.execute(f"with {named} select 1", **params)
        self._deleted.clear()
        for rows in (*inserts.values(), *updates.values()):
            for row in rows:
                self._stored[row.id] = row.__dict__.copy()
