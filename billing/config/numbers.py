"""The numbers that people read: their formats, when they restart, and whether they may have gaps."""

import re
from collections.abc import Iterator
from enum import StrEnum, auto
from string import Formatter
from typing import Annotated

from pydantic import AfterValidator, Field

from billing.config.base import Mistake, Section
from billing.inputs import Key

PLACEHOLDERS = ("seq", "year", "month", "day", "tax_year", "service", "tenant")


def _format(text: str) -> str:
    names = []
    for _, name, spec, conversion in Formatter().parse(text):
        if name is None:
            continue
        if name not in PLACEHOLDERS or conversion:
            raise ValueError(f"{{{name}}} is not one of {', '.join(PLACEHOLDERS)}")
        if spec and not (name == "seq" and re.fullmatch(r"0(1[0-9]|[1-9])", spec)):
            raise ValueError("Only seq takes a width, as in {seq:06}")
        names.append(name)
    if "seq" not in names:
        raise ValueError("It needs {seq}, which makes the number unique")
    return text


NumberFormat = Annotated[Key, AfterValidator(_format)]


class Series(StrEnum):
    """Each has the name of its format's key."""

    BILL = auto()
    RECEIPT = auto()
    REFUND = auto()
    AMENDMENT = auto()
    CREDIT_NOTE = auto()
    DEBIT_NOTE = auto()


class Restart(StrEnum):
    NEVER = "NEVER"
    YEAR = "YEAR"
    TAX_YEAR = "TAX_YEAR"


class Numbers(Section):
    bill: NumberFormat = "BILL-{seq:06}"
    receipt: NumberFormat = "RCPT-{seq:06}"
    refund: NumberFormat = "RFND-{seq:06}"
    amendment: NumberFormat = "AMND-{seq:06}"
    credit_note: NumberFormat = "CN-{seq:06}"
    debit_note: NumberFormat = "DN-{seq:06}"
    restart: dict[Series, Restart] = Field(default_factory=dict)
    gapless: frozenset[Series] = frozenset()

    def restart_of(self, series: str) -> Restart:
        return next((when for of, when in self.restart.items() if of == series), Restart.NEVER)

    def mistakes(self) -> Iterator[Mistake]:
        for series, when in self.restart.items():
            names = {name for _, name, _, _ in Formatter().parse(getattr(self, series))}
            if when is not Restart.NEVER and (needed := when.lower()) not in names:
                message = f"It restarts each {when}, so without {{{needed}}} numbers would repeat."
                yield (series.value,), message
