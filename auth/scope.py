"""The one place that decides which rows a caller can see."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from auth.caller import Caller
from auth.permissions import Permission
from models.accounts import Account, Obligation, Person, Term
from models.amendments import Amendment, AmendmentDue, AmendmentLine, AmendmentStep, Document
from models.audit import AuditEvent, Event
from models.base import Row
from models.bills import Bill, BillDue, BillingException, BillItem, Revision
from models.demands import Demand, DemandLine, ReversedAmount
from models.extracts import LedgerExtract, PrintedCopy, PrintExtract
from models.imports import Import, ImportRow
from models.late_fees import LateFee, Recalculation
from models.ledger import LedgerEntry, Posting
from models.manifests import Manifest
from models.payments import Allocation, Payment, Refund
from models.runs import BillRun, BillRunException
from models.sending import Routing, StandingMessage
from models.tenants import ApiKey
from models.webhooks import WebhookDelivery, WebhookEndpoint

# How a role that is limited to some services meets a row. Bills, payments and the ledger add
# up the whole account, so they need every service that the account has.
_ITS_SERVICE = "{t}.service = any({services})"
_ANY_SERVICE = "exists (select from account s where s.id = {account} and s.services && {services})"
_EVERY_SERVICE = (
    "exists (select from account s where s.id = {account}"
    " and s.services && {services} and s.services <@ {services})"
)
_ON_ISSUED_BILL = "exists (select from bill s where s.id = {t}.bill_id and s.status <> 'ACTIVE')"
_NOT_INTERNAL = "not {t}.internal"
# An empty list is contained in every other, but a key for no accounts is not thereby everybody's.
_KEY_OF_OWN_ACCOUNTS = "{t}.account_ids <@ :caller_accounts and {t}.account_ids && :caller_accounts"


@dataclass(frozen=True)
class _Rule:
    permission: Permission
    by_service: str
    by_account: str = "{account} = any(:caller_accounts)"
    # What a caller without BILL_READ_INTERNAL is held to.
    public: str | None = None
    # Without this permission, a caller has only the rows that it made itself.
    own_unless: Permission | None = None


_RULES: dict[type[Row], _Rule] = {
    Account: _Rule(Permission.ACCOUNT_READ, _ANY_SERVICE),
    Person: _Rule(Permission.ACCOUNT_READ, _ANY_SERVICE),
    Obligation: _Rule(Permission.ACCOUNT_READ, _ITS_SERVICE),
    Term: _Rule(Permission.ACCOUNT_READ, _ITS_SERVICE),
    StandingMessage: _Rule(Permission.BILL_READ_INTERNAL, _EVERY_SERVICE),
    BillingException: _Rule(Permission.BILL_READ_INTERNAL, _EVERY_SERVICE),
    Routing: _Rule(Permission.BILL_READ_INTERNAL, _EVERY_SERVICE),
    Demand: _Rule(Permission.DEMAND_READ, _ITS_SERVICE),
    DemandLine: _Rule(Permission.DEMAND_READ, _ITS_SERVICE),
    ReversedAmount: _Rule(Permission.DEMAND_READ, _ITS_SERVICE),
    Bill: _Rule(Permission.BILL_READ, _EVERY_SERVICE, public="{t}.status <> 'ACTIVE'"),
    BillItem: _Rule(
        Permission.BILL_READ,
        _EVERY_SERVICE,
        # An item cancelled before its bill was issued was never shown to the customer.
        public="{t}.frozen_at is not null"
        " and ({t}.status <> 'CANCELLED' or {t}.cancelled_after_completion)"
        f" and {_ON_ISSUED_BILL}",
    ),
    BillDue: _Rule(Permission.BILL_READ, _EVERY_SERVICE, public=_ON_ISSUED_BILL),
    Revision: _Rule(Permission.BILL_READ, _EVERY_SERVICE, public=_ON_ISSUED_BILL),
    Recalculation: _Rule(Permission.BILL_READ, _EVERY_SERVICE, public=_ON_ISSUED_BILL),
    LateFee: _Rule(
        Permission.BILL_READ,
        _EVERY_SERVICE,
        public=f"{{t}}.status = 'ACTIVE' and {_ON_ISSUED_BILL}",
    ),
    Manifest: _Rule(Permission.DEMAND_READ, _ITS_SERVICE),
    BillRun: _Rule(Permission.BILL_RUN_READ, "false", by_account="false"),
    BillRunException: _Rule(Permission.BILL_RUN_READ, _EVERY_SERVICE),
    Payment: _Rule(Permission.PAYMENT_READ, _EVERY_SERVICE),
    Allocation: _Rule(Permission.PAYMENT_READ, _EVERY_SERVICE),
    Refund: _Rule(Permission.PAYMENT_READ, _EVERY_SERVICE),
    **dict.fromkeys(
        (Amendment, AmendmentLine, AmendmentDue, AmendmentStep, Document),
        _Rule(Permission.AMENDMENT_READ, _ITS_SERVICE),
    ),
    # A file can name any account, and a caller that is limited never holds IMPORT_MANAGE.
    **dict.fromkeys(
        (Import, ImportRow),
        _Rule(Permission.IMPORT_WRITE, "true", "true", own_unless=Permission.IMPORT_MANAGE),
    ),
    LedgerEntry: _Rule(Permission.LEDGER_READ, _EVERY_SERVICE),
    Posting: _Rule(Permission.LEDGER_READ, _EVERY_SERVICE),
    **dict.fromkeys(
        (PrintExtract, PrintedCopy, LedgerExtract),
        _Rule(Permission.EXTRACT_READ, "false", by_account="false"),
    ),
    AuditEvent: _Rule(Permission.AUDIT_READ, _EVERY_SERVICE, public=_NOT_INTERNAL),
    # Each event is also held to the rule of its subject: see `_of_readable_subject`.
    Event: _Rule(Permission.EVENT_READ, _EVERY_SERVICE, public=_NOT_INTERNAL),
    **dict.fromkeys((WebhookEndpoint, WebhookDelivery), _Rule(Permission.WEBHOOK_MANAGE, "false")),
    ApiKey: _Rule(Permission.KEY_MANAGE, "false", by_account=_KEY_OF_OWN_ACCOUNTS),
}


def scope(
    caller: Caller, model: type[Row], alias: str = "t", permission: Permission | None = None
) -> str:
    """An SQL condition that holds for the rows of `model` that the caller may read.

    With `permission`, it holds for the rows that the caller has that permission on. Bind it
    with `caller.params`. A table without a rule cannot be read at all.
    """
    rule = _RULES[model]
    permission = permission or rule.permission
    if permission not in caller.grants:
        return "false"

    def fill(condition: str, held: Permission) -> str:
        account = f"{alias}.id" if model is Account else f"{alias}.account_id"
        return condition.format(t=alias, account=account, services=f":{held.lower()}_services")

    conditions = [f"{alias}.tenant_id = :tenant_id"]
    if caller.account_ids is not None:
        conditions.append(fill(rule.by_account, permission))
    if model is Event:
        conditions.append(_of_readable_subject(caller, permission, fill))
    elif caller.grants[permission] is not None:
        conditions.append(fill(rule.by_service, permission))
    if rule.own_unless is not None and rule.own_unless not in caller.grants:
        conditions.append(f"{alias}.actor_id = :caller_id")
    if rule.public is not None:
        internal = Permission.BILL_READ_INTERNAL
        if internal not in caller.grants:
            conditions.append(fill(rule.public, internal))
        elif caller.grants[internal] is not None:
            conditions.append(fill(f"({rule.public} or {rule.by_service})", internal))
    return " and ".join(conditions)


def _of_readable_subject(
    caller: Caller, asking: Permission, fill: Callable[[str, Permission], str]
) -> str:
    """The caller may read rows like the event's subject, or may read it in the audit trail."""

    def way(test: str, permission: Permission, by_service: str) -> str:
        limited = [held for held in {asking, permission} if caller.grants[held] is not None]
        return " and ".join([fill(test, asking), *(fill(by_service, p) for p in sorted(limited))])

    subjects: dict[tuple[Permission, str], list[str]] = defaultdict(list)
    for model, rule in _RULES.items():
        # An event has its subject's account and service, so only these can be asked of it.
        usual = rule.by_service in (_ITS_SERVICE, _ANY_SERVICE, _EVERY_SERVICE)
        if rule.permission in caller.grants:
            subjects[rule.permission, rule.by_service if usual else "false"].append(model.__name__)
    ways = [
        way(f"{{t}}.subject_type in ({', '.join(map(repr, names))})", *rule)
        for rule, names in subjects.items()
    ]
    if Permission.AUDIT_READ in caller.grants:
        ways.append(way("true", Permission.AUDIT_READ, _EVERY_SERVICE))
    return f"({' or '.join(ways) or 'false'})"
