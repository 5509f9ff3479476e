"""An amendment's workflow: which steps lead where, and whether they make sense together."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import combinations
from typing import Protocol

START, APPROVED, REJECTED, CANCELLED = "START", "APPROVED", "REJECTED", "CANCELLED"
OUTCOMES = frozenset({APPROVED, REJECTED, CANCELLED})

OPEN, APPROVE, REJECT = "OPEN", "APPROVE", "REJECT"
SEND_BACK, RESUBMIT, CANCEL = "SEND_BACK", "RESUBMIT", "CANCEL"


class Step(Protocol):
    @property
    def state(self) -> str: ...
    @property
    def action(self) -> str: ...
    @property
    def to(self) -> str: ...
    @property
    def above(self) -> Decimal | None: ...
    @property
    def up_to(self) -> Decimal | None: ...


def applies(step: Step, amount: Decimal) -> bool:
    """A step's limits are on the amendment's size, whether it adds or reduces."""
    size = abs(amount)
    return (step.above is None or size > step.above) and (step.up_to is None or size <= step.up_to)


def approves(step: Step) -> bool:
    """Any action that a tenant adds moves the amendment on, so it counts as approving."""
    return step.action not in (OPEN, REJECT, SEND_BACK, RESUBMIT, CANCEL)


def approvals_before(steps: Sequence[Step], state: str, amount: Decimal) -> int | None:
    """The fewest approvals with which an amendment gets to `state`, if it can."""
    open_to = [step for step in steps if applies(step, amount)]
    free = [step for step in open_to if not approves(step)]
    reached = {START}
    for approvals in range(len(open_to) + 1):
        reached = _reachable(free, *reached)
        if state in reached:
            return approvals
        reached |= {step.to for step in open_to if step.state in reached}
    return None


def can_be_approved(steps: Sequence[Step], state: str, amount: Decimal) -> bool:
    return APPROVED in _reachable([step for step in steps if applies(step, amount)], state)


def faults(steps: Sequence[Step]) -> Iterator[tuple[int | None, str]]:
    """What is wrong, each with the index of the step at fault if there is one."""
    for n, step in enumerate(steps):
        if problem := _step_fault(step):
            yield n, problem

    limits = {limit for s in steps for limit in (s.above, s.up_to) if limit}
    # The steps change only at a limit, so one amount in each band stands for the band.
    amounts = sorted({*limits, max(limits, default=Decimal(0)) + 1})
    used: set[str] = set()
    for amount in amounts:
        open_to = {n: step for n, step in enumerate(steps) if applies(step, amount)}
        band = f" for an amendment of {amount}" if limits else ""
        for (_, a), (n, b) in combinations(open_to.items(), 2):
            if (a.state, a.action) == (b.state, b.action) and a.to != b.to:
                yield n, f"{b.action} from {b.state} leads to both {a.to} and {b.to}{band}."
        reached = _reachable(list(open_to.values()), START)
        used |= reached
        for state in sorted(reached - OUTCOMES):
            if not can_be_approved(steps, state, amount):
                yield None, f"No steps lead from {state} to APPROVED{band}."
    for n, step in enumerate(steps):
        if step.state not in used:
            yield n, f"No step leads to {step.state}."


def _step_fault(step: Step) -> str | None:
    if (step.state == START) != (step.action == OPEN) or step.to == START:
        return "OPEN is the one action from START, and nothing leads back to START."
    if step.state in OUTCOMES and (step.state, step.action) != (APPROVED, CANCEL):
        return f"{step.state} is final, but for cancelling an approved amendment that still waits."
    if step.to == APPROVED and not approves(step):
        return f"{step.action} cannot approve. To need no approval, set enabled = false."
    for action, outcome in ((CANCEL, CANCELLED), (REJECT, REJECTED)):
        if step.action == action and step.to != outcome:
            return f"{action} must lead to {outcome}."
    if step.above is not None and step.up_to is not None and step.up_to <= step.above:
        return "up_to must be more than above."
    return None


def _reachable(steps: Sequence[Step], *starts: str) -> set[str]:
    reached = set(starts)
    while new := {step.to for step in steps if step.state in reached} - reached:
        reached |= new
    return reached
