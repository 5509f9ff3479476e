"""Moving an amendment through its workflow."""

from functools import lru_cache
from typing import Annotated, Any, NamedTuple

from sqlalchemy import all_, false
from sqlmodel import and_, col, func, not_, or_
from typing_extensions import deprecated

from auth.errors import Forbidden
from billing.amendments import applying, eligibility
from billing.bookkeeping import open_book_of
from billing.books.book import Books
from billing.config.amendments import Step
from billing.core.session import CallerContext
from billing.core.transaction import Transaction
from billing.errors import Code, Refusal
from billing.inputs import IdOf, Input, Key, Text
from billing.rules import workflow
from billing.rules.money import total
from models.amendments import Amendment, AmendmentStatus
from models.db.statements import Condition, alias_of, as_text, is_in, param

_LIVE = (AmendmentStatus.IN_WORKFLOW, AmendmentStatus.APPROVED)


class AmendmentActionInput(Input):
    """An amendment to act on."""

    id: Annotated[int, IdOf(Amendment)]
    """The amendment."""
    comment: Text | None = None
    """Kept with the step. Whoever may see the amendment sees it."""


class AmendmentActInput(AmendmentActionInput):
    """An action on an amendment."""

    action: Key
    """One of its `availableActions`."""


def _state(amendment: Amendment) -> str | None:
    if amendment.status is AmendmentStatus.APPROVED:
        return workflow.APPROVED
    return amendment.workflow_state if amendment.status in _LIVE else None


def _steps_from(session: CallerContext, amendment: Amendment) -> list[Step]:
    return [
        step
        for step in session.config.amendments.workflow.steps
        if step.state == _state(amendment) and workflow.applies(step, amendment.amount)
    ]


def _had_a_hand(session: CallerContext, amendment: Amendment) -> bool:
    return session.caller.id in (amendment.raised_by, *amendment.edited_by, *amendment.approved_by)


def _may_take(session: CallerContext, step: Step, amendment: Amendment) -> bool:
    caller = session.caller
    # A customer may withdraw its own request, but not a penalty that staff raised against it.
    if step.action == workflow.CANCEL and caller.is_customer and caller.id != amendment.raised_by:
        return False
    return step.is_open_to(caller, amendment.service)


def available_actions(session: CallerContext, amendment: Amendment) -> list[str]:
    actions = [
        step.action
        for step in _steps_from(session, amendment)
        if _may_take(session, step, amendment)
        and not (workflow.approves(step) and _had_a_hand(session, amendment))
    ]
    return list(dict.fromkeys(actions))


class _Way(NamedTuple):
    """All about a step that changes the text of its condition."""

    number: int
    from_approved: bool
    approves: bool
    own_only: bool

    def condition(self, row: type[Amendment]) -> Condition:
        n, actor, size = self.number, param("actor"), func.abs(row.amount)
        parts: list[Condition | bool] = (
            [row.status == AmendmentStatus.APPROVED]
            if self.from_approved
            else [
                row.status == AmendmentStatus.IN_WORKFLOW,
                row.workflow_state == param(f"state_{n}"),
            ]
        )
        # A limit that is not set is null.
        within = and_(size > param(f"above_{n}"), size <= param(f"up_to_{n}")).is_not(false())
        parts += [is_in(row.service, param(f"services_{n}")), within]
        if self.approves:
            hands = col(row.approved_by).op("||")(row.edited_by).op("||")(row.raised_by)
            parts.append(actor != all_(hands))
        if self.own_only:
            parts.append(row.raised_by == actor)
        return and_(*parts)


@lru_cache(maxsize=256)
def _any_way(row: type[Amendment], ways: tuple[_Way, ...], wanted: bool) -> Condition:
    found = or_(false(), *(way.condition(row) for way in ways))
    return found if wanted else not_(found)


