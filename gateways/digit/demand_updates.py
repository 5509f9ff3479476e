"""`demand/_update`: the difference between a demand as it was sent back and as it stands."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal

from sqlmodel import select

from billing.core.transaction import Transaction
from billing.demands import changes as demand_changes
from billing.demands.changes import DemandUpdateInput
from billing.demands.lines import LineInput, check_lines
from billing.errors import Code, Path, Refusal, under
from billing.inputs import CancelInput, parse
from billing.payments import collected_elsewhere
from billing.payments.collected_elsewhere import Collected
from billing.rules.money import total
from gateways.digit import details, times
from gateways.digit.demands import DemandBody, DemandRequest, can_hold, check_collection
from gateways.digit.details import Detail
from gateways.digit.envelope import Call, Json, refusal
from gateways.digit.extra_fields import additional_details, extra_fields_of, metadata
from gateways.digit.values import row_id
from models.accounts import Obligation
from models.base import ZERO
from models.db.statements import is_in, param
from models.demands import Demand, DemandLine, DemandStatus, LineKind

_DEMANDS = select(Demand).where(is_in(Demand.id, param("ids")))
_OBLIGATION = select(Obligation).where(Obligation.id == param("id"))
_LINES = select(DemandLine).where(DemandLine.demand_id == param("id"))


async def update(call: Call) -> Json:
    bodies = call.body(DemandRequest).demands
    ids: list[int] = []
    for n, body in enumerate(bodies):
        if body.id is None or row_id(Demand, body.id) in ids:
            message = "Give each demand once, with its id."
            raise refusal("EG_BS_DEMANDS_UNDIDENTIFIABLE", message, "Demands", n, "id")
        ids.append(row_id(Demand, body.id))

    async def operation(tx: Transaction) -> list[Json]:
        accounts = []
        for n, demand_id in enumerate(ids):
            with under("Demands", n):
                accounts.append(await tx.locate_one(Demand, demand_id))
        await tx.lock(accounts)
        found = {row.id: row for row in await tx.load(_DEMANDS, ids=ids)}
        # Compared before anything changes: one demand's reduction can pay another.
        edits = [await _Edit.of(tx, found[ids[n]], body, n) for n, body in enumerate(bodies)]
        for edit in edits:
            await edit.apply()
        await collected_elsewhere.record(tx, [each for edit in edits for each in edit.collections])
        await tx.flush()
        for edit in edits:
            await edit.check_collected()
        return await details.show(tx.session, [edit.demand for edit in edits], None)

    return {"Demands": await call.transact(operation)}


class _Edit:
    def __init__(self, tx: Transaction, demand: Demand, body: DemandBody, n: int) -> None:
        self.tx, self.demand, self.body = tx, demand, body
        self.path = ("Demands", n)
        # The new totals of the heads that change.
        self.totals: dict[str, Decimal] = {}
        self.collections: list[Collected] = []
        # By detail: the new collection that was stated for it, and where.
        self._stated: dict[int, tuple[Decimal, Path]] = {}

    @classmethod
    async def of(cls, tx: Transaction, demand: Demand, body: DemandBody, n: int) -> "_Edit":
        edit = cls(tx, demand, body, n)
        [obligation] = await tx.load(_OBLIGATION, id=demand.obligation_id)
        with under(*edit.path):
            edit._check_identity(obligation)
            if body.status != "CANCELLED":
                edit._compare(await edit._details())
        return edit

    async def _details(self) -> list[Detail]:
        lines = await self.tx.load(_LINES, id=self.demand.id)
        return details.details_of(lines)

    def _check_identity(self, obligation: Obligation) -> None:
        first, last = self.body.days(self.tx.config)
        for name, sent, stored in (
            ("businessService", self.body.business_service, obligation.service),
            ("consumerCode", self.body.consumer_code, obligation.consumer_code),
            ("taxPeriodFrom", first, self.demand.period_from),
            ("taxPeriodTo", last, self.demand.period_to),
        ):
            if sent != stored:
                message = f"It stays {stored}. Cancel the demand and raise another."
                raise Refusal(Code.INVALID_INPUT, message, name)

    def _compare(self, current: Sequence[Detail]) -> None:
        unsent = {detail.line.id: detail for detail in current}
        changes: dict[str, Decimal] = defaultdict(Decimal)
        for m, sent in enumerate(self.body.demand_details):
            head, where = sent.tax_head_master_code, (*self.path, "demandDetails", m)
            was = unsent.pop(row_id(DemandLine, sent.id), None) if sent.id else None
            if sent.id and (was is None or was.line.tax_head != head):
                message = f"The demand has no such detail on '{head}', or it is given twice."
                raise refusal("EG_BS_DEMAND_DETAIL_NOTFOUND", message, *where, "id")
            amount, collection = (was.amount, was.collected) if was else (ZERO, ZERO)
            stated = collection if sent.collection_amount is None else sent.collection_amount
            # A reduction that has paid other heads leaves a collection that is out of range.
            if stated != collection or can_hold(amount, collection):
                check_collection(sent.tax_amount, stated, *where)
            if sent.tax_amount != amount:
                if was and not was.editable:
                    message = f"This {was.line.kind} detail is not the caller's. Add another."
                    raise Refusal(Code.INVALID_INPUT, message, "lines", m, "amount")
                with under("lines", m, drop=2):
                    line = LineInput.model_construct(**sent.line)
                    check_lines(self.tx.config, self.demand.service, [line])
                changes[head] += sent.tax_amount - amount
            if stated != collection:
                path = ("lines", m, "collection_amount")
                self._collect(head, collection, stated, path)
                if was:
                    self._stated[was.line.id] = stated, self.path + path
        settable = [detail for detail in current if detail.line.kind is not LineKind.RATED]
        for head, change in changes.items():
            self.totals[head] = change + total(
                d.amount for d in settable if d.line.tax_head == head
            )

    def _collect(self, head: str, collection: Decimal, stated: Decimal, path: Path) -> None:
        # An old copy could show money that has been reversed since, as if it were new.
        read_at = self.body.audit_details and self.body.audit_details.last_modified_time
        if read_at not in (None, times.epoch(self.demand.updated_at)):
            message = "The demand has changed since this copy was read. Search for it again."
            raise Refusal(Code.INVALID_INPUT, message, *path)
        if (stated - collection) * collection < 0:
            message = f"{collection} is collected. Only cancelling a payment lowers that."
            raise Refusal(Code.INVALID_INPUT, message, *path)
        self.collections.append(Collected(self.demand, head, stated - collection, self.path + path))

    async def apply(self) -> None:
        tx, demand, body = self.tx, self.demand, self.body
        with under(*self.path):
            if body.status != "CANCELLED":
                own = body.additional_details or additional_details(demand.meta)
                values = {
                    "id": demand.id,
                    "lines": [{"tax_head": head, "amount": n} for head, n in self.totals.items()],
                    "metadata": metadata(own, extra_fields_of(demand.meta) | body.kept),
                }
                await demand_changes.update(tx, parse(DemandUpdateInput, values, tx.config.unit))
            elif demand.status is not DemandStatus.CANCELLED:
                reason = "Its service cancelled it."
                await demand_changes.cancel(tx, CancelInput(id=demand.id, reason=reason))

    async def check_collected(self) -> None:
        """Money goes to a head's oldest line. If that is another detail's, a resend pays twice."""
        for detail in await self._details() if self._stated else ():
            stated, path = self._stated.get(detail.line.id, (ZERO, ()))
            if stated and not can_hold(detail.collected, stated):
                message = f"Another detail of '{detail.line.tax_head}' is open. Collect it too."
                raise Refusal(Code.INVALID_INPUT, message, *path)
