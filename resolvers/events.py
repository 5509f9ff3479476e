"""The feed of events, and subscriptions to it."""

from dataclasses import replace
from typing import Annotated, Any

import models
from auth.permissions import Permission
from billing.core.paging import PageRequest, bad_argument
from billing.errors import Refusal
from billing.events import feed, numbering
from billing.events.catalogue import Patterns
from billing.inputs import Input, parse
from gql.context import Info
from gql.fields import First, argument
from gql.root import Root
from gql.subscriptions import subscription
from gql.types.events import EventFeed

root = Root()


class _Wanted(Input):
    types: Patterns | None


@root.query(Permission.EVENT_READ, EventFeed | None)
async def events(
    info: Info,
    after: Annotated[
        str | None, argument("The `cursor` of the last read. The default is the first event.")
    ] = None,
    first: First = None,
    types: Annotated[
        list[str] | None, argument("Only these types, such as `bill.completed` or `payment.*`.")
    ] = None,
) -> Any:
    """What has happened, in order. Reading on from a cursor never skips or repeats an event."""
    session, size = info.context.session, PageRequest(first).size
    try:
        types = parse(_Wanted, {"types": types}, session.config.unit).types
    except Refusal as refusal:
        raise bad_argument(f"types: {refusal}") from None
    position = await feed.position_of(session, after)
    backlog = await numbering.number_some(session.database, session.tenant.id)
    stretch = await feed.read(session, position, size, types=types)
    return replace(stretch, has_more=stretch.has_more or backlog)


subscription(
    root,
    "bill_changed",
    Permission.BILL_READ,
    models.Bill,
    "Each `bill.*` event. Those of an ACTIVE bill need BILL_READ_INTERNAL.",
)
subscription(
    root,
    "amendment_changed",
    Permission.AMENDMENT_READ,
    models.Amendment,
    "Each `amendment.*` event.",
)
subscription(
    root, "bill_run_changed", Permission.BILL_RUN_READ, models.BillRun, "Each `bill_run.*` event."
)
