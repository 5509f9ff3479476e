"""`bill/_fetchbill`, `bill/_search` and `bill/_cancelbill`."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Annotated, Any, Literal

from pydantic import Field
from sqlalchemy import BindParameter, exists
from sqlmodel import and_, col, not_, select

from billing.accounts import obligations
from billing.bills import actions, fetching
from billing.core.paging import NEWEST_FIRST, OLDEST_FIRST, as_condition
from billing.core.search import Conditions, Where
from billing.core.session import CallerContext
from billing.core.transaction import Transaction
from billing.errors import Code, Refusal, under
from billing.inputs import CancelInput, IdOf, Key, Text
from gateways.digit.criteria import MAX_LISTED, Criteria, Listed, Unsupported
from gateways.digit.envelope import Call, Dialect, Json, refusal
from gateways.digit.statements import Statements, status_of
from gateways.digit.values import Wire
from gateways.outbound.update_urls import with_updates
from gateways.shared.snapshot_reads import snapshot
from models.accounts import Obligation
from models.bills import Bill, BillStatus
from models.db.statements import (
    Condition,
    is_in,
    param,
)
from models.demands import Demand

DIALECT = Dialect(
    fields={"service": "businessService"},
    codes={(Code.UNKNOWN_SERVICE, None): "EG_BS_BUSINESSSERVICE_NOTFOUND"},
)
_BILL = select(Bill).where(Bill.id == param("id"))


async def _show(
    session: CallerContext,
    bills: Sequence[Bill],
    tenant_id: str | None,
    asked_for: Callable[[Obligation], bool],
) -> Json:
    statements = await Statements(session, tenant_id).load(bills)
    return {"Bill": [statements.show(bill, asked_for) for bill in bills]}


def _has_demand(demand_id: BindParameter[Any]) -> Condition:
    owner = select(Demand.obligation_id).where(Demand.id == demand_id)
    return col(Obligation.id) == owner.scalar_subquery()


class FetchCriteria(Criteria):
    model = Obligation

    demand_id: Annotated[Annotated[int, IdOf(Demand)] | None, Where(_has_demand)] = None


async def fetch(call: Call) -> Json:
    criteria = call.criteria(FetchCriteria)
    by_consumer = criteria.consumer_code and criteria.business_service
    if not (by_consumer or criteria.given("demand_id", "mobile_number", "email")):
        message = "Give consumerCode and businessService, or demandId, mobileNumber or email."
        raise refusal("BILL_GEN_MANDATORY_FIELDS_MISSING", message)
    if criteria.business_service:
        call.session.config.service(criteria.business_service)

    async def operation(updates: fetching.Updates, tx: Transaction) -> Json:
        found = await criteria.find(tx.session, Obligation, OLDEST_FIRST)
        if len(found) > MAX_LISTED:
            message = f"More than {MAX_LISTED} consumers match. Give consumerCode, or a limit."
            raise Refusal(Code.INVALID_INPUT, message)
        accounts = list(dict.fromkeys(obligation.account_id for obligation in found))
        bills = await fetching.fetch_each(tx, accounts, updates)
        await tx.flush()
        due, named = [bill for bill in bills if bill], {obligation.id for obligation in found}
        return await _show(tx.session, due, criteria.tenant_id, lambda o: o.id in named)

    allowed = call.request.app.state.settings.allow_targets
    return await with_updates(
        call.session, allowed, lambda updates: call.transact(partial(operation, updates))
    )


# DIGIT has no word for a bill that is still being prepared.
_IS_ISSUED = col(Bill.status) != BillStatus.ACTIVE


@lru_cache(maxsize=256)
def _one_for_each_account(oldest: bool, *conditions: Condition | str) -> Condition:
    """Holds for the latest, or the oldest, of an account's bills that meet `conditions`."""
    matches = select(Bill.id, Bill.account_id).where(*(as_condition(Bill, c) for c in conditions))
    other = matches.correlate(None).subquery("other")
    beyond = other.c.id < Bill.id if oldest else other.c.id > Bill.id
    return ~exists().where(other.c.account_id == Bill.account_id, beyond).correlate(Bill)


class BillCriteria(Criteria):
    model = Bill

    bill_id: Annotated[Listed[actions.BillId] | None, Where(lambda ids: is_in(Bill.id, ids))] = None
    bill_number: Annotated[Key | None, Where(lambda value: col(Bill.number) == value)] = None
    status: Annotated[
        Literal["ACTIVE", "EXPIRED", "PAID", "CANCELLED"] | None,
        Where(lambda value: status_of(Bill) == value),
    ] = None
    retrieve_oldest: Annotated[
        bool, Where(lambda oldest: not_(and_(oldest, Bill.status == BillStatus.CANCELLED)))
    ] = False
    every_bill: bool = False
    from_period: Unsupported | None = None
    to_period: Unsupported | None = None

    def names(self, obligation: Obligation) -> bool:
        in_service = self.business_service in (None, obligation.service)
        codes = self.consumer_code
        return in_service and (codes is None or obligation.consumer_code in codes)

    def conditions(self, session: CallerContext) -> Conditions:
        conditions, params = super().conditions(session)
        conditions.append(_IS_ISSUED)
        if not (self.every_bill or self.bill_id):
            # Each bill carries the one before it, and DIGIT's clients add up what they find.
            conditions.append(_one_for_each_account(self.retrieve_oldest, *conditions))
        return conditions, params | {"now": session.now}


async def search(call: Call) -> Json:
    criteria = call.criteria(BillCriteria)
    order = OLDEST_FIRST if criteria.retrieve_oldest else NEWEST_FIRST
    async with snapshot(call.session) as session:
        found = await criteria.find(session, Bill, order)
        return await _show(session, found, criteria.tenant_id, criteria.names)


class _Why(Wire):
    reason: Key
    reason_message: Annotated[Text, Field(max_length=1000)] | None = None


class UpdateBillCriteria(Wire):
    business_service: Key
    consumer_codes: Annotated[list[Key], Field(min_length=1, max_length=MAX_LISTED)]
    additional_details: _Why


class CancelRequest(Wire):
    criteria: Annotated[UpdateBillCriteria, Field(alias="UpdateBillCriteria")]


async def cancel(call: Call) -> Json:
    body = call.body(CancelRequest).criteria
    why = body.additional_details
    reason = ": ".join(filter(None, (why.reason, why.reason_message)))

    async def operation(tx: Transaction) -> int:
        with under("UpdateBillCriteria"):
            tx.config.service(body.business_service)
        places = {}
        for n, code in enumerate(body.consumer_codes):
            path = ("UpdateBillCriteria", "consumerCodes", n)
            with under(*path, drop=1):
                obligation = await obligations.named(tx.session, body.business_service, code)
            places[obligation.account_id] = path
        for account in await tx.lock(places):
            tx.require_services(account.services)
            with under(*places[account.id], drop=1):
                latest = await tx.load(_BILL, id=account.latest_bill_id)
                if not (latest and latest[0].amount_due):
                    raise Refusal(Code.INVALID_STATE, "This consumer has no unpaid bill.")
                await actions.cancel(tx, CancelInput(id=latest[0].id, reason=reason))
        return len(places)

    return {"Message": f"Bills cancelled: {await call.transact(operation)}."}
