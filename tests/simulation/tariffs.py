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
# Of the obligations that a run opens.
FIRST_DAY = date(2026, 4, 1)
RUN_RETRY_DAYS, PENDING_DAYS, SHORTEST_PERIOD = 3, 30, 15
MONDAY, THURSDAY, FRIDAY = 0, 3, 4
_FIXED_HOLIDAYS = {(1, 1), (6, 19), (7, 4), (11, 11), (12, 25)}
# The month, the weekday, and which of the month's it is.
_MOVING_HOLIDAYS = {
    (1, MONDAY, 3),
    (2, MONDAY, 3),
    (9, MONDAY, 1),
    (10, MONDAY, 2),
    (11, THURSDAY, 4),
}
# The month of the penalty, after which a debt goes to collections.
LAST_MONTH = 4


@dataclass(frozen=True)
class Policy:
    """The keys of `[late_fees]` that the simulation varies."""

    flat_fee: int = 15
    penalty_percent: int = 6
    one_time_percent: int = 0
    minimum_debt: int = 0
    grace_days: int = 0

    @property
    def table(self):
        rates = (f"{{ starts_on = {day}, percent = {n} }}" for day, n in INTEREST_PERCENT.items())
        months = {"penalty_month": LAST_MONTH, "collections_month": LAST_MONTH}
        keys = {"interest": f"[{', '.join(rates)}]", **vars(self), **months}
        return "[late_fees]\n" + "".join(f"{key} = {value}\n" for key, value in keys.items())

    def softened_by(self, later):
        """A later policy reaches a bill only where it is gentler, and never moves its late days."""
        return Policy(
            min(self.flat_fee, later.flat_fee),
            min(self.penalty_percent, later.penalty_percent),
            min(self.one_time_percent, later.one_time_percent),
            max(self.minimum_debt, later.minimum_debt),
            self.grace_days,
        )


@dataclass(frozen=True)
class Setting:
    """A preset, perhaps with some of its options switched on."""

    preset: str
    starts: date
    utc_offset: str
    # The services of each account, by its number.
    accounts: dict
    bill_again_reason: str = "WRONG_AMOUNT"
    policy: Policy | None = None
    at_will: bool = False
    rounded: tuple = ()
    # (old, new) pairs that turn the preset into this setting.
    edits: tuple = field(default=(), repr=False)


_CITY = ("municipal", date(2026, 7, 1), "+05:30", {"A": ("WS", "SW"), "B": ("PT",)})
_COUNTY = ("county", date(2026, 7, 1), "-05:00", {"A": ("FEES", "PROPERTY"), "B": ("FEES",)})
_ONCE = Policy(flat_fee=0, one_time_percent=10, minimum_debt=1, grace_days=5)
_SITES = {"VA001": ("USER_FEE",), "VA002": ("USER_FEE",)}

SETTINGS = {
    "municipal": Setting(*_CITY),
    "municipal with late fees and round-off": Setting(
        *_CITY,
        policy=Policy(),
        rounded=("SW",),
        edits=(
            ("[numbers]", f"{Policy().table}[numbers]"),
            ('apportioning = "ORDER"', 'apportioning = "PROPORTIONAL"'),
            ('name = "Sewerage"', 'name = "Sewerage"\nround_off = true'),
        ),
    ),
    "county": Setting(*_COUNTY, "WRONG_RATE"),
    "county with late fees that freezes at will": Setting(
        *_COUNTY,
        "WRONG_RATE",
        at_will=True,
        policy=_ONCE,
        edits=(
            ('freeze = "AT_COMPLETION"', 'freeze = "AT_WILL"'),
            ("[numbers]", f"{_ONCE.table}[numbers]"),
        ),
    ),
    "emanifest": Setting(
        "emanifest", date(2023, 2, 10), "-05:00", _SITES, policy=Policy(minimum_debt=1)
    ),
}


def same(what, found, expected):
    assert found == expected, f"{what}: the API has {found}, the model {expected}"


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


def quarter(day):
    first = date(day.year, (day.month - 1) // 3 * 3 + 1, 1)
    return first, add_months(first, 3) - DAY


def property_tax(value, first, last):
    """A quarter's tax, a school levy of 25% on it, and 10 cents a day for stormwater.

    A part of a quarter costs the price up to its last day, less the price up to the day before it.
    """
    starts, ends = quarter(first)
    if last > ends:
        return property_tax(value, first, ends) + property_tax(value, ends + DAY, last)

    def price_through(day):
        days = (day - starts).days + 1
        tax = cents(value * Decimal("0.002") * days / ((ends - starts).days + 1))
        return tax + cents(tax / 4) + days * Decimal("0.10")

    return price_through(last) - price_through(first - DAY) if first <= last else ZERO


def copies_and_sales_tax(pages, fees):
    copies = pages * Decimal("0.25")
    return copies + cents((fees + copies) * Decimal("0.0625"))


def due_date(preset, issued):
    if preset != "county":
        return issued + 15 * DAY if preset == "municipal" else next_first(issued) - DAY
    day = issued + 30 * DAY
    while day.weekday() > FRIDAY or _is_federal_holiday(day):
        day += DAY
    return day


def due_if_told(preset, day):
    """Where bills are due at the month's end, a few days before it are too little time to pay."""
    due = due_date(preset, day)
    return due_date(preset, due + DAY) if preset == "emanifest" and (due - day).days < 27 else due


def _is_federal_holiday(day):
    """One that falls on a weekend is kept on the nearest weekday."""
    weekend = {MONDAY: day - DAY, FRIDAY: day + DAY}.get(day.weekday(), day)
    if {(day.month, day.day), (weekend.month, weekend.day)} & _FIXED_HOLIDAYS:
        return True
    memorial_day = (day.month, day.weekday()) == (5, MONDAY) and day.day > 24
    return memorial_day or (day.month, day.weekday(), (day.day + 6) // 7) in _MOVING_HOLIDAYS


def interest_percent(issued):
    return in_force(INTEREST_PERCENT, issued)
