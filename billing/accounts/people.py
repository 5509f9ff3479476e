"""The people on an account."""

from typing import Annotated

from sqlmodel import col, not_, select

from billing.accounts import delivery
from billing.accounts.delivery import DeliveryInput
from billing.core.transaction import Transaction
from billing.errors import Code, Refusal
from billing.inputs import Email, IdOf, Input, Key, Name, Phone, Text
from models.accounts import Account, Person, Relationship
from models.bills import Bill
from models.db.light_rows import light
from models.db.statements import is_in
from models.sending import RouteMethod, Routing

MAX_PEOPLE = 50

PersonId = Annotated[int, IdOf(Person)]


class PersonDetails(Input):
    relationship: Relationship | None = None
    """What the person is to the account. A new person is an OWNER unless this is given."""
    mailing_address: Text | None = None
    """The person's own address, as lines of text."""
    email: Email | None = None
    """The person's email address."""
    mobile_number: Phone | None = None
    """The person's mobile number."""
    delivery: DeliveryInput | None = None
    """How the person gets a copy of each bill. Without it they get none."""


class PersonAddInput(PersonDetails):
    """A person to put on an account."""

    account_number: Key
    """The account."""
    name: Name
    """The person's name."""


class PersonUpdateInput(PersonDetails):
    """Changes to a person. A field left out stays as it is, and null clears an optional one."""

    id: PersonId
    """The person."""
    name: Name | None = None
    """The person's name."""


class PersonInput(Input):
    """A person to act on."""

    id: PersonId
    """The person."""


async def add(tx: Transaction, input: PersonAddInput) -> Person:
    [account] = await tx.lock([await tx.locate_account(input.account_number)])
    tx.require_services(account.services)
    if len(await tx.load(select(Person).where(Person.account_id == account.id))) >= MAX_PEOPLE:
        message = f"An account has at most {MAX_PEOPLE} people. Remove one first."
        raise Refusal(Code.INVALID_STATE, message, "account_number")
    person = light(Person)(account_id=account.id, name=input.name)
    _set_details(person, input)
    tx.audit("person.added", tx.add(person), **input.model_dump(exclude_none=True))
    return person


async def update(tx: Transaction, input: PersonUpdateInput) -> Person:
    account, person = await tx.lock_row(Person, input.id)
    tx.require_services(account.services)
    person.name = input.name or person.name
    _set_details(person, input)
    tx.audit("person.updated", person)
    wants = delivery.read(person.delivery)
    if input.given("delivery") and (wants is None or wants.method is RouteMethod.NONE):
        await _stop_copies(tx, person)
    return person


async def remove(tx: Transaction, input: PersonInput) -> Account:
    account, person = await tx.lock_row(Person, input.id)
    tx.require_services(account.services)
    tx.audit("person.removed", person, name=person.name)
    await _stop_copies(tx, person)
    tx.delete(person)
    return account


async def _stop_copies(tx: Transaction, person: Person) -> None:
    """Bills that have yet to go out must not reach somebody who no longer gets them."""
    unsent = select(Routing).where(
        is_in(Routing.bill_id, select(Bill.id).where(Bill.account_id == person.account_id)),
        Routing.person_id == person.id,
        col(Routing.sent_at).is_(None),
        not_(Routing.do_not_send),
    )
    for routing in await tx.load(unsent):
        routing.do_not_send = True
        tx.audit("routing.updated", routing)


def _set_details(person: Person, input: PersonDetails) -> None:
    person.relationship = input.relationship or person.relationship
    for name, value in input.given("mailing_address", "email", "mobile_number").items():
        setattr(person, name, value)
    if input.given("delivery"):
        person.delivery = delivery.stored(input.delivery)
