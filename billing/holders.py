"""Naming an account that a demand opened, which would otherwise bear its consumer code."""

from billing.inputs import Email, Input, Name, Phone, Text
from billing.transaction import Transaction
from models.accounts import Account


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
