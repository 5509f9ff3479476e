"""What the last scheduled check of the books found."""

from datetime import datetime

from models.base import Row
from models.db.gauges import database_gauge


class Verification(Row, table=True):
    """There is one row, for the whole database."""

    # In real time.
    checked_at: datetime
    faults: int


database_gauge(
    "duebook_verify_faults",
    "Broken rules that the last check of the books found, counted once for each account.",
    "select faults from verification",
)
database_gauge(
    "duebook_verify_timestamp_seconds",
    "When the books were last checked.",
    "select extract(epoch from checked_at) from verification",
)
