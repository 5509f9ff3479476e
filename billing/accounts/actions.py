"""Opening, changing and deactivating accounts."""

from collections.abc import Sequence
from datetime import date
from typing import Annotated

from sqlalchemy import union_all
from sqlmodel import select

from auth.errors import Forbidden
from auth.scope import TENANT
from billing.accounts import delivery
from billing.accounts.delivery import DeliveryInput
from billing.core.transaction import Transaction
from billing.errors import Code, Refusal, Refusals, under
from billing.inputs import Email, IdOf, Input, Key, Metadata, Name, Phone, PositiveMoney, Text
from billing.rules.periods import next_month
from models.accounts import Account, AccountStatus, Obligation
from models.db.light_rows import light
from models.db.statements import is_in, param
from models.payments import PaymentMethod

_AUTOMATIC_METHODS = (PaymentMethod.ACH, PaymentMethod.CARD, PaymentMethod.BANK_TRANSFER)

AccountId = Annotated[int, IdOf(Account)]

_TAKEN_NUMBERS = union_all(
    select(Account.number).where(
        Account.tenant_id == TENANT, is_in(Account.number, param("numbers"))
    ),
    select(Obligation.consumer_code).where(
        Obligation.tenant_id == TENANT,
        is_in(Obligation.consumer_code, param("numbers")),
        Obligation.service == param("service"),
    ),
)


class AutomaticPaymentInput(Input):
    """How an account pays automatically."""

    method: PaymentMethod
    """ACH, CARD or BANK_TRANSFER."""
    reference: Name
    """The bank interface's token for the mandate. Never a card or bank account number."""
    limit: PositiveMoney | None = None
    """The most to take for one bill."""


class AccountDetails(Input):
    account_type: Key | None = None
    """An account type from the configuration. A new account gets the default type."""
    cycle: Key | None = None
    """A bill cycle from the configuration, in place of the account type's."""
    mailing_address: Text | None = None
    """Where bills are posted, as lines of text."""
    email: Email | None = None
    """The account's email address."""
    mobile_number: Phone | None = None
    """The account's mobile number."""
    metadata: Metadata | None = None
    """A JSON object of the caller's own."""
    delivery: DeliveryInput | None = None
    """How it gets its bills. The default is by post, or else by email."""
    intercept: Name | None = None
    """Who must review its bills before they go."""
    automatic_payment: AutomaticPaymentInput | None = None
    """Enrols it: each bill is paid on its due date."""


class AccountCreateInput(AccountDetails):
    """A new account."""

    number: Key
    """Unique in the tenant. It never changes."""
    name: Name
    """Who is billed."""


class AccountUpdateInput(AccountDetails):
    """Changes to an account. A field left out stays as it is, and null clears it."""

    id: AccountId
    """The account."""
    name: Name | None = None
    """Who is billed. It cannot be cleared."""


class AccountInput(Input):
    """An account to act on."""

    id: AccountId
    """The account."""


async def create(tx: Transaction, input: AccountCreateInput) -> Account:
    with under(drop=1):
        return (await create_each(tx, [input]))[0]


async def create_each(tx: Transaction, inputs: Sequence[AccountCreateInput]) -> list[Account]:
    """Each refusal's path starts with the index of its input."""
    if tx.caller.account_ids is not None:
        raise Forbidden("A key that is limited to some accounts cannot open others.")
    tx.require_services(())
    taken = await taken_numbers(tx, [input.number for input in inputs])
    refusals, accounts = Refusals(), []
    for n, input in enumerate(inputs):
        with refusals.at(n):
            if input.number in taken:
                raise Refusal(Code.DUPLICATE, f"Account '{input.number}' exists already.", "number")
            taken.add(input.number)
            accounts.append(add(tx, input))
    refusals.raise_any()

    for account in accounts:
        if (service := tx.config.accounts.opens_service) is not None:
            add_obligation(tx, account, (service, account.number), tx.today)
        if not tx.config.accounts.allows(account.number):
            tx.warn(
                "UNUSUAL_NUMBER", f"'{account.number}' does not fit the tenant's pattern.", "number"
            )
    return accounts


def add(tx: Transaction, input: AccountCreateInput) -> Account:
    account = light(Account)(
        tenant_id=tx.tenant.id,
        number=input.number,
        name=input.name,
        account_type=tx.config.accounts.default_type,
        created_at=tx.now,
        updated_at=tx.now,
    )
    _set_details(tx, account, input)
    tx.add(account)
    tx.audit("account.created", account, **input.model_dump(exclude_none=True))
    return account


