"""Obligations: an account's part in a service, known to that service by a consumer code."""

from collections.abc import Iterable
from datetime import date
from itertools import count
from typing import Annotated

from billing import accounts, terms
from billing.errors import Code, Refusal
from billing.inputs import MAX_KEY_LENGTH, Day, IdOf, Input, Key, is_key
from billing.rules.periods import period_end
from billing.session import Session
from billing.transaction import Transaction
from models.accounts import Obligation
from models.bills import Bill, BillItem
from models.demands import Demand

# A service and a consumer code. The same code under two services is two unrelated consumers.
Consumer = tuple[str, str]
ObligationId = Annotated[int, IdOf(Obligation)]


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


class ObligationEndInput(Input):
    """The end of an obligation."""

    id: ObligationId
    """The obligation."""
    ends_on: Day | None
    """Its last day. No demand can start after it. Null takes the end away."""


async def create(tx: Transaction, input: ObligationCreateInput) -> Obligation:
    tx.config.service(input.service)
    tx.require([input.service])
    [account] = await tx.lock([await tx.locate_account(input.account_number)])
    accounts.check_active(account, "account_number")
    if await tx.db.value(
        "select true from obligation"
        " where tenant_id = :tenant and service = :service and consumer_code = :code",
        tenant=tx.tenant.id,
        service=input.service,
        code=input.consumer_code,
    ):
        message = f"{input.service} has the consumer code '{input.consumer_code}' already."
        raise Refusal(Code.DUPLICATE, message, "consumer_code")
    obligation = accounts.add_obligation(
        tx, account, (input.service, input.consumer_code), input.starts_on or tx.today
    )
    for term in terms.rows_for(tx.config, obligation, input, obligation.starts_on):
        tx.add(term)
    return obligation


async def end(tx: Transaction, input: ObligationEndInput) -> Obligation:
    _, obligation = await tx.lock_row(Obligation, input.id)
    if input.ends_on is not None and input.ends_on < obligation.starts_on:
        message = f"The obligation starts on {obligation.starts_on}, and cannot end before that."
        raise Refusal(Code.INVALID_INPUT, message, "ends_on")
    old, new = obligation.ends_on or date.max, input.ends_on or date.max
    obligation.ends_on = input.ends_on
    if (through := obligation.rated_through) is not None:
        if old <= through < new:
            await _lengthen_last_period(tx, obligation, through)
        if min(old, new) < through:
            message = (
                f"It is priced through {through}. Rebill or regenerate the items that go"
                f" beyond {min(old, new)}, and they will follow the change."
            )
            tx.warn("BILLED_BEYOND_END", message, "endsOn")
    if input.ends_on is not None:
        await _warn_of_loose_ends(tx, obligation)
    tx.audit("obligation.updated", obligation)
    return obligation


async def _lengthen_last_period(tx: Transaction, obligation: Obligation, through: date) -> None:
    """A period that the old end cut short pays in full, so its rest must not become another."""
    period = tx.config.services[obligation.service].billing_period
    if period is None:
        return

    def whole(first: date) -> date:
        return period_end(period.rule, obligation.starts_on, obligation.ends_on, first) or through

    is_last = "t.obligation_id = :id and t.period_to = :through"
    demands = await tx.load(
        Demand,
        f"{is_last} and t.kind = 'RATED' and t.status <> 'CANCELLED'",
        id=obligation.id,
        through=through,
    )
    items = await tx.db.rows(
        BillItem,
        f"{is_last} and t.bill_id in (select id from bill where account_id = :account)"
        " and t.status <> 'CANCELLED' and (t.demand_id is null or t.demand_id = any(:demands))",
        account=obligation.account_id,
        demands=[demand.id for demand in demands],
        id=obligation.id,
        through=through,
    )
    for item in items:
        [bill] = await tx.db.rows(Bill, "t.id = :id", id=item.bill_id)
        # An item that was given up can never be cancelled.
        if whole(item.period_from) > through and not bill.given_up:
            message = (
                f"An item charges {item.period_from} to {through} as a whole period. Delete it, or"
                " cancel it to be billed again; then move the end."
            )
            raise Refusal(Code.INVALID_STATE, message, "ends_on")
    for demand in demands:
        if not demand.billed and (longer := whole(demand.period_from)) > through:
            demand.period_to = obligation.rated_through = longer
            demand.updated_at = tx.now
            tx.audit("demand.updated", demand)


async def _warn_of_loose_ends(tx: Transaction, obligation: Obligation) -> None:
    [(later, waiting)] = await tx.db.records(
        "select exists (select from demand where obligation_id = :id and period_from > :end"
        " and kind = 'CHARGE' and status <> 'CANCELLED'),"
        " exists (select from amendment where obligation_id = :id and status = 'APPROVED')",
        id=obligation.id,
        end=obligation.ends_on,
    )
    if later:
        message = "It has demands that start after this day. They stand unless you cancel them."
        tx.warn("DEMANDS_BEYOND_END", message, "endsOn")
    if waiting:
        message = "An amendment waits for its next demand. If none comes, cancel and raise it anew."
        tx.warn("AMENDMENT_WAITS", message, "endsOn")


async def find(session: Session, consumers: Iterable[Consumer]) -> dict[Consumer, Obligation]:
    wanted = set(consumers)
    codes = [code for _, code in wanted]
    seen = await session.visible(Obligation, "t.consumer_code = any(:codes)", codes=codes)
    return {key: row for row in seen if (key := (row.service, row.consumer_code)) in wanted}


async def lookup(session: Session, service: str, consumer_code: str) -> Obligation | None:
    consumer = (service, consumer_code)
    return (await find(session, [consumer])).get(consumer) if is_key(consumer_code) else None


async def named(session: Session, service: str, consumer_code: str) -> Obligation:
    """The obligation that a caller named."""
    session.config.service(service)
    obligation = await lookup(session, service, consumer_code)
    if obligation is None:
        raise unknown((service, consumer_code))
    return obligation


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
