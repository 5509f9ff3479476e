"""What an approved amendment does to demands and bills."""

from collections.abc import Iterable, Sequence
from datetime import date

from sqlmodel import col, select

from billing.amendments import landing
from billing.bills.revisions import recording as revisions
from billing.books.book import Books
from billing.core import numbering
from billing.core.transaction import Transaction
from billing.demands.lines import new_line
from billing.errors import Code, Refusal
from models.accounts import Account, Obligation
from models.amendments import Amendment, AmendmentLine, AmendmentStatus, AmendmentStep
from models.db.statements import is_in, param
from models.demands import Demand, DemandLine, LineKind

_WAITING = (
    select(Amendment)
    .where(
        is_in(Amendment.obligation_id, param("ids")), Amendment.status == AmendmentStatus.APPROVED
    )
    .order_by(col(Amendment.id))
)
_LINES = (
    select(AmendmentLine)
    .where(AmendmentLine.amendment_id == param("id"))
    .order_by(col(AmendmentLine.id))
)
_ACCOUNT = select(Account).where(Account.id == param("id"))


async def apply(books: Books, amendment: Amendment, field: str = "id") -> None:
    """Put the lines on an unpaid demand. With none, they wait. A refusal names `field`."""
    tx = books.tx
    amendment.status = AmendmentStatus.APPROVED
    demand = await landing.demand_for(books, amendment)
    if await landing.reduces_given_up_debt(tx, amendment, demand):
        message = (
            "This reduces a debt that was written off or sent to a collector, so it would forgive"
            " another demand instead. Raise an amendment only against what is still owed."
        )
        raise Refusal(Code.INVALID_STATE, message, field)
    if demand is None:
        tx.warn("AMENDMENT_WAITS", "Nothing is unpaid, so this applies to the next demand.")
        if _is_over(tx, books.of(amendment).obligations[amendment.obligation_id]):
            message = "No next demand is expected. Cancel this, and revise the bill instead."
            tx.warn("OBLIGATION_ENDED", message)
        return
    lines = await _consume(tx, amendment, demand)
    if revision := await revisions.add_lines(books, demand, lines, f"Amendment {amendment.number}"):
        revision.amendment_id, amendment.bill_id = amendment.id, revision.bill_id


def _is_over(tx: Transaction, obligation: Obligation) -> bool:
    """Whether it has ended and has no period left to rate, so that no next demand is expected."""
    if obligation.ends_on is None or obligation.ends_on >= tx.today:
        return False
    rated = tx.config.services[obligation.service].billing_period is not None
    return not rated or (obligation.rated_through or date.min) >= obligation.ends_on


def warn_of_reversal(books: Books, cancelled: Iterable[Demand]) -> None:
    if any(line.amendment_id for demand in cancelled for line in books.of(demand).lines_of(demand)):
        message = "An amendment's lines go with the demand. It does not apply again."
        books.tx.warn("AMENDMENT_REVERSED", message)


async def consume_waiting(
    tx: Transaction, demands: Sequence[Demand]
) -> dict[int, list[DemandLine]]:
    """The lines that waiting amendments add to new demands, by demand. Each applies once."""
    first: dict[int, Demand] = {}
    for demand in demands:
        first.setdefault(demand.obligation_id, demand)
    added: dict[int, list[DemandLine]] = {}
    # Read without a flush: the demands are not whole yet, and most never meet an amendment.
    for amendment in tx.track(Amendment, await tx.db.records(_WAITING, ids=list(first))):
        demand = first[amendment.obligation_id]
        added.setdefault(demand.id, []).extend(await _consume(tx, amendment, demand))
        record_step(tx, amendment, "CONSUME", amendment.workflow_state, None)
    return added


async def _consume(tx: Transaction, amendment: Amendment, demand: Demand) -> list[DemandLine]:
    lines = []
    for asked in await tx.db.rows(_LINES, id=amendment.id):
        line = new_line(demand, asked.tax_head, asked.amount, LineKind.AMENDMENT, asked.description)
        line.amendment_id = amendment.id
        lines.append(line)
    series = "credit_note" if amendment.amount < 0 else "debit_note"
    amendment.note_number = await numbering.next_number(tx, series, [amendment.service])
    amendment.status, amendment.demand_id = AmendmentStatus.CONSUMED, demand.id
    amendment.consumed_at = amendment.updated_at = tx.now
    [account] = await tx.db.rows(_ACCOUNT, id=amendment.account_id)
    amendment.recipient_name, amendment.recipient_address = account.name, account.mailing_address
    tx.audit("amendment.consumed", amendment, amount=amendment.amount)
    return lines


def record_step(
    tx: Transaction, amendment: Amendment, action: str, before: str | None, comment: str | None
) -> None:
    amendment.updated_at = tx.now
    tx.add(
        AmendmentStep(
            account_id=amendment.account_id,
            amendment_id=amendment.id,
            service=amendment.service,
            action=action,
            from_state=before,
            to_state=amendment.workflow_state,
            amount=amendment.amount,
            actor_id=tx.caller.id,
            actor_name=tx.caller.name,
            comment=comment,
            created_at=tx.now,
        )
    )
