"""Bill cycles, and the windows in which their accounts are billed."""

from collections.abc import Iterator
from datetime import date
from itertools import pairwise
from typing import Annotated

from dateutil.relativedelta import relativedelta
from pydantic import Field

from billing.config.base import Mistake, Section
from billing.inputs import Day, Name


class Window(Section):
    starts_on: Day
    ends_on: Day


class Cycle(Section):
    name: Name
    # A window opens on this day of these months, and lasts until the next one opens.
    day: Annotated[int, Field(ge=1, le=31)] | None = None
    months: Annotated[frozenset[Annotated[int, Field(ge=1, le=12)]], Field(min_length=1)] = (
        frozenset(range(1, 13))
    )
    windows: tuple[Window, ...] = ()
    automatic: bool = True
    complete: bool = True
    # For how many days after a window opens the accounts that failed are tried again unasked.
    retry_days: Annotated[int, Field(ge=0, le=27)] = 3

    def _starts_around(self, day: date) -> list[date]:
        if self.day is None:
            return [window.starts_on for window in self.windows]
        starts = (day + relativedelta(months=n, day=self.day) for n in range(-12, 14))
        return [start for start in starts if start.month in self.months]

    def window_on(self, day: date) -> date | None:
        """The first day of the window that holds `day`."""
        if self.windows and not any(w.starts_on <= day <= w.ends_on for w in self.windows):
            return None
        return max((start for start in self._starts_around(day) if start <= day), default=None)

    def next_window(self, day: date) -> date | None:
        return min((start for start in self._starts_around(day) if start > day), default=None)

    def mistakes(self) -> Iterator[Mistake]:
        if (self.day is None) == (not self.windows):
            yield ("day",), "Give either day or windows."
        for n, window in enumerate(self.windows):
            if window.ends_on < window.starts_on:
                yield ("windows", n, "ends_on"), "The window ends before it starts."
        for n, (earlier, later) in enumerate(pairwise(self.windows), 1):
            if later.starts_on <= earlier.ends_on:
                yield ("windows", n, "starts_on"), "List the windows in order, without overlap."