def is_available(
    session: CallerContext,
    action: str | None,
    row: type[Amendment] = Amendment,
    *,
    wanted: bool = True,
) -> tuple[Condition, dict[str, Any]]:
    """`available_actions` as a condition, with its parameters. Unless `wanted`, it is the opposite.

    It holds if this action is open, or without one, if any but CANCEL is.
    """
    params: dict[str, Any] = {"actor": session.caller.id}
    ways = []
    for n, step in enumerate(session.config.amendments.workflow.steps):
        if step.action != action if action else step.action == workflow.CANCEL:
            continue
        services = [s for s in session.config.services if step.is_open_to(session.caller, s)]
        params |= {f"state_{n}": step.state, f"services_{n}": services}
        params |= {f"above_{n}": step.above, f"up_to_{n}": step.up_to}
        own_only = step.action == workflow.CANCEL and session.caller.is_customer
        ways.append(_Way(n, step.state == workflow.APPROVED, workflow.approves(step), own_only))
    return _any_way(row, tuple(ways), wanted), params


@deprecated("Use is_available, which gives a typed condition.")
def available_condition(session: CallerContext, action: str | None) -> tuple[str, dict[str, Any]]:
    """`is_available` as SQL text, which calls the amendment `t`."""
    row = alias_of(Amendment, "t")
    condition, params = is_available(session, action, row)
    return f"({as_text(row, condition)})", params


def choose_step(tx: Transaction, amendment: Amendment, action: str) -> Step:
    possible = _steps_from(tx.session, amendment)
    steps = [step for step in possible if step.action == action]
    if not steps:
        others = ", ".join(dict.fromkeys(step.action for step in possible)) or "none"
        now = _state(amendment) or amendment.status
        message = f"{action} does not apply to an amendment that is {now}. Its actions: {others}."
        raise Refusal(Code.INVALID_STATE, message, "id")
    step = next((step for step in steps if _may_take(tx.session, step, amendment)), None)
    if step is None:
        raise Forbidden(f"The caller's roles may not {action} this amendment.")
    if workflow.approves(step) and _had_a_hand(tx.session, amendment):
        message = "You raised, edited or already approved this. Someone else must approve it."
        raise Refusal(Code.SELF_APPROVAL, message, "id")
    return step


async def take_step(books: Books, amendment: Amendment, step: Step, comment: str | None) -> None:
    tx, before = books.tx, amendment.workflow_state
    amendment.workflow_state = step.to
    if workflow.approves(step):
        amendment.approved_by = [*amendment.approved_by, tx.caller.id]
    elif step.to not in workflow.OUTCOMES:
        # Whoever approved at a step that is not taken again may not approve at a later one too.
        steps = tx.config.amendments.workflow.steps
        kept = workflow.approvals_before(steps, step.to, amendment.amount)
        amendment.approved_by = amendment.approved_by[:kept]
    if step.to in workflow.OUTCOMES:
        amendment.status = AmendmentStatus[step.to]
    applying.record_step(tx, amendment, step.action, before, comment)
    done = amendment.status.lower() if step.to in workflow.OUTCOMES else "moved"
    tx.audit(f"amendment.{done}", amendment, step=step.action, comment=comment)
    if step.to == workflow.APPROVED:
        await warn_of_surplus(tx, amendment)
        await applying.apply(books, amendment)


async def warn_of_surplus(tx: Transaction, amendment: Amendment) -> None:
    debt = total((await eligibility.owed(tx.session, amendment.obligation_id)).values())
    if amendment.amount < 0 and amendment.amount + debt < 0:
        owed = tx.config.written(debt)
        message = f"The reduction is more than the {owed} owed. What is left over becomes credit."
        tx.warn("EXCEEDS_AMOUNT_DUE", message, "lines")


async def act(tx: Transaction, input: AmendmentActInput) -> Amendment:
    return await _act(tx, input, input.action)


async def approve(tx: Transaction, input: AmendmentActionInput) -> Amendment:
    return await _act(tx, input, workflow.APPROVE)


async def reject(tx: Transaction, input: AmendmentActionInput) -> Amendment:
    return await _act(tx, input, workflow.REJECT)


async def send_back(tx: Transaction, input: AmendmentActionInput) -> Amendment:
    return await _act(tx, input, workflow.SEND_BACK)


async def cancel(tx: Transaction, input: AmendmentActionInput) -> Amendment:
    return await _act(tx, input, workflow.CANCEL)


async def _act(tx: Transaction, input: AmendmentActionInput, action: str) -> Amendment:
    async with open_book_of(tx, Amendment, input.id) as (books, _, amendment):
        await take_step(books, amendment, choose_step(tx, amendment, action), input.comment)
    return amendment
