"""The one place that decides which rows a caller can see."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from sqlalchemy import exists, false, true
from sqlalchemy.orm import aliased
from sqlmodel import and_, col, not_, or_

from auth.caller import Caller, ScopeKey
from auth.permissions import Permission
from models.accounts import Account, Obligation, Person, Term
from models.amendments import Amendment, AmendmentDue, AmendmentLine, AmendmentStep, Document
from models.audit import AuditEvent, Event
from models.base import Row
from models.bills import (
    Bill,
    BillDue,
    BillingException,
    BillItem,
    BillItemStatus,
    BillStatus,
    Revision,
)
from models.db.statements import Condition, alias_of, as_text, constant, is_in, model_of, param
from models.demands import Demand, DemandLine, ReversedAmount
from models.extracts import LedgerExtract, PrintedCopy, PrintExtract
from models.imports import Import, ImportRow
from models.late_fees import LateFee, LateFeeStatus, Recalculation
from models.ledger import LedgerEntry, Posting
from models.manifests import Manifest
from models.payments import Allocation, Payment, Refund
from models.runs import BillRun, BillRunException
from models.sending import Routing, StandingMessage
from models.tenants import ApiKey
from models.webhooks import WebhookDelivery, WebhookEndpoint

# A condition on a row, which is a table or an alias of one.
_Test = Callable[[Any], Condition]
# One that also takes the services that a permission is held for.
_ServiceTest = Callable[[Any, Any], Condition]

TENANT, _ACCOUNTS = param("tenant_id"), param("caller_accounts")
_account, _bill = aliased(Account, name="scope_account"), aliased(Bill, name="scope_bill")


def _account_id(row: Any) -> Any:
    return row.id if model_of(row) is Account else row.account_id


def _its_service(row: type[Demand], services: Any) -> Condition:
    return is_in(row.service, services)


def _any_service(row: Any, services: Any) -> Condition:
    return _has_account(row, col(_account.services).bool_op("&&")(services))


def _every_service(row: Any, services: Any) -> Condition:
    """Bills, payments and the ledger add up the whole account, so they need all its services."""
    own = col(_account.services)
    return _has_account(row, own.bool_op("&&")(services), own.bool_op("<@")(services))


def _has_account(row: Any, *conditions: Condition) -> Condition:
    found = exists().where(col(_account.id) == _account_id(row), *conditions)
    return found.correlate_except(_account)


def _of_own_account(row: Any) -> Condition:
    return is_in(_account_id(row), _ACCOUNTS)


def _key_of_own_accounts(key: type[ApiKey]) -> Condition:
    # An empty list is contained in every other, but a key for no accounts is not everybody's.
    accounts = col(key.account_ids)
    return and_(accounts.bool_op("<@")(_ACCOUNTS), accounts.bool_op("&&")(_ACCOUNTS))


def _is_issued(bill: type[Bill]) -> Condition:
    return col(bill.status) != BillStatus.ACTIVE


def _on_issued_bill(row: type[BillDue | BillItem | LateFee]) -> Condition:
    return exists().where(col(_bill.id) == row.bill_id, _is_issued(_bill)).correlate_except(_bill)


def _item_was_shown(item: type[BillItem]) -> Condition:
    """An item cancelled before its bill was issued was never shown to the customer."""
    return and_(
        col(item.frozen_at).is_not(None),
        or_(item.status != BillItemStatus.CANCELLED, col(item.cancelled_after_completion)),
        _on_issued_bill(item),
    )


def _fee_is_shown(fee: type[LateFee]) -> Condition:
    """A cancelled bill keeps its fees, and the bill that was late can then be reopened."""
    overdue = exists().where(col(_bill.id) == fee.overdue_bill_id, _is_issued(_bill))
    is_active = col(fee.status) == LateFeeStatus.ACTIVE
    return and_(is_active, _on_issued_bill(fee), overdue.correlate_except(_bill))


def _not_internal(event: type[AuditEvent | Event]) -> Condition:
    return not_(col(event.internal))


def _no_row(*_: Any) -> Condition:
    return false()


def _every_row(*_: Any) -> Condition:
    return true()


@dataclass(frozen=True)
class _Rule:
    permission: Permission
    # How a role that is limited to some services meets a row.
    by_service: _ServiceTest
    by_account: _Test = _of_own_account
    # What a caller without BILL_READ_INTERNAL is held to.
    public: _Test | None = None
    # Without this permission, a caller has only the rows that it made itself.
    own_unless: Permission | None = None


_RULES: dict[type[Row], _Rule] = {
    Account: _Rule(Permission.ACCOUNT_READ, _any_service),
    Person: _Rule(Permission.ACCOUNT_READ, _any_service),
    Obligation: _Rule(Permission.ACCOUNT_READ, _its_service),
    Term: _Rule(Permission.ACCOUNT_READ, _its_service),
    StandingMessage: _Rule(Permission.BILL_READ_INTERNAL, _every_service),
    BillingException: _Rule(Permission.BILL_READ_INTERNAL, _every_service),
    Routing: _Rule(Permission.BILL_READ_INTERNAL, _every_service),
    Demand: _Rule(Permission.DEMAND_READ, _its_service),
    DemandLine: _Rule(Permission.DEMAND_READ, _its_service),
    ReversedAmount: _Rule(Permission.DEMAND_READ, _its_service),
    Bill: _Rule(Permission.BILL_READ, _every_service, public=_is_issued),
    BillItem: _Rule(
        Permission.BILL_READ,
        _every_service,
        public=_item_was_shown,
    ),
    BillDue: _Rule(Permission.BILL_READ, _every_service, public=_on_issued_bill),
    Revision: _Rule(Permission.BILL_READ, _every_service, public=_on_issued_bill),
    Recalculation: _Rule(Permission.BILL_READ, _every_service, public=_on_issued_bill),
    LateFee: _Rule(
        Permission.BILL_READ,
        _every_service,
        public=_fee_is_shown,
    ),
    Manifest: _Rule(Permission.DEMAND_READ, _its_service),
    BillRun: _Rule(Permission.BILL_RUN_READ, _no_row, by_account=_no_row),
    BillRunException: _Rule(Permission.BILL_RUN_READ, _every_service),
    Payment: _Rule(Permission.PAYMENT_READ, _every_service),
    Allocation: _Rule(Permission.PAYMENT_READ, _every_service),
    Refund: _Rule(Permission.PAYMENT_READ, _every_service),
    **dict.fromkeys(
        (Amendment, AmendmentLine, AmendmentDue, AmendmentStep, Document),
        _Rule(Permission.AMENDMENT_READ, _its_service),
    ),
    # A file can name any account, and a caller that is limited never holds IMPORT_MANAGE.
    **dict.fromkeys(
        (Import, ImportRow),
        _Rule(Permission.IMPORT_WRITE, _every_row, _every_row, own_unless=Permission.IMPORT_MANAGE),
    ),
    LedgerEntry: _Rule(Permission.LEDGER_READ, _every_service),
    Posting: _Rule(Permission.LEDGER_READ, _every_service),
    **dict.fromkeys(
        (PrintExtract, PrintedCopy, LedgerExtract),
        _Rule(Permission.EXTRACT_READ, _no_row, by_account=_no_row),
    ),
    AuditEvent: _Rule(Permission.AUDIT_READ, _every_service, public=_not_internal),
    # Each event is also held to the rule of its subject: see `_of_readable_subject`.
    Event: _Rule(Permission.EVENT_READ, _every_service, public=_not_internal),
    **dict.fromkeys((WebhookEndpoint, WebhookDelivery), _Rule(Permission.WEBHOOK_MANAGE, _no_row)),
    ApiKey: _Rule(Permission.KEY_MANAGE, _no_row, by_account=_key_of_own_accounts),
}


def in_scope(caller: Caller, row: Any, permission: Permission | None = None) -> Condition:
    """The condition that holds for the rows of a table, or of an alias, that the caller may read.

    With `permission`, it holds for the rows that the caller has that permission on. Run it with
    `caller.params`. A table without a rule cannot be read at all.
    """
    return _condition(caller.scope_cache_key, row, permission)


def scope(
    caller: Caller, model: type[Row], alias: str = "t", permission: Permission | None = None
) -> str:
    """`in_scope` as text, for SQL that is written by hand."""
    return _text(caller.scope_cache_key, alias_of(model, alias), permission)


@lru_cache(maxsize=4096)
def _text(key: ScopeKey, row: Any, permission: Permission | None) -> str:
    return as_text(row, _condition(key, row, permission))


@lru_cache(maxsize=4096)
def _condition(key: ScopeKey, row: Any, permission: Permission | None) -> Condition:
    model, held = model_of(row), dict(key.for_all_services)
    rule = _RULES[model]
    permission = permission or rule.permission
    if permission not in held:
        return false()

    conditions = [row.tenant_id == TENANT]
    if not key.all_accounts:
        conditions.append(rule.by_account(row))
    if model is Event:
        conditions.append(_of_readable_subject(row, held, permission))
    elif not held[permission]:
        conditions.append(rule.by_service(row, _services(permission)))
    if rule.own_unless is not None and rule.own_unless not in held:
        conditions.append(row.actor_id == param("caller_id"))
    if rule.public is not None:
        internal = Permission.BILL_READ_INTERNAL
        if internal not in held:
            conditions.append(rule.public(row))
        elif not held[internal]:
            conditions.append(or_(rule.public(row), rule.by_service(row, _services(internal))))
    return and_(*conditions)


def _services(permission: Permission) -> Any:
    return param(f"{permission.lower()}_services")


def _of_readable_subject(
    event: type[Event], held: Mapping[Permission, bool], asking: Permission
) -> Condition:
    """The caller may read rows like the event's subject, or may read it in the audit trail."""

    def way(test: Condition, permission: Permission, by_service: _ServiceTest) -> Condition:
        limited = sorted(each for each in {asking, permission} if not held[each])
        return and_(test, *(by_service(event, _services(each)) for each in limited))

    subjects: dict[tuple[Permission, _ServiceTest], list[str]] = defaultdict(list)
    for model, rule in _RULES.items():
        # An event has its subject's account and service, so only these can be asked of it.
        usual = rule.by_service in (_its_service, _any_service, _every_service)
        if rule.permission in held:
            subjects[rule.permission, rule.by_service if usual else _no_row].append(model.__name__)
    ways = [
        way(col(event.subject_type).in_([constant(name) for name in names]), *rule)
        for rule, names in subjects.items()
    ]
    if Permission.AUDIT_READ in held:
        ways.append(way(true(), Permission.AUDIT_READ, _every_service))
    return or_(false(), *ways)
