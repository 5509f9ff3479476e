"""How bills reach people: routings, and the messages that wait for a bill."""

from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Optional

from models.base import AccountRow, Choice, array_column, index, optional_ref, ref, related

if TYPE_CHECKING:
    from models.accounts import Account, Obligation
    from models.bills import Bill


class RouteMethod(Choice):
    """How a bill is sent."""

    POST = "POST", "It is printed and posted."
    EMAIL = "EMAIL", "It is sent by email, as an attachment."
    FAX = "FAX", "To a fax number, from the print extract."
    NONE = "NONE", "It is not sent."


class BillFormat(Choice):
    """How much a printed bill shows."""

    DETAILED = "DETAILED", "Every line of every item."
    SUMMARY = "SUMMARY", "One amount for each item."


class Routing(AccountRow, table=True):
    bill_id: int = ref("bill", index=True)
    # Not a foreign key: the routing outlives the person's place on the account.
    person_id: int | None = None
    name: str
    method: RouteMethod
    address: str
    format: BillFormat = BillFormat.DETAILED
    copies: int = 1
    purchase_order: str | None = None
    intercept: str | None = None
    do_not_send: bool = False
    reprint: bool = False
    created_at: datetime
    sent_at: datetime | None = None

    # How sending it by email has gone. The claim and the retry are in real time.
    attempts: int = 0
    deferrals: int = 0
    last_error: str | None = None
    claimed_until: datetime | None = None
    retry_at: datetime | None = None
    failed_at: datetime | None = None

    bill: "Bill" = related("Routing.bill_id")

    constraints = (index("tenant_id", "method", "id", where="sent_at is null and not do_not_send"),)


class StandingMessage(AccountRow, table=True):
    """Goes on the account's bills or, with an obligation, on that obligation's items."""

    obligation_id: int | None = optional_ref("obligation")
    code: str
    parameters: Sequence[str] = array_column(str)
    temporary: bool = False

    account: "Account" = related("StandingMessage.account_id")
    obligation: Optional["Obligation"] = related("StandingMessage.obligation_id")

    constraints = (index("account_id"),)
