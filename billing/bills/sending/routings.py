"""Who gets a bill, and where."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

from auth.credentials import real_time
from billing.accounts import delivery
from billing.accounts.delivery import DeliveryInput
from billing.books.book import Book
from models.accounts import Account, Person
from models.base import Choice
from models.bills import Bill
from models.db.light_rows import light
from models.sending import RouteMethod, Routing

_BY_POST = DeliveryInput(method=RouteMethod.POST)
_BY_EMAIL = DeliveryInput(method=RouteMethod.EMAIL)
_NEEDED = {
    RouteMethod.POST: "mailing address",
    RouteMethod.EMAIL: "email address",
    RouteMethod.FAX: "fax number",
}


class RoutingStatus(Choice):
    """Whether a routing has gone, or will."""

    PENDING = "PENDING", "It will go with the next extract or mailing."
    SENDING = "SENDING", "It is being handed to the mail server."
    SENT = "SENT", "It has gone."
    FAILED = "FAILED", "Its email could not be delivered. `routingUpdate` tries it again."
    DO_NOT_SEND = "DO_NOT_SEND", "Staff stopped it."
    INTERCEPTED = "INTERCEPTED", "It is held for review until its intercept is cleared."
    BILL_WITHDRAWN = "BILL_WITHDRAWN", "Its bill is reopened or cancelled."
    BELOW_THRESHOLD = "BELOW_THRESHOLD", "It is a final bill, and too little is owed to send it."


def in_flight(routing: Routing) -> bool:
    return routing.claimed_until is not None and routing.claimed_until > real_time()


def status(
    routing: Routing, bill: Bill, account: Account, threshold: Decimal | None
) -> RoutingStatus:
    if routing.sent_at is not None:
        return RoutingStatus.SENT
    if in_flight(routing):
        return RoutingStatus.SENDING
    if routing.do_not_send:
        return RoutingStatus.DO_NOT_SEND
    if not bill.is_issued:
        return RoutingStatus.BILL_WITHDRAWN
    if routing.failed_at is not None:
        return RoutingStatus.FAILED
    if routing.intercept is not None:
        return RoutingStatus.INTERCEPTED
    if bill.final and not routing.reprint and threshold is not None and account.balance < threshold:
        return RoutingStatus.BELOW_THRESHOLD
    return RoutingStatus.PENDING


@dataclass(frozen=True)
class Recipient:
    who: Account | Person
    wants: DeliveryInput
    address: str | None

    @property
    def person_id(self) -> int | None:
        return self.who.id if isinstance(self.who, Person) else None


def recipient(book: Book, who: Account | Person, wants: DeliveryInput) -> Recipient:
    if wants.method is RouteMethod.EMAIL:
        return Recipient(who, wants, who.email)
    if wants.method is RouteMethod.FAX:
        return Recipient(who, wants, wants.fax_number)
    in_season = (s.address for s in wants.seasonal_addresses or () if s.covers(book.tx.today))
    return Recipient(
        who, wants, next(in_season, who.mailing_address or book.account.mailing_address)
    )


def recipients(book: Book, people: Sequence[Person]) -> Iterator[Recipient]:
    """The account itself, and each person who asked for a copy."""
    account = book.account
    needs_post = book.tx.config.account_types[account.account_type].needs_mailing_address
    usual = _BY_POST if account.mailing_address or needs_post else account.email and _BY_EMAIL
    everyone: list[Account | Person] = [account, *people]
    for who in everyone:
        wants = delivery.read(who.delivery) or (usual if who is account else None)
        if wants and wants.method is not RouteMethod.NONE:
            yield recipient(book, who, wants)


def missing_address(book: Book, people: Sequence[Person]) -> dict[str, str] | None:
    for found in recipients(book, people):
        if found.address is None:
            return {
                "code": "ADDRESS_MISSING",
                "cause": f"{found.who.name} has no {_NEEDED[found.wants.method]}.",
                "remedy": "Add one, or change how they get bills; then complete the bill.",
            }
    return None


def route(book: Book, bill: Bill, people: Sequence[Person], earlier: Sequence[Routing]) -> None:
    # After a reopening, a routing that has not gone keeps the changes that staff made to it.
    waiting = {r.person_id for r in earlier if not (r.sent_at or r.reprint or in_flight(r))}
    for found in recipients(book, people):
        if found.person_id not in waiting:
            add(book, bill, found).intercept = book.account.intercept


def add(book: Book, bill: Bill, to: Recipient) -> Routing:
    return book.add(
        light(Routing)(
            account_id=bill.account_id,
            bill_id=bill.id,
            person_id=to.person_id,
            name=to.who.name,
            method=to.wants.method,
            address=to.address or "",
            format=to.wants.format,
            copies=to.wants.copies,
            purchase_order=to.wants.purchase_order,
            created_at=book.tx.now,
        )
    )
