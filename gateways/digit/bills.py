"""`bill/_fetchbill`, `bill/_search` and `bill/_cancelbill`."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated, Literal

from pydantic import Field

from billing.accounts import obligations
from billing.bills import actions, fetching
from billing.core.search import Conditions, Where
from billing.core.session import CallerContext
from billing.core.transaction import Transaction
from billing.errors import Code, Refusal, under
from billing.inputs import CancelInput, IdOf, Key, Text
from gateways.digit.criteria import MAX_LISTED, Criteria, Listed, Unsupported
from gateways.digit.envelope import Call, Dialect, Json, refusal
from gateways.digit.statements import STATUS, Statements
from gateways.digit.values import Wire
from gateways.outbound.update_urls import with_updates
from gateways.shared.snapshot_reads import snapshot
from models.accounts import Obligation
from models.bills import Bill
from models.demands import Demand

DIALECT = Dialect(
    fields={"service": "businessService"},
    codes={(Code.UNKNOWN_SERVICE, None): "EG_BS_BUSINESSSERVICE_NOTFOUND"},
)


async def _show(
    session: CallerContext,
    bills: Sequence[Bill],
    tenant_id: str | None,
    asked_for: Callable[[Obligation], bool],
) -> Json:
    statements = await Statements(session, tenant_id).load(bills)
    return {"Bill": [statements.show(bill, asked_for) for bill in bills]}


class FetchCriteria(Criteria):
    model = Obligation

    demand_id: Annotated[
        Annotated[int, IdOf(Demand)] | None,
        Where("t.id = (select obligation_id from demand where id = ?)"),
    ] = None

    def of_obligations(self, condition: str) -> str:
        return condition


async def fetch(call: Call) -> Json:
    criteria = call.criteria(FetchCriteria)
    by_consumer = criteria.consumer_code and criteria.business_service
    if not (by_consumer or criteria.given("demand_id", "mobile_number", "email")):
        message = "Give consumerCode and businessService, or demandId, mobileNumber or email."
        raise refusal("BILL_GEN_MANDATORY_FIELDS_MISSING", message)
    if criteria.business_service:
        call.session.config.service(criteria.business_service)

    async def operation(updates: fetching.Updates, tx: Transaction) -> Json:
        found = await criteria.find(tx.session, Obligation, "t.id")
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


class BillCriteria(Criteria):
    model = Bill

    bill_id: Annotated[Listed[actions.BillId] | None, Where("t.id = any(?)")] = None
    bill_number: Annotated[Key | None, Where("t.number = ?")] = None
    status: Annotated[
        Literal["ACTIVE", "EXPIRED", "PAID", "CANCELLED"] | None, Where(f"{STATUS} = ?")
    ] = None
    retrieve_oldest: Annotated[bool, Where("not (? and t.status = 'CANCELLED')")] = False
    every_bill: bool = False
    from_period: Unsupported | None = None
    to_period: Unsupported | None = None

    def names(self, obligation: Obligation) -> bool:
        in_service = self.business_service in (None, obligation.service)
        codes = self.consumer_code
        return in_service and (codes is None or obligation.consumer_code in codes)

    def conditions(self, session: CallerContext) -> Conditions:
        conditions, params = super().conditions(session)
        # DIGIT has no word for a bill that is still being prepared.
        conditions.append("t.status <> 'ACTIVE'")
        if not (self.every_bill or self.bill_id):
            # Each bill carries the one before it, and DIGIT's clients add up what they find.
            matches = (
                f"select t.id, t.account_id from bill t where {' and '.join(map(str, conditions))}"
            )
            conditions.append(
                f"not exists (select from ({matches}) other where other.account_id = t.account_id"
                f" and other.id {'<' if self.retrieve_oldest else '>'} t.id)"
            )
        return conditions, params | {"now": session.now}


async def search(call: Call) -> Json:
    criteria = call.criteria(BillCriteria)
    order = "t.id" if criteria.retrieve_oldest else "t.id desc"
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
                latest = await tx.load(Bill, "t.id = :id", id=account.latest_bill_id)
                if not (latest and latest[0].amount_due):
                    raise Refusal(Code.INVALID_STATE, "This consumer has no unpaid bill.")
                await actions.cancel(tx, CancelInput(id=latest[0].id, reason=reason))
        return len(places)

    return {"Message": f"Bills cancelled: {await call.transact(operation)}."}
