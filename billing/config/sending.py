"""What is printed on bills, and the calendar that their due dates follow."""

from datetime import date, timedelta
from functools import cached_property
from typing import Annotated, Literal, Self

import holidays
from pydantic import Field, model_validator

from billing.config.base import ConfigCode, Section
from billing.inputs import Day, Key, Name, Text

_WEEK = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
Weekday = Literal["MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN"]


class Message(Section):
    text: Text
    priority: Annotated[int, Field(ge=0, le=1000)] = 100
    insert: Key | None = None


class DatedMessage(Section):
    code: ConfigCode
    parameters: tuple[Name, ...] = ()
    starts_on: Day = date.min
    ends_on: Day = date.max


class Characteristic(Section):
    name: Name
    on: frozenset[Literal["BILL", "LINE"]]
    # Without a list, any text will do.
    values: tuple[Name, ...] | None = None


class Calendar(Section):
    country: Key | None = None
    subdivision: Key | None = None
    weekend: Annotated[frozenset[Weekday], Field(max_length=6)] = frozenset({"SAT", "SUN"})
    also_closed: frozenset[Day] = frozenset()

    @cached_property
    def _holidays(self) -> holidays.HolidayBase:
        if self.country is None:
            return holidays.HolidayBase()
        return holidays.country_holidays(self.country, subdiv=self.subdivision)

    @model_validator(mode="after")
    def _known(self) -> Self:
        try:
            self._holidays  # noqa: B018
        except (NotImplementedError, TypeError):
            raise ValueError("The holidays library has no such country or subdivision") from None
        return self

    def workday_from(self, day: date) -> date:
        while (
            _WEEK[day.weekday()] in self.weekend or day in self.also_closed or day in self._holidays
        ):
            day += timedelta(days=1)
        return day
