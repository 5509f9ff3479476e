"""Spans of days, as a demand stores them: a list of [first day, last day or null]."""

from collections.abc import Sequence
from datetime import date

Stored = Sequence[Sequence[str | None]] | None
Spans = Sequence[tuple[date, date | None]]


def read(stored: Stored) -> Spans:
    return [
        (date.fromisoformat(first or ""), date.fromisoformat(last) if last else None)
        for first, last in stored or ()
    ]


def within(spans: Spans, day: date) -> bool:
    return any(first <= day <= (last or date.max) for first, last in spans)


def running_since(stored: Stored) -> date | None:
    """The first day of the span that has not ended, if there is one."""
    return next((first for first, last in read(stored) if last is None), None)


def begun(stored: Stored, day: date) -> Stored:
    """The spans, with one from `day` on unless one is running."""
    return stored if running_since(stored) else [*(stored or ()), [day.isoformat(), None]]


def ended(stored: Stored, day: date) -> Stored:
    """The spans, with the one that is running cut off after `day`."""
    if not stored or stored[-1][1] is not None:
        return stored
    return [*stored[:-1], [stored[-1][0], day.isoformat()]]
