"""`demand/_create` and `demand/_search`."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import Field
from sqlmodel import col

from billing.accounts.actions import HolderInput, name_new_account
from billing.config.tenant import Config
from billing.core.paging import Order
from billing.core.search import Conditions, Where
from billing.core.session import CallerContext
from billing.core.transaction import Transaction
from billing.demands import creation as demands
from billing.demands.creation import MAX_DEMANDS, DemandCreateInput
from billing.demands.lines import MAX_LINES
from billing.errors import Code, Refusal, under
from billing.inputs import IdOf, Key, Money, parse
from billing.payments import collected_elsewhere
from gateways.digit import details, times
from gateways.digit.criteria import Criteria, Listed, Unsupported
from gateways.digit.envelope import Call, Dialect, Json, refusal
from gateways.digit.extra_fields import AdditionalDetails, metadata
from gateways.digit.values import Epoch, Wire
from gateways.shared.snapshot_reads import snapshot
from models.accounts import Account
from models.base import ZERO
from models.db.statements import constant, is_in, param
from models.demands import Demand, DemandStatus

DETAIL_INVALID = "EG_DEMAND_DEATIL_INVALID"
DIALECT = Dialect(
    fields={
        "service": "businessService",
        "period_from": "taxPeriodFrom",
        "period_to": "taxPeriodTo",
        "lines": "demandDetails",
        "tax_head": "taxHeadMasterCode",
        "amount": "taxAmount",
        "metadata": "additionalDetails",
        "email": "emailId",
        "mailing_address": "permanentAddress",
    },
    codes={
        (Code.UNKNOWN_SERVICE, None): "EG_BS_BUSINESSSERVICE_NOTFOUND",
        (Code.UNKNOWN_TAX_HEAD, None): "EG_BS_TAXHEADS_NOTFOUND",
        (Code.OUTSIDE_TAX_PERIOD, None): "EG_BS_TAXPERIODS_DEMAND",
        (Code.INVALID_INPUT, "period_to"): "EG_BS_TAXPERIODS_DEMAND",
        (Code.DUPLICATE, None): "EG_BS_DUPLICATE_CONSUMERCODE",
        (Code.INVALID_INPUT, "collection_amount"): DETAIL_INVALID,
        (Code.NOT_FOUND, "id"): "EG_BS_DEMANDS_NOT_FOUND",
    },
)


class DemandDetail(Wire):
    id: Key | None = None
    tax_head_master_code: Key
    tax_amount: Money
    collection_amount: Money | None = None

    @property
    def line(self) -> Json:
        return {"tax_head": self.tax_head_master_code, "amount": self.tax_amount}


class Payer(Wire):
    uuid: Key | None = None
    # Checked only where they are used: DIGIT masks them in what it hands to its modules.
    name: str | None = None
    mobile_number: str | None = None
    email: Annotated[str | None, Field(alias="emailId")] = None
    mailing_address: Annotated[str | None, Field(alias="permanentAddress")] = None


class AuditDetails(Wire):
    last_modified_time: Epoch | None = None


class DemandBody(Wire):
    id: Key | None = None
    tenant_id: Key | None = None
    consumer_code: Key
    consumer_type: Key | None = None
    business_service: Key
    payer: Payer | None = None
    tax_period_from: Epoch
    tax_period_to: Epoch
    demand_details: Annotated[list[DemandDetail], Field(min_length=1, max_length=MAX_LINES)]
    audit_details: AuditDetails | None = None
    bill_expiry_time: Epoch | None = None
    fixed_bill_expiry_date: Epoch | None = None
    minimum_amount_payable: Money | None = None
    additional_details: AdditionalDetails | None = None
    status: Literal["ACTIVE", "CANCELLED"] = "ACTIVE"

    @property
    def kept(self) -> Json:
        names = {"tenant_id", "consumer_type", "tax_period_from", "tax_period_to"}
        names |= {"bill_expiry_time", "fixed_bill_expiry_date", "minimum_amount_payable"}
        kept = self.model_dump(mode="json", by_alias=True, include=names, exclude_none=True)
        return kept | ({"payerUuid": self.payer.uuid} if self.payer and self.payer.uuid else {})

    def days(self, config: Config) -> tuple[date, date]:
        first, last = times.days(self.tax_period_from, self.tax_period_to, config.zone)
        period = config.service(self.business_service).period_of(first)
        # The midnight that opens the next tax period also closes this one.
        if period and (last - period[1]).days == 1:
            return first, period[1] if times.is_midnight(self.tax_period_to, config.zone) else last
        return first, last


class DemandRequest(Wire):
    demands: Annotated[
        list[DemandBody], Field(alias="Demands", min_length=1, max_length=MAX_DEMANDS)
    ]


def can_hold(amount: Decimal, collection: Decimal) -> bool:
    return min(amount, ZERO) <= collection <= max(amount, ZERO)


def check_collection(amount: Decimal, collection: Decimal, *path: str | int) -> None:
    if not can_hold(amount, collection):
        message = f"{collection} is not between 0 and the taxAmount, {amount}."
        raise refusal(DETAIL_INVALID, message, *path, "collectionAmount")


async def create(call: Call) -> Json:
    bodies = call.body(DemandRequest).demands

    async def operation(tx: Transaction) -> list[Json]:
        inputs = [_input(tx.config, body, n) for n, body in enumerate(bodies)]
        with under("Demands"):
            made = await demands.create_each(tx, inputs)
        _name_new_accounts(tx, made, bodies)
        await collected_elsewhere.record(tx, _collections(made, bodies))
        await tx.flush()
        return await details.show(tx.session, made, None)

    return {"Demands": await call.transact(operation)}


def _input(config: Config, body: DemandBody, n: int) -> DemandCreateInput:
    with under("Demands", n):
        service = config.service(body.business_service)
        if not (service.periods or service.tax_year_starts):
            message = f"{body.business_service} has no tax periods. Configure some first."
            path = ("Demands", n, "businessService")
            raise refusal("EG_BS_TAXPERIODS_BUINESSSERVICE", message, *path)
        if body.status != "ACTIVE":
            raise Refusal(Code.INVALID_INPUT, "A new demand is ACTIVE.", "status")
        for m, detail in enumerate(body.demand_details):
            collection = detail.collection_amount or ZERO
            check_collection(detail.tax_amount, collection, "Demands", n, "demandDetails", m)
        first, last = body.days(config)
        values = {
            "service": body.business_service,
            "consumer_code": body.consumer_code,
            "period_from": first,
            "period_to": last,
            "lines": [detail.line for detail in body.demand_details],
            "metadata": metadata(body.additional_details, body.kept),
        }
        return parse(DemandCreateInput, values, config.unit)


def _name_new_accounts(
    tx: Transaction, made: Sequence[Demand], bodies: Sequence[DemandBody]
) -> None:
    unnamed = {account.id: account for account in tx.added(Account)}
    for n, (demand, body) in enumerate(zip(made, bodies, strict=True)):
        if body.payer and (account := unnamed.pop(demand.account_id, None)):
            with under("Demands", n, "payer"):
                holder = parse(HolderInput, body.payer.model_dump(exclude={"uuid"}), tx.config.unit)
            name_new_account(tx, account, holder)


def _collections(
    made: Sequence[Demand], bodies: Sequence[DemandBody]
) -> list[collected_elsewhere.Collected]:
    return [
        collected_elsewhere.Collected(
            demand,
            detail.tax_head_master_code,
            detail.collection_amount,
            ("Demands", n, "lines", m, "collection_amount"),
        )
        for n, (demand, body) in enumerate(zip(made, bodies, strict=True))
        for m, detail in enumerate(body.demand_details)
        if detail.collection_amount
    ]


_IS_CANCELLED = col(Demand.status) == DemandStatus.CANCELLED
_IS_PAID = col(Demand.status) == DemandStatus.PAID
_STARTS_IN_RANGE = col(Demand.period_from) >= param("first")
_ENDS_IN_RANGE = col(Demand.period_to) <= param("last")


class DemandCriteria(Criteria):
    model = Demand

    demand_id: Annotated[
        Listed[Annotated[int, IdOf(Demand)]] | None, Where(lambda ids: is_in(Demand.id, ids))
    ] = None
    status: Annotated[
        Literal["ACTIVE", "CANCELLED"] | None,
        Where(lambda value: (value == constant("CANCELLED")) == _IS_CANCELLED),
    ] = None
    is_payment_completed: Annotated[bool | None, Where(lambda value: value == _IS_PAID)] = None
    period_from: Epoch | None = None
    period_to: Epoch | None = None
    payer: Unsupported | None = None
    type: Unsupported | None = None
    demand_from: Unsupported | None = None
    demand_to: Unsupported | None = None

    def conditions(self, session: CallerContext) -> Conditions:
        conditions, params = super().conditions(session)
        if self.period_from is not None:
            conditions.append(_STARTS_IN_RANGE)
            params["first"] = times.first_day(self.period_from, session.config.zone)
        if self.period_to is not None:
            conditions.append(_ENDS_IN_RANGE)
            params["last"] = times.day_of(self.period_to, session.config.zone)
        return conditions, params


async def search(call: Call) -> Json:
    criteria = call.criteria(DemandCriteria)
    async with snapshot(call.session) as session:
        found = await criteria.find(session, Demand, Order("period_from"))
        return {"Demands": await details.show(session, found, criteria.tenant_id)}
