"""Reading a tenant's events in order, from a cursor."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from sqlalchemy import Select, true
from sqlmodel import col, select

from auth.permissions import Permission
from auth.scope import TENANT, in_scope
from billing.core.paging import bad_argument
from billing.core.session import CallerContext
from billing.events import numbering
from billing.events.catalogue import of_types
from models.audit import Event
from models.db.statements import Condition, as_select, entity_of, param, variant

# How many events one read looks through, so that a rare type cannot make it slow.
WINDOW = 50_000
START = "start"

_AT_POSITION = select(Event).where(Event.tenant_id == TENANT, Event.position == param("position"))
_EVERY_EVENT = true()


@dataclass(frozen=True)
class Stretch:
    events: list[Event]
    # Where the next read starts: past the last event, and past any that were left out after it.
    position: int
    has_more: bool


def cursor_of(event: Event) -> str:
    # After a restore from an older backup, positions and ids are given out again. Times are not.
    return f"{event.position}-{event.numbered_at:%Y%m%d%H%M%S%f}"


async def cursor_at(session: CallerContext, position: int) -> str:
    found = await session.db.rows(_AT_POSITION, tenant_id=session.tenant.id, position=position)
    return cursor_of(found[0]) if found else START


async def position_of(session: CallerContext, cursor: str | None) -> int:
    if cursor is None or cursor == START:
        return 0
    position = re.match(r"[0-9]{1,18}", cursor)
    if position is None or await cursor_at(session, int(position[0])) != cursor:
        raise bad_argument("after: this is not a cursor of this tenant's feed.")
    return int(position[0])


async def read(
    session: CallerContext,
    after: int,
    size: int,
    *,
    types: Sequence[str] | None = None,
    permission: Permission = Permission.EVENT_READ,
    where: Condition | str = _EVERY_EVENT,
    **params: Any,
) -> Stretch:
    """The numbered events after a position that match, and that the caller may see.

    `where` is a condition on `Event`, or SQL text that calls it `t`.
    """
    matching = _matching(where)

    def readable() -> Select[Event]:
        event: type[Event] = entity_of(matching)
        return (
            matching.where(in_scope(session.caller, event, permission), of_types(event))
            .where(col(event.position) > param("after"), col(event.position) <= param("until"))
            .order_by(col(event.position))
            .limit(param("limit"))
        )

    head = await numbering.head(session.db, session.tenant.id)
    until = min(head, after + WINDOW)
    found = await session.db.rows(
        variant(matching, (session.caller.scope_cache_key, permission), readable),
        **session.caller.params,
        **params,
        types=types,
        after=after,
        until=until,
        limit=size + 1,
    )
    if len(found) > size:
        return Stretch(found[:size], found[size].position - 1, has_more=True)
    return Stretch(found, until, has_more=until < head)


@lru_cache(maxsize=256)
def _matching(where: Condition | str) -> Select[Event]:
    return as_select(Event, f"({where})") if isinstance(where, str) else select(Event).where(where)
