"""Tracks the rows of one transaction, and writes all their changes in one statement."""

from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager
from functools import lru_cache
from typing import Any, overload

from sqlalchemy import Select, func, select

from models.base import Row
from models.db.database import Connection, R
from models.db.light_rows import make_light, snapshot
from models.db.statements import as_select, compiled, entity_of, model_of, variant, whole

# A transaction draws a block of ids from a sequence, so that new rows can refer to each other
# before they are written.
NEXT_ID_BLOCK = "nextval('id_block')"
IDS_PER_BLOCK = 2**24

# Each of another table. A mapping gives each table's condition as SQL text, which is deprecated.
Statements = Sequence[Select[Any]] | Mapping[type[Row], str]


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
        make_light(row)
        row.id = next(self._ids)
        self._rows[row.id] = row
        self._added.add(row.id)
        return row

    def delete(self, row: Row) -> None:
        del self._rows[row.id]
        if self._stored.pop(row.id, None) is not None:
            self._deleted.append(row)

    def track(self, model: type[R], records: Iterable[Mapping[str, Any]]) -> list[R]:
        """Return the rows for these records. A row that is already tracked keeps its identity."""
        rows: list[Any] = []
        for record in records:
            row = self._rows.get(record["id"])
            if row is None:
                row = self._rows[record["id"]] = model.of(record)
                self._stored[row.id] = snapshot(row)
            rows.append(row)
        return rows

    @overload
    async def load(
        self, statement: Select[R], /, *, lock: bool = False, **params: Any
    ) -> list[R]: ...
    @overload
    async def load(
        self, model: type[R], where: str, /, *, lock: bool = False, **params: Any
    ) -> list[R]: ...
    async def load(
        self, source: Any, where: str | None = None, /, *, lock: bool = False, **params: Any
    ) -> list[Any]:
        """Load rows to change, in id order. Lock their accounts first, or `lock` those with none.

        A table with a condition in SQL text is deprecated.
        """
        await self.flush()
        given = as_select(source, where)
        statement = variant(given, "in id order", lambda: _in_id_order(given))
        if lock:
            statement = variant(given, "locked", lambda: statement.with_for_update(key_share=True))
        return self.track(compiled(statement).model, await self.db.records(statement, **params))

    async def load_each(
        self, statements: Statements, /, *, flush: bool = True, **params: Any
    ) -> dict[type[Row], list[Any]]:
        """Load as `load` does, from several tables in one round trip. SQL text is deprecated."""
        if flush:
            await self.flush()
        statement, models = _side_by_side(*as_selects(statements))
        [found] = await self.db.records(statement, **params)
        return {m: self.track(m, records) for m, records in zip(models, found, strict=True)}

    def added(self, model: type[R]) -> list[R]:
        """Return the rows of `model` that this transaction made."""
        return [
            row for row in self._rows.values() if row.id in self._added and isinstance(row, model)
        ]

    async def forget(self) -> None:
        """Flush and let go of every row, so that a long transaction stays small."""
        await self._write()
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
                self._stored[row.id] = snapshot(row)
            await self.db.execute("rollback to attempt; release attempt")
            raise
        await self.db.execute("release attempt")

    def changes(self, row: Row) -> dict[str, tuple[Any, Any]]:
        """Return the columns of a stored row that differ from the database, as (old, new)."""
        stored = self._stored.get(row.id, row.__dict__)
        return {name: (stored[name], new) for name, new in vars(row).items() if stored[name] != new}

    async def flush(self) -> None:
        for row in await self._write():
            self._stored[row.id] = snapshot(row)

    async def _write(self) -> list[Row]:
        """Write all that has changed, and return those rows."""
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
            return []

        # Foreign keys and the ledger's triggers are checked when the whole statement ends.
        named = ", ".join(f"step_{n} as ({step})" for n, step in enumerate(steps))
        await self.db.execute(f"with {named} select 1", **params)
        self._deleted.clear()
        return [row for rows in (*inserts.values(), *updates.values()) for row in rows]


def _in_id_order(statement: Select[Any]) -> Select[Any]:
    return statement.order_by(entity_of(statement).id)


@lru_cache(maxsize=128)
def _side_by_side(*statements: Select[Any]) -> tuple[Select[Any], list[type[Row]]]:
    """Build one statement with an array of rows for each of these. Return their tables too."""
    entities = [entity_of(statement) for statement in statements]
    arrays = (
        func.array(_in_id_order(statement).with_only_columns(whole(entity)).scalar_subquery())
        for statement, entity in zip(statements, entities, strict=True)
    )
    return select(*arrays), [model_of(entity) for entity in entities]


def as_selects(statements: Statements) -> Sequence[Select[Any]]:
    if isinstance(statements, Mapping):
        return [as_select(model, where) for model, where in statements.items()]
    return statements
