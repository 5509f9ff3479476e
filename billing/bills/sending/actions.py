"""What staff change about how a bill goes out: messages, characteristics and routings."""

from typing import Annotated

from pydantic import Field, TypeAdapter, ValidationError
from sqlmodel import and_, select

from billing.accounts.delivery import Copies, DeliveryInput, read
from billing.accounts.obligations import ObligationId
from billing.accounts.people import PersonId
from billing.bills.actions import BillId, open_bill_for
from billing.bills.sending import messages, routings
from billing.books.book import ACCOUNTS
from billing.config.sending import Message
from billing.core.transaction import Transaction, not_found
from billing.demands.characteristics import Characteristics, checked_characteristics
from billing.errors import Code, Refusal
from billing.inputs import Email, IdOf, Input, Key, Name, Phone, Text, sentence
from billing.rules.lifecycle import BillAction
from billing.rules.messages import parameters_needed
from models.accounts import Account, Obligation, Person
from models.bills import Bill, BillItem
from models.db.statements import is_in, param
from models.sending import BillFormat, RouteMethod, Routing, StandingMessage

MAX_MESSAGES = 50
MAX_ROUTINGS = 200

Parameters = Annotated[list[Name], Field(max_length=20)]
_ADDRESSES = {RouteMethod.EMAIL: TypeAdapter(Email), RouteMethod.FAX: TypeAdapter(Phone)}

_IS_OWN_OBLIGATION = and_(Obligation.id == param("id"), Obligation.account_id == param("account"))


class StandingMessageAddInput(Input):
    """A message for an account's bills, or for one obligation's items."""

    account_number: Key
    """The account."""
    code: Key
    """A message from the tenant's configuration."""
    parameters: Parameters | None = None
    """The values of its %1, %2 and so on."""
    obligation: ObligationId | None = None
    """Put it on this obligation's items, and not on the bill."""
    temporary: bool = False
    """Whether it goes on the next bill only."""


class StandingMessageInput(Input):
    """A standing message to act on."""

    id: Annotated[int, IdOf(StandingMessage)]
    """The message."""


class BillAddMessageInput(Input):
    """An ad hoc message. Give `code` or `text`."""

    id: BillId
    """The bill."""
    code: Key | None = None
    """A message from the tenant's configuration."""
    parameters: Parameters | None = None
    """The values of its %1, %2 and so on."""
    text: Text | None = None
    """Words of the caller's own."""
    item: Annotated[int, IdOf(BillItem)] | None = None
    """Put it on this item of the bill."""


class BillCharacteristicsInput(Input):
    """A bill's characteristics."""

    id: BillId
    """The bill."""
    characteristics: Characteristics
    """They replace those that it has."""


class RoutingDetails(Input):
    name: Name | None = None
    """Whom it is addressed to."""
    method: RouteMethod | None = None
    """How it is sent."""
    address: Text | None = None
    """The mailing address, email address or fax number."""
    format: BillFormat | None = None
    """How much it shows."""
    copies: Copies | None = None
    """How many copies."""


class BillReprintInput(RoutingDetails):
    """Another copy of a bill. What is left out comes from `person`, or else from the account."""

    id: BillId
    """The bill."""
    person: PersonId | None = None
    """A person on the bill's account."""


class RoutingUpdateInput(RoutingDetails):
    """Changes to a routing that has not gone. A field left out stays as it is."""

    id: Annotated[int, IdOf(Routing)]
    """The routing."""
    do_not_send: bool | None = None
    """Whether to hold it back for good."""
    intercept: Name | None = None
    """Who must review it first. Null lets it go."""


def _known_message(tx: Transaction, code: str, parameters: list[str] | None) -> Message:
    if code not in tx.config.messages:
        raise Refusal(Code.INVALID_INPUT, f"The configuration has no message '{code}'.", "code")
    message = tx.config.messages[code]
    if len(parameters or ()) != (needed := parameters_needed(message.text)):
        raise Refusal(Code.INVALID_INPUT, f"'{code}' takes {needed} parameters.", "parameters")
    return message


async def add_standing_message(tx: Transaction, input: StandingMessageAddInput) -> Account:
    _known_message(tx, input.code, input.parameters)
    [account] = await tx.lock([await tx.locate_account(input.account_number)])
    tx.require_services(account.services)
    if input.obligation is not None:
        await tx.locate(
            Obligation, _IS_OWN_OBLIGATION, "obligation", id=input.obligation, account=account.id
        )
    standing = select(StandingMessage).where(StandingMessage.account_id == account.id)
    _check_room(len(await tx.load(standing)))
    message = StandingMessage(
        account_id=account.id,
        obligation_id=input.obligation,
        code=input.code,
        parameters=input.parameters or (),
        temporary=input.temporary,
    )
    tx.audit("standing_message.added", tx.add(message), code=input.code)
    return account


