"""`amendment/_create`, `amendment/_update` and `amendment/_search`."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import AliasChoices, Field
from sqlmodel import col

from billing.amendments import actions, creation
from billing.amendments.documents import MAX_DOCUMENTS
from billing.core.paging import NEWEST_FIRST
from billing.core.search import Conditions, Where
from billing.core.session import CallerContext
from billing.core.transaction import Transaction
from billing.demands.lines import MAX_LINES
from billing.errors import Code, Refusal, under
from billing.ids import encode_id, public_id
from billing.inputs import Key, Name, Text, parse
from billing.rules import workflow
from billing.rules.money import total
from gateways.digit import times
from gateways.digit.criteria import Criteria, Listed
from gateways.digit.demands import DemandDetail
from gateways.digit.envelope import Call, Dialect, Json, refusal
from gateways.digit.values import Epoch, Wire, row_id
from gateways.shared.snapshot_reads import by_id, grouped, snapshot
from models.accounts import Obligation
from models.amendments import (
    Amendment,
    AmendmentDue,
    AmendmentLine,
    AmendmentReason,
    AmendmentStatus,
    Document,
    Upload,
)
from models.db.statements import is_in, param

DIALECT = Dialect(
    fields={
        "service": "businessService",
        "reason": "amendmentReason",
        "lines": "demandDetails",
        "tax_head": "taxHeadMasterCode",
        "amount": "taxAmount",
        "id": "amendmentId",
        "upload_id": "fileStoreId",
    },
    codes={
        key: f"EG_BS_AMENDMENT_{word}_ERROR"
        for key, word in (
            ((Code.UNKNOWN_SERVICE, None), "BUSINESS"),
            ((Code.AMENDMENTS_DISABLED, None), "DISABLED"),
            ((Code.AMENDMENT_IN_WORKFLOW, None), "DUPLICATE"),
            ((Code.INVALID_INPUT, "amount"), "TAXAMOUNT"),
            ((Code.UNKNOWN_TAX_HEAD, None), "TAXHEAD"),
            ((Code.INVALID_INPUT, "tax_head"), "TAXHEAD"),
            ((Code.INVALID_INPUT, "effective_till"), "PERIOD"),
            ((Code.NOT_FOUND, "id"), "UPDATE"),
        )
    },
)
_STATUSES = {
    AmendmentStatus.IN_WORKFLOW: "INWORKFLOW",
    AmendmentStatus.APPROVED: "ACTIVE",
    AmendmentStatus.CONSUMED: "CONSUMED",
    AmendmentStatus.REJECTED: "INACTIVE",
    AmendmentStatus.CANCELLED: "INACTIVE",
}
_RESUBMIT = "RE-SUBMIT"
_HAS_NUMBER = col(Amendment.number) == param("number")
_HAS_STATUS = is_in(Amendment.status, param("statuses"))


class DocumentBody(Wire):
    document_type: Key
    file_store_id: Annotated[Name, Field(validation_alias=AliasChoices("fileStoreId", "fileStore"))]
    file_name: Name | None = None

    @property
    def input(self) -> Json:
        upload_id = row_id(Upload, self.file_store_id)
        source = {"upload_id": upload_id} if upload_id else {"external_id": self.file_store_id}
        name = self.file_name or self.document_type
        return {"document_type": self.document_type, "file_name": name, **source}


class Workflow(Wire):
    action: Key | None = None
    comment: Text | None = None


class _Contents(Wire):
    tenant_id: Key | None = None
    demand_details: Annotated[list[DemandDetail], Field(max_length=MAX_LINES)] | None = None
    documents: Annotated[list[DocumentBody], Field(max_length=MAX_DOCUMENTS)] | None = None
    workflow: Workflow | None = None

    @property
    def comment(self) -> str | None:
        return self.workflow.comment if self.workflow else None

    @property
    def contents(self) -> Json:
        return {
            "lines": [detail.line for detail in self.demand_details or ()],
            "documents": [document.input for document in self.documents or ()],
        }


class AmendmentBody(_Contents):
    business_service: Key
    consumer_code: Key
    amendment_reason: AmendmentReason
    reason_document_number: Name | None = None
    effective_from: Epoch | None = None
    effective_till: Epoch | None = None


class AmendmentRequest(Wire):
    amendment: Annotated[AmendmentBody, Field(alias="Amendment")]


async def create(call: Call) -> Json:
    body, zone = call.body(AmendmentRequest).amendment, call.session.config.zone
    values = body.contents | {
        "service": body.business_service,
        "consumer_code": body.consumer_code,
        "reason": body.amendment_reason,
        "reason_document_number": body.reason_document_number,
        "comment": body.comment,
    }
    for name in ("effective_from", "effective_till"):
        if (sent := getattr(body, name)) is not None:
            values[name] = times.day_of(sent, zone)

    async def operation(tx: Transaction) -> Json:
        made = await creation.create(
            tx, parse(creation.AmendmentCreateInput, values, tx.config.unit)
        )
        await tx.flush()
        return await _show(tx.session, [made], body.tenant_id)

    with under("Amendment"):
        return await call.transact(operation)


class AmendmentUpdate(_Contents):
    amendment_id: Key
    status: Key | None = None


class UpdateRequest(Wire):
    update: Annotated[
        AmendmentUpdate, Field(validation_alias=AliasChoices("AmendmentUpdate", "Amendment"))
    ]


async def update(call: Call) -> Json:
    body = call.body(UpdateRequest).update
    action = body.workflow.action if body.workflow else None
    if action is None and body.status in ("INACTIVE", "CANCELLED"):
        action = workflow.CANCEL

    async def operation(tx: Transaction) -> Json:
        if action is None:
            raise Refusal(Code.INVALID_INPUT, "This is required.", "workflow", "action")
        [found] = await tx.locate(Amendment, _HAS_NUMBER, "id", number=body.amendment_id)
        values: Json = {"id": found, "comment": body.comment}
        if action in (_RESUBMIT, workflow.RESUBMIT):
            values |= {name: sent for name, sent in body.contents.items() if sent}
            input = parse(creation.AmendmentResubmitInput, values, tx.config.unit)
            amendment = await creation.resubmit(tx, input)
        else:
            amendment = await actions.act(tx, actions.AmendmentActInput(action=action, **values))
        await tx.flush()
        return await _show(tx.session, [amendment], body.tenant_id)

    with under("AmendmentUpdate"):
        return await call.transact(operation)


class AmendmentCriteria(Criteria):
    model = Amendment

    amendment_id: Annotated[
        Listed[Key] | None, Where(lambda numbers: is_in(Amendment.number, numbers))
    ] = None
    status: Literal["INWORKFLOW", "ACTIVE", "INACTIVE", "CONSUMED"] | None = None

    def conditions(self, session: CallerContext) -> Conditions:
        conditions, params = super().conditions(session)
        if self.status:
            conditions.append(_HAS_STATUS)
            params["statuses"] = [ours for ours, word in _STATUSES.items() if word == self.status]
        return conditions, params


async def search(call: Call) -> Json:
    criteria = call.criteria(AmendmentCriteria)
    if criteria.consumer_code and not criteria.business_service:
        message = "A consumerCode needs its businessService."
        raise refusal("EG_BS_AMENDMENT_CRITERIA_ERROR", message)
    async with snapshot(call.session) as session:
        found = await criteria.find(session, Amendment, NEWEST_FIRST)
        return await _show(session, found, criteria.tenant_id)


async def _show(
    session: CallerContext, amendments: Sequence[Amendment], tenant_id: str | None
) -> Json:
    ids, zone = [amendment.id for amendment in amendments], session.config.zone
    obligations = await by_id(session, Obligation, (a.obligation_id for a in amendments))
    lines = await grouped(session, AmendmentLine, col(AmendmentLine.amendment_id), ids)
    dues = await grouped(session, AmendmentDue, col(AmendmentDue.amendment_id), ids)
    documents = await grouped(session, Document, col(Document.amendment_id), ids)

    def show(amendment: Amendment) -> Json:
        first, last = amendment.effective_from, amendment.effective_till
        owed = {due.tax_head: due.amount for due in dues[amendment.id]}
        available = actions.available_actions(session, amendment)
        return {
            "id": public_id(amendment),
            "tenantId": tenant_id or session.tenant.code,
            "amendmentId": amendment.number,
            "businessService": amendment.service,
            "consumerCode": obligations[amendment.obligation_id].consumer_code,
            "amendmentReason": amendment.reason,
            "reasonDocumentNumber": amendment.reason_document_number,
            "status": _STATUSES[amendment.status],
            "amendedDemandId": amendment.demand_id and encode_id("Demand", amendment.demand_id),
            "effectiveFrom": first and times.start_of(first, zone),
            "effectiveTill": last and times.end_of(last, zone),
            "workflow": {
                "businessId": amendment.number,
                "state": {"state": amendment.workflow_state},
                "nextActions": [
                    {"action": _RESUBMIT if action == workflow.RESUBMIT else action}
                    for action in available
                ],
            },
            "demandDetails": [
                {
                    "id": public_id(line),
                    "taxHeadMasterCode": line.tax_head,
                    "taxAmount": line.amount,
                    "collectionAmount": 0,
                }
                for line in lines[amendment.id]
            ],
            "documents": [_document(d) for d in documents[amendment.id] if not d.replaced],
            "additionalDetails": {"searchBillDetails": owed | {"TOTAL": total(owed.values())}},
            "auditDetails": times.audit_details(amendment.created_at, amendment.updated_at),
        }

    return {"Amendments": [show(amendment) for amendment in amendments]}


def _document(document: Document) -> Json:
    return {
        "id": public_id(document),
        "documentType": document.document_type,
        "fileName": document.file_name,
        "fileStoreId": document.external_id or encode_id("Upload", document.upload_id or 0),
    }
