"""Accounts, people and obligations."""

from datetime import date
from typing import Annotated, Any

from sqlmodel import col, select

import models
from auth.permissions import Permission
from billing.accounts import actions as accounts
from billing.accounts import obligation_ends, obligation_transfers, obligations, people, terms
from billing.accounts.filters import AccountFilter, AccountOrder
from billing.inputs import is_key
from gql.context import Info
from gql.fields import argument
from gql.root import Root
from gql.types.accounts import Account, AccountPayload, Obligation, ObligationPayload, PersonPayload
from models.db.statements import param

root = Root()
READ, WRITE = Permission.ACCOUNT_READ, Permission.ACCOUNT_WRITE
_NUMBERED = select(models.Account).where(col(models.Account.number) == param("number"))


@root.query(READ, Account | None)
async def account(info: Info, number: Annotated[str, argument("The account's number.")]) -> Any:
    """An account by its number."""
    if not is_key(number):
        return None
    found = await info.context.session.visible(_NUMBERED, number=number)
    return found[0] if found else None


@root.query(READ, Obligation | None)
async def obligation(
    info: Info,
    service: Annotated[str, argument("The service's code.")],
    consumer_code: Annotated[str, argument("The consumer code in that service.")],
    held_on: Annotated[date | None, argument("Whose it was on this day, if not today.")] = None,
) -> Any:
    """An obligation by its service and consumer code."""
    return await obligations.lookup(info.context.session, service, consumer_code, held_on)


root.search("accounts", READ, Account, AccountFilter, AccountOrder, "Finds accounts.")

root.mutation("account_create", WRITE, accounts.create, AccountPayload, "Opens an account.")
root.mutation("account_update", WRITE, accounts.update, AccountPayload, "Changes an account.")
root.mutation(
    "account_deactivate",
    WRITE,
    accounts.deactivate,
    AccountPayload,
    "Stops new obligations and demands on an account. Its debt can still be billed and paid.",
)
root.mutation(
    "account_reactivate", WRITE, accounts.reactivate, AccountPayload, "Undoes a deactivation."
)

root.mutation("person_add", WRITE, people.add, PersonPayload, "Puts a person on an account.")
root.mutation("person_update", WRITE, people.update, PersonPayload, "Changes a person.")
root.mutation("person_remove", WRITE, people.remove, AccountPayload, "Takes a person off.")

root.mutation(
    "obligation_create",
    WRITE,
    obligations.create,
    ObligationPayload,
    "Gives an account a part in a service.",
)
root.mutation(
    "obligation_end",
    WRITE,
    obligation_ends.end,
    ObligationPayload,
    "Sets an obligation's last day.",
)
root.mutation(
    "obligation_transfer",
    WRITE,
    obligation_transfers.transfer,
    ObligationPayload,
    "Passes a consumer code, with its terms, to another account. Returns the new obligation.",
)
root.mutation(
    "obligation_set_terms",
    WRITE,
    terms.set_terms,
    ObligationPayload,
    "Changes an obligation's rate, quantities or exemptions from a day on.",
)
root.mutation("term_remove", WRITE, terms.remove_term, ObligationPayload, "Takes a term away.")