async def remove_standing_message(tx: Transaction, input: StandingMessageInput) -> Account:
    account, message = await tx.lock_row(StandingMessage, input.id)
    tx.audit("standing_message.removed", message, code=message.code)
    tx.delete(message)
    return account


def _check_room(present: int) -> None:
    if present >= MAX_MESSAGES:
        raise Refusal(Code.INVALID_STATE, f"There are {MAX_MESSAGES} messages already.")


async def add_message(tx: Transaction, input: BillAddMessageInput) -> Bill:
    if input.code is not None and input.text is None:
        message = _known_message(tx, input.code, input.parameters)
    elif input.text is not None and input.code is None:
        message = Message(text=input.text)
    else:
        raise Refusal(Code.INVALID_INPUT, "Give either code or text.", "code")
    async with open_bill_for(tx, input.id, BillAction.ADD_MESSAGE) as (books, bill):
        target: Bill | BillItem = bill
        if input.item is not None:
            found = await books.load_rows(
                select(BillItem).where(BillItem.id == input.item, BillItem.bill_id == bill.id)
            )
            if not found:
                raise not_found(BillItem, "item")
            [target] = found
        _check_room(len(target.messages))
        new = messages.worded(input.code, message, input.parameters or ())
        target.messages = messages.merged(target.messages, [new])
        tx.audit("bill.message_added", bill, text=new["text"])
    return bill


async def set_characteristics(tx: Transaction, input: BillCharacteristicsInput) -> Bill:
    _, bill = await tx.lock_row(Bill, input.id)
    bill.characteristics = checked_characteristics(tx.config, "BILL", input.characteristics)
    tx.audit("bill.updated", bill)
    return bill


async def reprint(tx: Transaction, input: BillReprintInput) -> Routing:
    async with open_bill_for(tx, input.id, BillAction.REPRINT) as (books, bill):
        book = books.of(bill)
        earlier = await books.load_rows(select(Routing).where(Routing.bill_id == bill.id))
        if len(earlier) >= MAX_ROUTINGS:
            raise Refusal(
                Code.INVALID_STATE, f"The bill has {MAX_ROUTINGS} routings already.", "id"
            )
        who: Account | Person = book.account
        if input.person is not None:
            named = select(Person).where(
                Person.id == input.person, is_in(Person.account_id, ACCOUNTS)
            )
            if not (found := await books.load_rows(named)):
                raise not_found(Person, "person")
            [who] = found
        wants = read(who.delivery) or DeliveryInput(method=RouteMethod.POST)
        wants = wants.model_copy(update={"method": input.method or wants.method})
        routing = routings.add(book, bill, routings.recipient(book, who, wants))
        routing.reprint = True
        _set_details(routing, input)
        tx.audit("routing.added", routing, name=routing.name, address=routing.address)
    return routing


async def update_routing(tx: Transaction, input: RoutingUpdateInput) -> Routing:
    _, routing = await tx.lock_row(Routing, input.id)
    if routing.sent_at is not None or routings.in_flight(routing):
        raise Refusal(Code.INVALID_STATE, "The routing has gone. Reprint the bill instead.", "id")
    _set_details(routing, input)
    if input.do_not_send is not None:
        routing.do_not_send = input.do_not_send
    if input.given("intercept"):
        routing.intercept = input.intercept
    routing.attempts = routing.deferrals = 0  # An email that failed starts afresh.
    routing.last_error = routing.claimed_until = routing.retry_at = routing.failed_at = None
    tx.audit("routing.updated", routing)
    return routing


def _set_details(routing: Routing, input: RoutingDetails) -> None:
    for name in RoutingDetails.model_fields:
        setattr(routing, name, getattr(input, name) or getattr(routing, name))
    if routing.method is RouteMethod.NONE:
        raise Refusal(Code.INVALID_INPUT, "Give POST, EMAIL or FAX.", "method")
    if not routing.address:
        raise Refusal(Code.INVALID_INPUT, "The recipient has no address. Give one.", "address")
    try:
        if routing.method in _ADDRESSES:
            _ADDRESSES[routing.method].validate_python(routing.address)
    except ValidationError as error:
        raise Refusal(Code.INVALID_INPUT, sentence(error.errors()[0]), "address") from None
