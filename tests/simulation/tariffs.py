"""What each preset charges, worked out from the references and not from Duebook's code."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from decimal import ROUND_HALF_UP, Decimal

ZERO, CENT, DAY = Decimal(0), Decimal("0.01"), timedelta(days=1)

HEADS = {
    "WS": ("WS_CHARGE", "WS_WATER_CESS", "WS_TIME_PENALTY"),
    "SW": ("SW_CHARGE", "SW_TIME_INTEREST"),
    "PT": ("PT_TAX", "PT_CESS", "PT_REBATE"),
    "FEES": ("FEE",),
    "USER_FEE": ("MANIFEST_FEE",),
}
MANIFEST_PRICES = {
    date(2018, 6, 30): {"HYBRID": "5", "DATA_IMAGE_5_COPY": "6.50", "IMAGE": "10"},
    date(2019, 10, 1): {"HYBRID": "8", "DATA_IMAGE_5_COPY": "14", "IMAGE": "20"},
    date(2021, 10, 1): {"HYBRID": "8", "DATA_IMAGE_5_COPY": "13", "IMAGE": "20"},
    date(2023, 10, 1): {"HYBRID": "6", "DATA_IMAGE_5_COPY": "10", "IMAGE": "22"},
}
INTEREST_PERCENT = {date(2018, 6, 30): 1, date(2023, 4, 1): 3, date(2024, 1, 1): 4}
RUN_RETRY_DAYS = 3
FLAT_FEE, PENALTY_PERCENT, LAST_MONTH = 15, 6, 4


@dataclass(frozen=True)
class Setting:
    """A preset, perhaps with some of its options switched on."""

    preset: str
    starts: date
    utc_offset: str
    # The services of each account, by its number.
    accounts: dict
    bill_again_reason: str = "WRONG_AMOUNT"
    late_fees: bool = False
    at_will: bool = False
    rounded: tuple = ()
    # (old, new) pairs that turn the preset into this setting.
    edits: tuple = field(default=(), repr=False)


_LATE_FEES = f"""[late_fees]
interest = [{{ starts_on = 2024-01-01, percent = 4 }}]
flat_fee = {FLAT_FEE}
penalty_percent = {PENALTY_PERCENT}
penalty_month = {LAST_MONTH}
collections_month = {LAST_MONTH}
"""
_CITY = ("municipal", date(2026, 7, 1), "+05:30", {"A": ("WS", "SW"), "B": ("PT",)})
_COUNTY = ("county", date(2026, 7, 1), "-05:00", {"A": ("FEES", "PROPERTY"), "B": ("FEES",)})
_SITES = {"VA001": ("USER_FEE",), "VA002": ("USER_FEE",)}

SETTINGS = {
    "municipal": Setting(*_CITY),
    "municipal with late fees and round-off": Setting(
        *_CITY,
        late_fees=True,
        rounded=("SW",),
        edits=(
            ("[numbers]", f"{_LATE_FEES}[numbers]"),
            ('apportioning = "ORDER"', 'apportioning = "PROPORTIONAL"'),
            ('name = "Sewerage"', 'name = "Sewerage"\nround_off = true'),
        ),
    ),
    "county": Setting(*_COUNTY, "WRONG_RATE"),
    "county that freezes at will": Setting(
        *_COUNTY,
        "WRONG_RATE",
        at_will=True,
        edits=(('freeze = "AT_COMPLETION"', 'freeze = "AT_WILL"'),),
    ),
    "emanifest": Setting("emanifest", date(2023, 2, 10), "-05:00", _SITES, late_fees=True),
}


def cents(amount, unit=CENT):
    return amount.quantize(unit, ROUND_HALF_UP)


def in_force(table, day):
    return table[max(start for start in table if start <= day)]


def add_months(day, months):
    """The same day of a later month, or that month's last."""
    year, month = divmod(day.year * 12 + day.month + months, 12)
    last = date(year, month + 1, 1) - DAY
    return last.replace(day=min(day.day, last.day))


def next_first(day):
    return add_months(day.replace(day=1), 1)


def property_tax(value, first, last):
    """A quarter's tax, a school levy of 25% on it, and 10 cents a day for stormwater."""
    tax = cents(value * Decimal("0.002"))
    return tax + cents(tax / 4) + ((last - first).days + 1) * Decimal("0.10")


def copies_and_sales_tax(pages, fees):
    copies = pages * Decimal("0.25")
    return copies + cents((fees + copies) * Decimal("0.0625"))


def due_date(preset, issued):
    """Of the presets that are given late fees."""
    return issued + 15 * DAY if preset == "municipal" else next_first(issued) - DAY


def late_fees(principals, earlier_principals, percent):
    """All that a bill has accrued, given what was open of its own charges in each late month."""
    interest = cents(sum(principals, earlier_principals) * percent / 1200)
    penalty = cents(sum(principals[LAST_MONTH - 1 : LAST_MONTH], ZERO) * PENALTY_PERCENT / 1200)
    return interest + penalty + FLAT_FEE * sum(principal > 0 for principal in principals)
