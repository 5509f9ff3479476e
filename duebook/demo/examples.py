"""The ids that GraphiQL's examples refer to as `$name`."""

from billing.ids import encode_id
from models.db.database import Database

_FINDS = {
    "pending_amendment": ("Amendment", "amendment", "workflow_state = 'APPROVALPENDING'"),
    "rated_obligation": ("Obligation", "obligation", "service = 'PROPERTY'"),
}


async def example_ids(database: Database) -> dict[str, str]:
    """Looked up for each page, because visitors change the demo."""
    ids = {}
    for name, (type_name, table, where) in _FINDS.items():
        row_id = await database.value(
            f"select min(id) from {table} where {where}"
            " and tenant_id in (select tenant_id from api_key where demo)"
        )
        ids[name] = encode_id(type_name, row_id or 0)
    return ids
