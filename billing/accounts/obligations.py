"""Obligations: an account's part in a service, known to that service by a consumer code."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from itertools import count
from typing import Annotated

from sqlmodel import select

from auth.scope import TENANT
from billing.accounts import actions as accounts
from billing.accounts import terms
from billing.core.session import CallerContext
from billing.core.transaction import Transaction
from billing.errors import Code, Refusal
from billing.inputs import MAX_KEY_LENGTH, Day, IdOf, Key, is_key
from models.accounts import Obligation
from models.db.statements import is_in, param

# A service and a consumer code. The same code under two services is two unrelated consumers.
Consumer = tuple[str, str]
ObligationId = Annotated[int, IdOf(Obligation)]

_WITH_CODES = select(Obligation).where(is_in(Obligation.consumer_code, param("codes")))
_OF_CONSUMER = select(Obligation.id).where(
    Obligation.tenant_id == TENANT,
    Obligation.service == param("service"),
    Obligation.consumer_code == param("code"),
)


class ObligationCreateInput(terms.TermsInput):
    """A new obligation, with the terms that hold from its first day."""

    account_number: Key
    """The account."""
    service: Key
    """The service's code."""
    consumer_code: Key
    """What the service calls it, such as a connection or parcel number. Unique in the service."""
    starts_on: Day | None = None
    """Its first day. The default is today."""


async def create(tx: Transaction, input: ObligationCreateInput) -> Obligation:
    tx.config.service(input.service)
    tx.require_services([input.service])
    [account] = await tx.lock([await tx.locate_account(input.account_number)])
    accounts.check_active(account, "account_number")
    if await tx.db.value(
        _OF_CONSUMER, tenant_id=tx.tenant.id, service=input.service, code=input.consumer_code
    ):
        raise duplicate((input.service, input.consumer_code))
    obligation = accounts.add_obligation(
        tx, account, (input.service, input.consumer_code), input.starts_on or tx.today
    )
    for term in terms.rows_for(tx.config, obligation, input, obligation.starts_on):
        tx.add(term)
    return obligation


async def holders(
    session: CallerContext, consumers: Iterable[Consumer]
) -> dict[Consumer, list[Obligation]]:
    """Each consumer code's obligations that the caller can see, earliest first."""
    wanted, found = set(consumers), defaultdict(list)
    codes = [code for _, code in wanted]
    seen = await session.visible(_WITH_CODES, codes=codes)
    for row in sorted(seen, key=lambda row: row.transfers):
        if (consumer := (row.service, row.consumer_code)) in wanted:
            found[consumer].append(row)
    return dict(found)


def holder_on(held: Sequence[Obligation], day: date) -> Obligation:
    """The last to have started by that day, or else the first."""
    return next((each for each in reversed(held) if each.starts_on <= day), held[0])


async def find(
    session: CallerContext, consumers: Iterable[Consumer], on: date | None = None
) -> dict[Consumer, Obligation]:
    """Who holds each consumer code on a day, by default today."""
    found = await holders(session, consumers)
    return {consumer: holder_on(held, on or session.today) for consumer, held in found.items()}


async def lookup(
    session: CallerContext, service: str, consumer_code: str, on: date | None = None
) -> Obligation | None:
    consumer = (service, consumer_code)
    return (await find(session, [consumer], on)).get(consumer) if is_key(consumer_code) else None


async def named(
    session: CallerContext, service: str, consumer_code: str, on: date | None = None
) -> Obligation:
    """The obligation that a caller named."""
    session.config.service(service)
    obligation = await lookup(session, service, consumer_code, on)
    if obligation is None:
        raise unknown((service, consumer_code))
    return obligation


def duplicate(consumer: Consumer) -> Refusal:
    message = "{} has the consumer code '{}' already. To pass it on, transfer its obligation."
    return Refusal(Code.DUPLICATE, message.format(*consumer), "consumer_code")


def unknown(consumer: Consumer) -> Refusal:
    message = "{} has no obligation with the consumer code '{}'.".format(*consumer)
    return Refusal(Code.NOT_FOUND, message, "consumer_code")


async def open_accounts(
    tx: Transaction, starts: dict[Consumer, date]
) -> dict[Consumer, Obligation]:
    """Open an account for each new consumer, numbered with its code where that is free."""
    taken = await accounts.taken_numbers(
        tx, [number for service, code in starts for number in (code, f"{code}/{service}")]
    )
    opened = {}
    for (service, code), starts_on in starts.items():
        number = code if code not in taken else f"{code}/{service}"
        attempts = count(2)
        while number in taken or len(number) > MAX_KEY_LENGTH:
            number = f"{code[:100]}/{next(attempts)}"
            taken |= await accounts.taken_numbers(tx, [number])
        taken.add(number)
        account = accounts.add(tx, accounts.AccountCreateInput(number=number, name=code))
        opened[service, code] = accounts.add_obligation(tx, account, (service, code), starts_on)
    return opened
