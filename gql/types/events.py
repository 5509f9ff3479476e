"""Events, and the feed of them."""

from datetime import datetime
from typing import Any

import strawberry

import models
from billing.events import feed
from billing.ids import encode_id
from gql.context import Info
from gql.fields import NODES, Node, belongs_to, computed, field, node, object_type
from gql.loaders import load_row
from gql.types.accounts import Account


def _subject(root: models.Event, info: Info) -> Any:
    """What it happened to, as that is now. Null if it is gone, or the caller may not see it."""
    model = NODES.get(root.subject_type)
    return model and load_row(info.context, model, root.subject_id)


@node(models.Event)
class Event(Node):
    """That something happened. What it came to is read from its subject."""

    type: str = field("What happened, such as `bill.completed`.")
    occurred_at: datetime = field("When, on the tenant's clock.", name="occurredDate")
    account: Account | None = belongs_to(
        models.Account, "account_id", "The account, if there is one."
    )
    subject_type: str = field("The type of what it happened to.")
    subject: Node | None = computed(_subject)

    @computed
    @staticmethod
    def subject_id(root: models.Event) -> strawberry.ID:
        """The id of what it happened to."""
        return strawberry.ID(encode_id(root.subject_type, root.subject_id))

    @computed
    @staticmethod
    def cursor(root: models.Event) -> str:
        """The event's place in the feed, which is opaque. Give it as `after` to go on from here."""
        return feed.cursor_of(root)


@object_type
class EventFeed:
    """A stretch of the feed. Unlike a connection's, its cursor is there even when it is empty."""

    events: list[Event] = field("The events, oldest first.", name="nodes")
    has_more: bool = field("Whether to read on at once. It can be true with no `nodes`.")

    @computed
    @staticmethod
    async def cursor(root: feed.Stretch, info: Info) -> str:
        """Keep it, and give it as `after` next time. It never expires."""
        return await feed.cursor_at(info.context.session, root.position)
