"""Formats for the numbers that people read."""

import re
from string import Formatter
from typing import Annotated

from pydantic import AfterValidator

from billing.config.base import Section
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


class Numbers(Section):
    bill: NumberFormat = "BILL-{seq:06}"
    receipt: NumberFormat = "RCPT-{seq:06}"
    refund: NumberFormat = "RFND-{seq:06}"
    amendment: NumberFormat = "AMND-{seq:06}"
    credit_note: NumberFormat = "CN-{seq:06}"
    debit_note: NumberFormat = "DN-{seq:06}"
