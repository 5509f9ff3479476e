"""How a subject declares a subscription: the events of one type of row, as they commit."""

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable
from functools import cache
from typing import Annotated, Any

import strawberry
from sqlmodel import and_, col, select

from auth.permissions import Permission
from auth.requires import Requires
from auth.scope import TENANT
from billing.core.session import CallerContext
from billing.events import feed, numbering
from billing.events.watching import Interest, Watcher
from billing.ids import decode_id
from billing.inputs import is_key
from gql.context import Context
from gql.fields import argument
from gql.root import Root
from gql.types.events import Event
from models import audit
from models.accounts import Account
from models.base import Row
from models.db.statements import Condition, param

_READ_AT_ONCE = 100


class LiveContext(Context):
    """The context of one subscription, which outlives any one answer."""

    def __init__(
        self,
        session: CallerContext,
        sign_in: Callable[[], Awaitable[CallerContext]],
        watcher: Watcher,
    ) -> None:
        super().__init__(session)
        self._sign_in = sign_in
        self.watcher = watcher
        # Set once nothing that commits can be missed.
        self.started = asyncio.Event()

    async def renew(self) -> None:
        """Start afresh, as a request does: the token checked, the roles read, nothing loaded."""
        super().__init__(await self._sign_in())


def subscription(
    root: Root, name: str, permission: Permission, model: type[Row], description: str
) -> None:
    """Declare the field `name`, which gives the events whose subject is a row of `model`."""

    async def resolve(
        info: strawberry.Info[LiveContext, Any],
        id: Annotated[
            strawberry.ID | None, argument("Only changes to the one with this id.")
        ] = None,
        account_number: Annotated[str | None, argument("Only changes on this account.")] = None,
        after: Annotated[
            str | None, argument("An event's `cursor`, to resume from. The default is now.")
        ] = None,
    ) -> Any:
        session = info.context.session
        params: dict[str, Any] = {"subject_type": model.__name__}
        if id is not None:
            params["subject"] = decode_id(id)[1]
        if account_number is not None:
            params["number"] = account_number if is_key(account_number) else None
        where = _matching(by_id=id is not None, by_account=account_number is not None)
        if after is None:
            start = await numbering.catch_up(session.database, session.tenant.id)
        else:
            start = await feed.position_of(session, after)
        return _follow(info.context, permission, model, start, where, params)

    resolve.__name__ = name
    root.subscriptions.append(
        strawberry.subscription(
            resolve,
            description=description,
            graphql_type=Event | None,
            extensions=[Requires(permission)],
        )
    )


@cache
def _matching(*, by_id: bool, by_account: bool) -> Condition:
    conditions = [col(audit.Event.subject_type) == param("subject_type")]
    if by_id:
        conditions.append(col(audit.Event.subject_id) == param("subject"))
    if by_account:
        account = select(Account.id).where(
            col(Account.tenant_id) == TENANT, col(Account.number) == param("number")
        )
        conditions.append(col(audit.Event.account_id) == account.scalar_subquery())
    return and_(*conditions)


async def _follow(
    context: LiveContext,
    permission: Permission,
    model: type[Row],
    position: int,
    where: Condition,
    params: dict[str, Any],
) -> AsyncGenerator[audit.Event, None]:
    """Pull events from the feed, so a slow client holds nothing in memory and still misses nothing."""

    async def renew() -> None:
        await context.renew()
        context.caller.require(permission)
        interest.account_ids = context.caller.account_ids

    interest = Interest(context.caller.tenant_id, model.__name__, context.caller.account_ids)
    with context.watcher.watching(interest):
        context.started.set()
        while True:
            interest.woken.clear()
            await renew()
            reader = context.caller
            stretch = await feed.read(
                context.session,
                position,
                _READ_AT_ONCE,
                permission=permission,
                where=where,
                **params,
            )
            for event in stretch.events:
                await renew()
                if context.caller != reader:  # The rest was read with rights that have changed.
                    break
                yield event
                position = event.position
            else:
                position = stretch.position
                if not stretch.has_more:
                    await interest.woken.wait()
