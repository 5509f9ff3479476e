"""Puts a tenant's committed events in one order.

Ids will not do: a transaction can commit after one that drew later ids, and a reader that had
passed them would never see its events. So an event is written without a position, which costs
its transaction nothing, and whoever next wants the feed numbers the events that have committed
by then. Numberers take turns, so positions appear in order and without gaps. They are plain
data, and so survive a dump and restore.
"""

from functools import lru_cache
from typing import Any

from sqlalchemy import ColumnElement, Select, SQLColumnExpression, literal_column
from sqlmodel import col, func, select

from auth.credentials import real_time
from models.audit import AuditEvent, Event
from models.db.database import Connection, Database, Queries
from models.db.statements import Condition, compiled, constant, param
from models.tenants import Tenant

BATCH = 5000
# Advisory locks with two keys are apart from those with one, which operations take.
_LOCK_CLASS = 1


def _head(tenant: SQLColumnExpression[int]) -> Select[int]:
    return select(func.coalesce(func.max(Event.position), 0)).where(Event.tenant_id == tenant)


def _unnumbered(tenant: SQLColumnExpression[int], limit: int) -> Select[int]:
    # Only their own index gives this order. By id alone, statistics taken during a backlog would
    # send the planner through every event that was ever numbered.
    return (
        select(AuditEvent.id)
        .where(AuditEvent.tenant_id == tenant, col(AuditEvent.position).is_(None))
        .order_by(col(AuditEvent.position), col(AuditEvent.id))
        .limit(constant(limit))
    )


def head_of(tenant: SQLColumnExpression[int]) -> ColumnElement[int]:
    """The last position given in the tenant with this id."""
    return _head(tenant).scalar_subquery()


def has_waiting(tenant: SQLColumnExpression[int]) -> Condition:
    """Whether the tenant with this id has events without a position."""
    return _unnumbered(tenant, 1).scalar_subquery().is_not(None)


@lru_cache(maxsize=16)
def head_sql(tenant: str) -> str:
    """`head_of` as text, for the tenant whose id is the SQL expression `tenant`."""
    return f"({compiled(_head(literal_column(tenant))).sql})"


@lru_cache(maxsize=16)
def _unnumbered_sql(tenant: str, limit: int) -> str:
    return compiled(_unnumbered(literal_column(tenant), limit)).sql


def waiting_sql(tenant: str) -> str:
    """`has_waiting` as text."""
    return f"({_unnumbered_sql(tenant, 1)}) is not null"


_HEAD = _head(param("tenant"))
_HAS_WAITING = select(has_waiting(param("tenant")))


async def head(db: Queries, tenant_id: int) -> int:
    position: int = await db.value(_HEAD, tenant=tenant_id)
    return position


async def _number_batch(db: Connection, tenant_id: int) -> bool:
    """Returns whether more may be waiting."""
    # A statement of its own, so that the next one sees what the lock's last holder committed.
    await db.execute(
        f"select pg_advisory_xact_lock({_LOCK_CLASS}, hashint8(:tenant))", tenant=tenant_id
    )
    # In id order, which within one account is the order in which things happened.
    numbered: int = await db.value(
        f"""
        with numbered as (
            update audit_event e set position = {head_sql(":tenant")} + waiting.n, numbered_at = :now
            from unnest(array({_unnumbered_sql(":tenant", BATCH)})) with ordinality waiting (id, n)
            where e.id = waiting.id returning 1)
        select count(*) from numbered
        """,
        tenant=tenant_id,
        now=real_time(),
    )
    return numbered == BATCH


async def number_some(database: Database, tenant_id: int) -> bool:
    """Number one batch. Returns whether more may be waiting."""
    if not await database.value(_HAS_WAITING, tenant=tenant_id):
        return False
    async with database.transaction() as db:
        more = await _number_batch(db, tenant_id)
        await db.commit()
    return more


async def catch_up(db: Queries, tenant_id: int) -> int:
    """The position that every event committed from now on will come after."""
    more = True
    while more:
        if isinstance(db, Database):
            more = await number_some(db, tenant_id)
        else:
            assert isinstance(db, Connection)
            more = await _number_batch(db, tenant_id)
    return await head(db, tenant_id)


async def number_all(database: Database, payload: Any) -> None:
    """A job, so that a tenant's first reader never finds a long backlog."""
    for tenant_id in await database.column(select(Tenant.id).where(has_waiting(col(Tenant.id)))):
        await catch_up(database, tenant_id)
