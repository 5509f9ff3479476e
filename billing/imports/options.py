"""What a caller can say about a file, where the file cannot."""

from billing.inputs import Input
from models.base import Choice


class DateFormat(Choice):
    """How a file writes dates that are not ISO dates."""

    DMY = "DMY", "Day, month, year: 01/02/2026 is in February."
    MDY = "MDY", "Month, day, year: 01/02/2026 is in January."
    YMD = "YMD", "Year, month, day: 26/01/02 is in January 2026."
    SERIAL = "SERIAL", "Days since 30 December 1899, as a spreadsheet counts them."


class DecimalMark(Choice):
    """What comes before the decimals of a file's numbers."""

    POINT = "POINT", "1,234 is over a thousand."
    COMMA = "COMMA", "1.234 is over a thousand."


class Options(Input):
    date_format: DateFormat | None = None
    """Settles dates such as 01/02/2026."""
    decimal_mark: DecimalMark | None = None
    """Settles numbers such as 1.234 and 1,234."""
    allow_similar: bool | None = None
    """True applies rows that resemble, but do not equal, what an earlier upload made."""
