"""The ids that GraphiQL's examples refer to as `$name`."""

from sqlmodel import col, func, select

from billing.ids import encode_id
from models.accounts import Obligation
from models.amendments import Amendment
from models.base import TenantRow
from models.db.database import Database
from models.db.statements import Condition
from models.tenants import ApiKey

_DEMO_TENANTS = select(ApiKey.tenant_id).where(ApiKey.demo)
_FINDS: dict[str, tuple[type[TenantRow], Condition]] = {
    "pending_amendment": (Amendment, col(Amendment.workflow_state) == "APPROVALPENDING"),
    "rated_obligation": (Obligation, col(Obligation.service) == "PROPERTY"),
}


async def example_ids(database: Database) -> dict[str, str]:
    """Looked up for each page, because visitors change the demo."""
    ids = {}
    for name, (model, condition) in _FINDS.items():
        row_id = await database.value(
            select(func.min(model.id)).where(condition, col(model.tenant_id).in_(_DEMO_TENANTS))
        )
        ids[name] = encode_id(model.__name__, row_id or 0)
    return ids
