"""Whether an obligation can be amended now. The apply screen and the mutation both ask here."""

from dataclasses import dataclass
from decimal import Decimal

from auth.permissions import Permission
from billing.core.session import CallerContext
from billing.errors import Code, UserError
from billing.rules.money import total
from billing.rules.workflow import OPEN
from models.accounts import Obligation


@dataclass(frozen=True)
class Standing:
    obligation: Obligation
    # What is owed by tax head, billed or not.
    dues: dict[str, Decimal]
    obstacles: list[UserError]

    @property
    def amount_due(self) -> Decimal:
        return total(self.dues.values())


async def owed(session: CallerContext, obligation_id: int) -> dict[str, Decimal]:
    records = await session.db.records(
        "select l.tax_head, sum(l.amount - l.collected_amount) from demand d"
        " join demand_line l on l.demand_id = d.id"
        " where d.obligation_id = :id and d.status in ('UNBILLED', 'OPEN')"
        " group by 1 having sum(l.amount - l.collected_amount) <> 0 order by min(l.id)",
        id=obligation_id,
    )
    return dict(records)


async def standing(session: CallerContext, obligation: Obligation) -> Standing:
    service = session.config.services[obligation.service]
    dues = await owed(session, obligation.id)
    [(has_demand, undecided)] = await session.db.records(
        "select exists (select from demand where obligation_id = :id and status <> 'CANCELLED'"
        "               and kind in ('CHARGE', 'RATED')),"
        " (select number from amendment where obligation_id = :id and status = 'IN_WORKFLOW')",
        id=obligation.id,
    )
    obstacles = []
    if not service.amendments:
        message = f"{service.name} takes no amendments."
        obstacles.append(UserError(Code.AMENDMENTS_DISABLED, message, ("service",)))
    if not has_demand:
        message = "There is no demand to amend. Raise one first."
        obstacles.append(UserError(Code.NO_DEMAND, message, ("consumer_code",)))
    elif service.amendment_needs_amount_due and total(dues.values()) <= 0:
        message = f"{service.name} takes amendments only while an amount is due."
        obstacles.append(UserError(Code.NOTHING_DUE, message, ("consumer_code",)))
    if undecided:
        message = f"Amendment {undecided} awaits a decision. Finish or cancel that one first."
        obstacles.append(UserError(Code.AMENDMENT_IN_WORKFLOW, message, ("consumer_code",)))
    return Standing(obligation, dues, obstacles)


def may_raise(session: CallerContext, service: str) -> bool:
    workflow, caller = session.config.amendments.workflow, session.caller
    if workflow.enabled:
        return any(s.action == OPEN and s.is_open_to(caller, service) for s in workflow.steps)
    # With nobody to approve it, a customer would be setting its own bill.
    return caller.may(Permission.AMENDMENT_RAISE, [service]) and not caller.is_customer
