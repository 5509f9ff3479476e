"""What the answers share. Related rows are read in bulk, and only if the caller may see them."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime

from billing.session import Session
from gateways.digit import times
from gateways.digit.envelope import Json
from gateways.digit.values import kept_in
from models.database import R
from models.demands import Demand


async def by_id(session: Session, model: type[R], ids: Iterable[int | None]) -> dict[int, R]:
    rows = await session.visible(model, "t.id = any(:ids)", ids=list(set(ids)))
    return {row.id: row for row in rows}


async def grouped(
    session: Session, model: type[R], column: str, ids: Iterable[int]
) -> dict[int, list[R]]:
    groups = defaultdict(list)
    where = f"t.{column} = any(:ids) order by t.id"
    for row in await session.visible(model, where, ids=list(set(ids))):
        groups[getattr(row, column)].append(row)
    return groups


def audit_details(created: datetime, updated: datetime) -> Json:
    return {
        "createdBy": None,
        "lastModifiedBy": None,
        "createdTime": times.epoch(created),
        "lastModifiedTime": times.epoch(updated),
    }


def bounds(session: Session, demand: Demand) -> tuple[int, int]:
    """A demand's period as it was sent, since DIGIT's modules compare these for equality."""
    kept, zone = kept_in(demand.meta), session.config.zone
    match kept.get("taxPeriodFrom"), kept.get("taxPeriodTo"):
        case int(start), int(end):
            return start, end
    return times.start_of(demand.period_from, zone), times.end_of(demand.period_to, zone)
