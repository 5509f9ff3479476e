"""Routings and standing messages."""

from datetime import datetime

import models
from billing.bills.sending import routings
from billing.bills.sending.routings import RoutingStatus
from billing.rules.messages import fill
from gql.context import Info
from gql.fields import Node, belongs_to, computed, field, node, object_type
from gql.loaders import load_row
from gql.payloads import Payload
from gql.types.accounts import Obligation, Person
from gql.types.lazy import LazyBill
from models.sending import BillFormat, RouteMethod


@node(models.Routing)
class Routing(Node):
    """One copy of a bill, for one recipient."""

    bill: LazyBill = belongs_to(models.Bill, "bill_id", "The bill.")
    person: Person | None = belongs_to(
        models.Person, "person_id", "The person, if not the account itself."
    )
    name: str = field("Whom it is addressed to.")
    method: RouteMethod = field("How it is sent.")
    address: str = field("The mailing address, email address or fax number.")
    format: BillFormat = field("How much it shows.")
    copies: int = field("The number of copies to send.")
    purchase_order: str | None = field("The purchase order that is printed on this copy.")
    intercept: str | None = field("Who must review it before it goes.")
    do_not_send: bool = field("Whether staff stopped it.")
    reprint: bool = field("Whether staff added it.")
    sent_at: datetime | None = field("The time at which this copy was sent.", name="sentDate")
    attempts: int = field("How often its email was tried.")
    last_error: str | None = field("Why the last attempt failed.")
    retry_at: datetime | None = field("When it is tried again, in real time.", name="retryDate")
    failed_at: datetime | None = field("When it was given up.", name="failedDate")

    @computed
    @staticmethod
    async def status(root: models.Routing, info: Info) -> RoutingStatus:
        """Whether it has gone, or will."""
        loading = load_row(info.context, models.Account, root.account_id)
        bill = await load_row(info.context, models.Bill, root.bill_id)
        threshold = info.context.session.config.billing.final_bill_threshold
        return routings.status(root, bill, await loading, threshold)


@node(models.StandingMessage)
class StandingMessage(Node):
    """A message that completion puts on an account's bills, or on an obligation's items."""

    code: str = field("Its code in the configuration.")
    obligation: Obligation | None = belongs_to(
        models.Obligation, "obligation_id", "If it is for items."
    )
    temporary: bool = field("Whether it goes on the next bill only.")

    @computed
    @staticmethod
    def text(root: models.StandingMessage, info: Info) -> str:
        """The words, with the parameters filled in."""
        return fill(info.context.session.config.messages[root.code].text, root.parameters)


@object_type
class RoutingPayload(Payload):
    """The result of a change to a routing."""

    routing: Routing | None = belongs_to(models.Routing, "routing", "The routing.")
