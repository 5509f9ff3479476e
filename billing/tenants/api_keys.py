"""Creating and revoking API keys."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field
from sqlmodel import select

from auth.caller import Caller
from auth.credentials import digest, new_key
from auth.errors import Forbidden
from billing.core.perform import Secret
from billing.core.transaction import Transaction, not_found
from billing.errors import Code, Refusal, Refusals
from billing.inputs import IdOf, Input, Key, Name
from models.accounts import Account
from models.db.statements import is_in
from models.tenants import ApiKey


class ApiKeyCreateInput(Input):
    """A new API key."""

    name: Name
    """Who or what holds the key. The audit trail shows it."""
    roles: Annotated[list[Key], Field(min_length=1, max_length=50)]
    """Roles from the tenant's configuration."""
    account_numbers: Annotated[list[Key], Field(max_length=1000)] | None = None
    """Limits the key to these accounts."""


class ApiKeyRevokeInput(Input):
    """The key to revoke. Give `id` or `apiId`."""

    id: Annotated[int, IdOf(ApiKey)] | None = None
    """The key's id."""
    api_id: Key | None = None
    """The key's API id."""


@dataclass(frozen=True)
class NewKey:
    key: ApiKey
    secret: Secret


async def create(tx: Transaction, input: ApiKeyCreateInput) -> NewKey:
    refusals = Refusals()
    for n, role in enumerate(input.roles):
        if role not in tx.config.roles:
            message = f"There is no role '{role}'. Use one of: {', '.join(tx.config.roles)}."
            refusals.add(Code.INVALID_INPUT, message, "roles", n)
    account_ids = None
    if input.account_numbers is not None:
        numbers = input.account_numbers
        accounts = await tx.session.visible(select(Account).where(is_in(Account.number, numbers)))
        account_ids = sorted(account.id for account in accounts)
        found = {account.number for account in accounts}
        for n, number in enumerate(numbers):
            if number not in found:
                refusals.add(
                    Code.NOT_FOUND, f"There is no account '{number}'.", "account_numbers", n
                )
    refusals.raise_any()

    holder = _holder(tx, input.roles, account_ids)
    if not _covers(tx, holder):
        raise Forbidden("A key cannot have more rights than the one that creates it.")
    if holder.account_ids == frozenset():
        tx.warn("NO_ACCOUNTS", "This key is limited to no accounts, so it sees none.")

    api_id, secret = new_key()
    key = tx.add(
        ApiKey(
            tenant_id=tx.tenant.id,
            api_id=api_id,
            secret_hash=digest(secret),
            name=input.name,
            roles=list(dict.fromkeys(input.roles)),
            account_ids=None if holder.account_ids is None else sorted(holder.account_ids),
            demo=tx.caller.demo,
            created_at=tx.now,
        )
    )
    tx.audit("api_key.created", key, name=key.name, roles=key.roles, accounts=input.account_numbers)
    return NewKey(key, Secret(secret))


async def revoke(tx: Transaction, input: ApiKeyRevokeInput) -> ApiKey:
    if (input.id is None) == (input.api_id is None):
        raise Refusal(Code.INVALID_INPUT, "Give either id or apiId.", "id")
    named = ApiKey.id == input.id if input.api_id is None else ApiKey.api_id == input.api_id
    seen = await tx.session.visible(select(ApiKey).where(named))
    if not seen:
        raise not_found(ApiKey, "id" if input.api_id is None else "api_id")
    [key] = await tx.load(select(ApiKey).where(ApiKey.id == seen[0].id))
    if not _covers(tx, _holder(tx, key.roles, key.account_ids)):
        raise Forbidden("A key with more rights than one's own cannot be revoked.")
    if key.revoked_at is not None:
        raise Refusal(Code.INVALID_STATE, "The key is revoked already.", "id")
    key.revoked_at = tx.now
    tx.audit("api_key.revoked", key)
    return key


def _holder(tx: Transaction, roles: Sequence[str], account_ids: Sequence[int] | None) -> Caller:
    held = {name: tx.config.roles[name] for name in roles if name in tx.config.roles}
    return Caller.of(tx.tenant.id, "", "", held, account_ids)


def _covers(tx: Transaction, holder: Caller) -> bool:
    """A role's name carries rights of its own where a workflow step lists it."""
    caller = tx.caller
    if caller.is_customer and not holder.is_customer:
        return False
    return caller.covers(holder) and all(
        step.is_open_to(caller, service)
        for step in tx.config.amendments.workflow.steps
        for service in tx.config.services
        if step.is_open_to(holder, service)
    )
