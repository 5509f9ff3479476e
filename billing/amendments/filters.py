"""What the search for amendments can filter by."""

from typing import Annotated

from sqlmodel import col

from billing.amendments.actions import is_available
from billing.core.filters import OfAccount, OfConsumer
from billing.core.search import Conditions, Where
from billing.core.session import CallerContext
from billing.inputs import Key, Moment
from models.amendments import Amendment, AmendmentReason, AmendmentStatus


class AmendmentFilter(OfAccount, OfConsumer):
    """Which amendments to find. Every field given must match."""

    model = Amendment
    ranges = (("created_from", "created_to"),)

    number: Annotated[Key | None, Where(lambda value: col(Amendment.number) == value)] = None
    """The amendment's number."""
    status: Annotated[
        AmendmentStatus | None, Where(lambda value: col(Amendment.status) == value)
    ] = None
    """The status."""
    workflow_state: Annotated[
        Key | None, Where(lambda value: col(Amendment.workflow_state) == value)
    ] = None
    """A state of the tenant's workflow."""
    reason: Annotated[
        AmendmentReason | None, Where(lambda value: col(Amendment.reason) == value)
    ] = None
    """The grounds."""
    created_from: Annotated[
        Moment | None, Where(lambda value: col(Amendment.created_at) >= value)
    ] = None
    """Raised at or after this time."""
    created_to: Annotated[
        Moment | None, Where(lambda value: col(Amendment.created_at) <= value)
    ] = None
    """Raised at or before this time."""
    inbox: bool | None = None
    """Whether it waits on the caller: it has an available action other than CANCEL."""
    available_action: Key | None = None
    """The caller may take this action on it now."""

    def conditions(self, session: CallerContext) -> Conditions:
        conditions, params = super().conditions(session)
        if self.inbox is not None:
            condition, values = is_available(session, None, wanted=self.inbox)
            conditions.append(condition)
            params |= values
        if self.available_action is not None:
            condition, values = is_available(session, self.available_action)
            conditions.append(condition)
            params |= values
        return conditions, params
