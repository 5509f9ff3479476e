"""Files of accounts. An account with several obligations has a row for each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import true

from auth.permissions import Permission
from billing.accounts import actions as accounts
from billing.accounts import obligations, terms
from billing.accounts.actions import AccountCreateInput
from billing.accounts.obligations import ObligationCreateInput
from billing.core.transaction import Transaction
from billing.errors import Refusals
from billing.imports.entries import agreed, parsed
from billing.imports.kinds import Claim, Entry, Kind, Type, Unit, digest, loosely
from models.accounts import Account
from models.imports import ImportKind

_OF_ACCOUNT = {
    "account_number": Type.CODE,
    "name": Type.TEXT,
    "account_type": Type.CODE,
    "mailing_address": Type.TEXT,
    "email": Type.TEXT,
    "mobile_number": Type.CODE,
    "metadata": Type.JSON,
}
_OF_OBLIGATION = {
    "service": Type.CODE,
    "consumer_code": Type.CODE,
    "starts_on": Type.DATE,
    "rate": Type.CODE,
}


@dataclass(frozen=True)
class _Opening:
    account: AccountCreateInput | None
    obligations: list[ObligationCreateInput | None]


def _units(tx: Transaction, entries: Sequence[Entry]) -> Iterator[Unit]:
    """`entries` share an account number."""
    unit = Unit(list(entries))
    values = agreed(unit, tuple(_OF_ACCOUNT))
    entries[0].require(*(name for name in ACCOUNTS.required if name not in values))
    wanted = _obligations(unit)
    if unit.culprit is None:
        unit.content = digest(values, sorted(map(digest, wanted)))
        number = values["number"] = values.pop("account_number")
        unit.slot, unit.sources["number",] = (
            digest(loosely(number)),
            unit.sources["account_number",],
        )
        on = {"account_number": number}
        unit.input = _Opening(
            parsed(unit, AccountCreateInput, values, tx.config),
            [
                parsed(unit, ObligationCreateInput, each | on, tx.config, "obligations", n)
                for n, each in enumerate(wanted)
            ],
        )
        if service := tx.config.accounts.opens_service:
            unit.claims.append(Claim((service, number), "code", entries[0], "account_number"))
    yield unit


def _obligations(unit: Unit) -> list[dict[str, Any]]:
    wanted: list[dict[str, Any]] = []
    for entry in unit.entries:
        values, quantities = entry.pick(*_OF_OBLIGATION), entry.family("quantity")
        if values or quantities:
            entry.require("service", "consumer_code")
            consumer = values.get("service"), values.get("consumer_code")
            unit.claims.append(Claim(consumer, "consumer code", entry, "consumer_code"))
            unit.sources["obligations", len(wanted)] = entry, None
            for n, column in enumerate(quantities):
                unit.sources["obligations", len(wanted), "quantities", n] = entry, column
                quantity = {"code": column.partition(":")[2], "value": entry.values[column]}
                values.setdefault("quantities", []).append(quantity)
            wanted.append(values)
    return wanted


async def _apply(tx: Transaction, units: Sequence[Unit]) -> None:
    opened = await accounts.create_each(tx, [unit.input.account for unit in units])
    consumers = [(o.service, o.consumer_code) for unit in units for o in unit.input.obligations]
    taken, refusals = set(await obligations.find(tx.session, consumers)), Refusals()
    # What opened with an account is not written yet, so `find` has not seen it.
    taken |= {(service, account.number) for account in opened for service in account.services}
    for n, (unit, account) in enumerate(zip(units, opened, strict=True)):
        unit.subject_id, added = account.id, []
        for place, input in enumerate(unit.input.obligations):
            with refusals.at(n, "obligations", place):
                added.append(_add_obligation(tx, account, input, taken))
        if len(added) < len(unit.input.obligations):  # It will not open, so its codes are free.
            taken.difference_update(added)
    refusals.raise_any()


def _add_obligation(
    tx: Transaction,
    account: Account,
    input: ObligationCreateInput,
    taken: set[obligations.Consumer],
) -> obligations.Consumer:
    """`obligations.create` for an account that is new, so that there is nothing to lock."""
    tx.config.service(input.service)
    consumer = input.service, input.consumer_code
    if consumer in taken:
        raise obligations.duplicate(consumer)
    obligation = accounts.add_obligation(tx, account, consumer, input.starts_on or tx.today)
    for term in terms.rows_for(tx.config, obligation, input, obligation.starts_on):
        tx.add(term)
    taken.add(consumer)
    return consumer


ACCOUNTS = Kind(
    name=ImportKind.ACCOUNTS,
    permission=Permission.ACCOUNT_WRITE,
    subject=Account,
    stands=true(),
    columns=_OF_ACCOUNT | _OF_OBLIGATION,
    required=("account_number", "name"),
    families={"quantity": Type.NUMBER},
    aliases={"number": "account_number", "address": "mailing_address", "mobile": "mobile_number"},
    batched_by=("account_number",),
    similar="an account with this number, or with other leading zeros",
    units=_units,
    apply=_apply,
)
