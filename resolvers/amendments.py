"""Amendments."""

from datetime import date
from typing import Annotated, Any

from auth.permissions import Permission
from billing.accounts import obligations
from billing.amendments import actions, creation, eligibility
from billing.amendments.filters import AmendmentFilter
from billing.core.filters import CreationOrder
from gql.context import Info
from gql.fields import argument
from gql.root import Root
from gql.types.amendments import Amendment, AmendmentOptions, AmendmentPayload

root = Root()
READ, RAISE = Permission.AMENDMENT_READ, Permission.AMENDMENT_RAISE
DECIDE = Permission.AMENDMENT_DECIDE

root.search("amendments", READ, Amendment, AmendmentFilter, CreationOrder, "Finds amendments.")


@root.query(READ, AmendmentOptions | None)
async def amendment_options(
    info: Info,
    service: Annotated[str, argument("The service's code.")],
    consumer_code: Annotated[str, argument("The consumer code in that service.")],
    held_on: Annotated[date | None, argument("Whose it was on this day, if not today.")] = None,
) -> Any:
    """What the screen that raises an amendment needs. Null if there is no such obligation."""
    session = info.context.session
    obligation = await obligations.lookup(session, service, consumer_code, held_on)
    if obligation is None or not session.caller.may(READ, [service]):
        return None
    return await eligibility.standing(session, obligation)


root.mutation(
    "amendment_create",
    RAISE,
    creation.create,
    AmendmentPayload,
    "Raises an amendment. If the tenant's workflow is off, it applies at once.",
)
root.mutation(
    "amendment_approve",
    DECIDE,
    actions.approve,
    AmendmentPayload,
    "Approves an amendment. The last approval adds its lines to the latest unpaid demand"
    " (CONSUMED), or leaves it waiting for the next demand (APPROVED).",
)
root.mutation("amendment_reject", DECIDE, actions.reject, AmendmentPayload, "Turns it down.")
root.mutation(
    "amendment_send_back", DECIDE, actions.send_back, AmendmentPayload, "Returns it for changes."
)
root.mutation(
    "amendment_resubmit",
    RAISE,
    creation.resubmit,
    AmendmentPayload,
    "Puts forward an amendment that was sent back, with new lines or documents if given.",
)
root.mutation(
    "amendment_cancel",
    Permission.AMENDMENT_CANCEL,
    actions.cancel,
    AmendmentPayload,
    "Withdraws an amendment that is in workflow, or approved and still waiting.",
)
root.mutation(
    "amendment_act",
    READ,
    actions.act,
    AmendmentPayload,
    "Takes any action of the tenant's workflow. The step decides who may.",
)
