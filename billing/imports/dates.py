"""Dates as people write them. One that reads in two ways is never guessed."""

import re
from datetime import date, timedelta
from functools import lru_cache

from babel.dates import get_month_names

from billing.imports.options import DateFormat

SERIAL_EPOCH = date(1899, 12, 30)
SERIAL = re.compile(r"(\d{5})(?:[.,]\d+)?")
_TIME = re.compile(
    r"(?i)[T ]\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?(?P<zone> ?(?:Z|UTC|[+-][\d:]+))?$"
)
_PART = r"(\d{1,4}|[^\W\d_]+)(?:st|nd|rd|th)?"
_PARTS = re.compile(r"[-/., ]{1,2}".join([_PART] * 3) + r"\.?|(\d{4})(\d\d)(\d\d)")
_MONTHS = {"sept": 9} | {
    name.casefold(): number
    for width in ("wide", "abbreviated")
    for number, name in get_month_names(width, locale="en").items()
}
# Where the year, the month and the day stand.
_PLACES = {DateFormat.DMY: (2, 1, 0), DateFormat.MDY: (2, 0, 1), DateFormat.YMD: (0, 1, 2)}
_CENTURY_PIVOT = 69  # As POSIX has it: 68 is 2068, and 69 is 1969.
_MAX_LENGTH = 48


def _parts(text: str) -> list[str]:
    match = _PARTS.fullmatch(_TIME.sub("", text)) if len(text) <= _MAX_LENGTH else None
    return [part for part in match.groups() if part] if match else []


def _readings(parts: list[str]) -> dict[DateFormat, date]:
    found = {}
    for order, places in _PLACES.items() if parts else ():
        year, month, day = (parts[place] for place in places)
        if len(year) not in (2, 4) or len(day) > 2 or (month.isdecimal() and len(month) > 2):
            continue
        try:
            century = 0 if len(year) == 4 else 2000 if int(year) < _CENTURY_PIVOT else 1900
            number = _MONTHS.get(month.casefold()) or int(month)
            found[order] = date(century + int(year), number, int(day))
        except ValueError:
            continue
    return found


def _needs_an_order(parts: list[str]) -> bool:
    """A whole year in front, or a whole year and a month's name, leave no doubt."""
    named = not "".join(parts).isdecimal()
    return not (_is_year(parts[0]) or (named and _is_year(parts[2])))


def _is_year(part: str) -> bool:
    return len(part) == 4 and part.isdecimal()


@lru_cache(maxsize=4096)
def proves(text: str) -> DateFormat | None:
    """The order of day and month, if this date reads in no other."""
    parts = _parts(text)
    found = _readings(parts)
    decisive = len(found) == 1 and _needs_an_order(parts) and _is_year(parts[2])
    return next(iter(found)) if decisive else None


@lru_cache(maxsize=4096)
def read(text: str, stated: DateFormat | None = None, proven: DateFormat | None = None) -> date:
    if serial := SERIAL.fullmatch(text):
        if stated is not DateFormat.SERIAL:
            raise ValueError("is a number. If it counts days, give --date-format serial")
        return SERIAL_EPOCH + timedelta(days=int(serial[1]))
    parts = _parts(text)
    found = _readings(parts)
    if not found:
        raise ValueError("is not a real date. Write it as YYYY-MM-DD")
    if (time := _TIME.search(text)) and time["zone"]:
        raise ValueError("has a time zone, so its day is in doubt. Write it as YYYY-MM-DD")
    if not _needs_an_order(parts):
        return next(iter(found.values()))
    if stated:
        if stated not in found:
            raise ValueError(f"is not a date with --date-format {stated.lower()}")
        return found[stated]
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    if proven in found and _is_year(parts[2]):
        return found[proven]
    choices = " or ".join(
        f"--date-format {order.lower()} for {day}" for order, day in found.items()
    )
    raise ValueError(f"could be several days. Give {choices}")
