"""Whether an obligation can be amended now. The apply screen and the mutation both ask here."""

from dataclasses import dataclass
from decimal import Decimal

from sqlmodel import col, func, select

from auth.permissions import Permission
from billing.core.session import CallerContext
from billing.errors import Code, UserError
from billing.rules.money import total
from billing.rules.workflow import OPEN
from models.accounts import Obligation
from models.amendments import Amendment, AmendmentStatus
from models.db.statements import param
from models.demands import Demand, DemandKind, DemandLine, DemandStatus

_OBLIGATION = param("id")
_open = func.sum(DemandLine.amount - DemandLine.collected_amount)
_OWED = (
    select(DemandLine.tax_head, _open)
    .join_from(Demand, DemandLine)
    .where(
        Demand.obligation_id == _OBLIGATION,
        col(Demand.status).in_([DemandStatus.UNBILLED, DemandStatus.OPEN]),
    )
    .group_by(DemandLine.tax_head)
    .having(_open != 0)
    .order_by(func.min(DemandLine.id))
)
_charges = select(Demand.id).where(
    Demand.obligation_id == _OBLIGATION,
    Demand.status != DemandStatus.CANCELLED,
    col(Demand.kind).in_([DemandKind.CHARGE, DemandKind.RATED]),
)
_undecided = select(Amendment.number).where(
    Amendment.obligation_id == _OBLIGATION, Amendment.status == AmendmentStatus.IN_WORKFLOW
)
_STANDING = select(_charges.exists(), _undecided.scalar_subquery())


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
    return dict(await session.db.records(_OWED, id=obligation_id))


async def standing(session: CallerContext, obligation: Obligation) -> Standing:
    service = session.config.services[obligation.service]
    dues = await owed(session, obligation.id)
    [(has_demand, undecided)] = await session.db.records(_STANDING, id=obligation.id)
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
