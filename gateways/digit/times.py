"""DIGIT's epoch milliseconds, as days of the tenant's calendar and back.

Its bounds are midnight, or the last second before it, either locally or in UTC. Read as a local
time, 31 March 23:59:59 UTC would end an Indian tax year on 1 April.
"""

from datetime import UTC, date, datetime, time, timedelta, tzinfo

DAY = timedelta(days=1)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)


def moment(milliseconds: int) -> datetime:
    return _EPOCH + milliseconds * _MILLISECOND


def epoch(when: datetime) -> int:
    return (when - _EPOCH) // _MILLISECOND


def audit_details(created: datetime, updated: datetime) -> dict[str, int | None]:
    return {
        "createdBy": None,
        "lastModifiedBy": None,
        "createdTime": epoch(created),
        "lastModifiedTime": epoch(updated),
    }


def start_of(day: date, zone: tzinfo) -> int:
    return epoch(datetime.combine(day, time.min, zone))


def end_of(day: date, zone: tzinfo) -> int:
    return start_of(day + DAY, zone) - 1


def _opens_a_day(when: datetime) -> bool:
    return (when.hour, when.minute) == (0, 0)


def _closes_a_day(when: datetime) -> bool:
    return (when.hour, when.minute) == (23, 59)


def _as_meant(milliseconds: int, zone: tzinfo) -> datetime:
    """In UTC if it is within a minute of midnight there, and otherwise in the tenant's zone."""
    utc = moment(milliseconds)
    return utc if _opens_a_day(utc) or _closes_a_day(utc) else utc.astimezone(zone)


def day_of(milliseconds: int, zone: tzinfo) -> date:
    return _as_meant(milliseconds, zone).date()


def first_day(milliseconds: int, zone: tzinfo) -> date:
    """A period that starts as one day closes starts on the next."""
    when = _as_meant(milliseconds, zone)
    return when.date() + DAY if _closes_a_day(when) else when.date()


def is_midnight(milliseconds: int, zone: tzinfo) -> bool:
    return _opens_a_day(_as_meant(milliseconds, zone))


def days(start: int, end: int, zone: tzinfo) -> tuple[date, date]:
    """A period's first and last day."""
    first, last = first_day(start, zone), day_of(end, zone)
    if start <= end and first > last:  # It lies within the minute before a midnight.
        first = last = moment(start).astimezone(zone).date()
    return first, last
