"""The reasons for amendments, their evidence, and the workflow that decides them."""

from collections.abc import Iterator, Mapping
from typing import Annotated

from pydantic import Field

from auth.caller import Caller
from auth.permissions import Permission, Role
from billing.config.base import Charge, ConfigCode, Mistake, Section
from billing.inputs import Name
from billing.rules import workflow
from billing.rules.workflow import (
    APPROVE,
    APPROVED,
    CANCEL,
    CANCELLED,
    OPEN,
    REJECT,
    REJECTED,
    RESUBMIT,
    SEND_BACK,
    START,
)
from models.amendments import AmendmentReason

_PERMISSIONS = {
    OPEN: Permission.AMENDMENT_RAISE,
    RESUBMIT: Permission.AMENDMENT_RAISE,
    CANCEL: Permission.AMENDMENT_CANCEL,
}


class Step(Section):
    state: ConfigCode
    action: ConfigCode
    to: ConfigCode
    # Without roles, the action's permission is enough.
    roles: frozenset[ConfigCode] | None = None
    above: Charge | None = None
    up_to: Charge | None = None

    @property
    def permission(self) -> Permission:
        return _PERMISSIONS.get(self.action, Permission.AMENDMENT_DECIDE)

    def is_open_to(self, caller: Caller, service: str) -> bool:
        if not caller.may(self.permission, [service]):
            return False
        return self.roles is None or any(
            (name in self.roles or role.all_permissions)
            and (role.services is None or service in role.services)
            for name, role in caller.roles.items()
        )


_PENDING, _SENT_BACK = "APPROVALPENDING", "PENDING_FOR_CITIZEN_ACTION"

_DEFAULT_STEPS = (
    Step(state=START, action=OPEN, to=_PENDING),
    Step(state=_PENDING, action=APPROVE, to=APPROVED),
    Step(state=_PENDING, action=REJECT, to=REJECTED),
    Step(state=_PENDING, action=SEND_BACK, to=_SENT_BACK),
    Step(state=_PENDING, action=CANCEL, to=CANCELLED),
    Step(state=_SENT_BACK, action=RESUBMIT, to=_PENDING),
    Step(state=_SENT_BACK, action=CANCEL, to=CANCELLED),
    Step(state=APPROVED, action=CANCEL, to=CANCELLED),
)


class Workflow(Section):
    enabled: bool = True
    steps: Annotated[tuple[Step, ...], Field(max_length=60)] = _DEFAULT_STEPS

    def mistakes(self, roles: Mapping[str, Role]) -> Iterator[Mistake]:
        for n, message in dict.fromkeys(workflow.faults(self.steps)):
            yield ("steps",) if n is None else ("steps", n), message
        for n, step in enumerate(self.steps):
            for name in sorted(step.roles or ()):
                if name not in roles:
                    yield ("steps", n, "roles"), f"There is no role '{name}'."
                elif step.permission not in roles[name].granted:
                    yield ("steps", n, "roles"), f"{name} needs {step.permission} for this step."


class Reason(Section):
    name: Name
    documents: tuple[ConfigCode, ...] = ()


def _reason(name: str, *documents: str) -> Reason:
    return Reason(name=name, documents=("PASTBILLS", "IDENTITYPROOF", "ADDRESSPROOF", *documents))


_R = AmendmentReason
_DEFAULT_REASONS = {
    _R.COURT_CASE_SETTLEMENT: _reason("Court case settlement", "COURTORDER", "SELFDECLARATION"),
    _R.ARREAR_WRITE_OFF: _reason("Arrear write-off", "GOVTNOTIFICATION"),
    _R.ONE_TIME_SETTLEMENT: _reason("One-time waiver", "GOVTNOTIFICATION"),
    _R.DCB_CORRECTION: _reason("DCB correction", "OFFICENOTEORDER"),
    _R.REMISSION_FOR_PROPERTY_TAX: _reason("Tax remission", "OFFICENOTEORDER", "SELFDECLARATION"),
    _R.OTHERS: _reason("Other", "SUPPORTINGDOCUMENT", "SELFDECLARATION"),
}


class Amendments(Section):
    reasons: dict[AmendmentReason, Reason] = _DEFAULT_REASONS
    workflow: Workflow = Workflow()