def add_obligation(
    tx: Transaction, account: Account, consumer: tuple[str, str], starts_on: date
) -> Obligation:
    service, code = consumer
    obligation = tx.add(
        light(Obligation)(
            account_id=account.id,
            service=service,
            consumer_code=code,
            starts_on=starts_on,
            created_at=tx.now,
        )
    )
    account.services = sorted({*account.services, service})
    tx.audit("obligation.created", obligation, service=service, consumer_code=code)
    return obligation


async def taken_numbers(tx: Transaction, numbers: Sequence[str]) -> set[str]:
    """Where an account opens an obligation under its number, a consumer code takes it too."""
    taken = await tx.db.column(
        _TAKEN_NUMBERS,
        tenant_id=tx.tenant.id,
        numbers=numbers,
        service=tx.config.accounts.opens_service,
    )
    return set(taken)


async def update(tx: Transaction, input: AccountUpdateInput) -> Account:
    account = await _lock_whole(tx, input.id)
    account.name = input.name or account.name
    _set_details(tx, account, input)
    account.updated_at = tx.now
    tx.audit("account.updated", account)
    return account


async def deactivate(tx: Transaction, input: AccountInput) -> Account:
    return await _set_status(tx, input, AccountStatus.INACTIVE)


async def reactivate(tx: Transaction, input: AccountInput) -> Account:
    return await _set_status(tx, input, AccountStatus.ACTIVE)


async def _set_status(tx: Transaction, input: AccountInput, status: AccountStatus) -> Account:
    account = await _lock_whole(tx, input.id)
    if account.status is status:
        raise Refusal(Code.INVALID_STATE, f"The account is {status} already.", "id")
    account.status, account.updated_at = status, tx.now
    active = status is AccountStatus.ACTIVE
    tx.audit("account.reactivated" if active else "account.deactivated", account)
    if not active and account.balance:
        tx.warn("BALANCE_REMAINS", f"The account still has a balance of {account.balance}.")
    return account


def check_active(account: Account, *path: str) -> None:
    if account.status is not AccountStatus.ACTIVE:
        message = f"Account '{account.number}' is inactive. Reactivate it first."
        raise Refusal(Code.INVALID_STATE, message, *path)


async def _lock_whole(tx: Transaction, account_id: int) -> Account:
    [account] = await tx.lock([await tx.locate_one(Account, account_id)])
    tx.require_services(account.services)
    return account


def _set_details(tx: Transaction, account: Account, input: AccountDetails) -> None:
    if input.account_type is not None:
        if input.account_type not in tx.config.account_types:
            known = ", ".join(tx.config.account_types)
            message = f"There is no account type '{input.account_type}'. Use one of: {known}."
            raise Refusal(Code.INVALID_INPUT, message, "account_type")
        account.account_type = input.account_type
    if input.cycle not in (None, *tx.config.cycles):
        raise Refusal(Code.INVALID_INPUT, f"There is no cycle '{input.cycle}'.", "cycle")
    # An account that leaves calendar bills keeps its day, on which its open month is issued.
    if tx.config.account_types[account.account_type].calendar_bills:
        account.next_bill_on = account.next_bill_on or next_month(tx.today)
    for name, value in input.given(
        "mailing_address", "email", "mobile_number", "intercept", "cycle"
    ).items():
        setattr(account, name, value)
    if input.given("metadata"):
        account.meta = input.metadata
    if input.given("delivery"):
        account.delivery = delivery.stored(input.delivery)
    if input.given("automatic_payment"):
        plan = input.automatic_payment
        if plan is not None and plan.method not in _AUTOMATIC_METHODS:
            message = f"Use one of: {', '.join(_AUTOMATIC_METHODS)}."
            raise Refusal(Code.INVALID_INPUT, message, "automatic_payment", "method")
        account.automatic_payment_method = plan.method if plan else None
        account.automatic_payment_reference = plan.reference if plan else None
        account.automatic_payment_limit = plan.limit if plan else None


class HolderInput(Input):
    name: Name | None = None
    mobile_number: Phone | None = None
    email: Email | None = None
    mailing_address: Text | None = None


def name_new_account(tx: Transaction, account: Account, holder: HolderInput) -> None:
    """Needs no ACCOUNT_WRITE, so it is only for an account that this transaction opened."""
    if details := holder.model_dump(exclude_none=True):
        for name, value in details.items():
            setattr(account, name, value)
        tx.audit("account.updated", account)
