"""The things that the model keeps for an account.

A field named `seen` holds the API's last answer about that row, which `agreement` has checked.
The model does not apportion, so it reads there how much of a charge or a bill is still open.
"""

from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

from tests.simulation import tariffs
from tests.simulation.tariffs import DAY, ZERO

row = dataclass(eq=False, repr=False)


@row
class Holding:
    """An obligation: one account's time with a consumer code."""

    service: str
    id: str
    starts: date
    ends: date | None = None
    # Of a parcel.
    value: int | None = None
    # The next holder's first day.
    passed_on: date | None = None

    def up_to_end(self, day):
        return min(day, self.ends or day)

    def period_end(self, first):
        """A part of a quarter that is too short joins the next, unless it is the last."""
        return self.up_to_end(tariffs.quarter(first + (tariffs.SHORTEST_PERIOD - 1) * DAY)[1])


@row
class Part:
    """An amount that entered a charge on one day. A negative one is a reduction."""

    amount: Decimal
    day: date
    # The bill on which it accrues, and its last day to pay. Unset until a bill asks for it.
    bill: "Bill | None" = None
    due: date | None = None
    # If it went to a collector: the first day on which it may have gone. `day` is the last.
    sent_from: date | None = None
    # The policy in force when it was asked for.
    policy: tariffs.Policy | None = None
    asked_by: set = field(default_factory=set)


@row
class Charge:
    kind: str
    service: str | None = None
    period: tuple | None = None
    heads: dict = field(default_factory=dict)
    holding: Holding | None = None
    # The last item that was frozen for it, whose override follows it.
    frozen: "Item | None" = None
    state: str = "UNBILLED"
    id: str | None = None
    bill: "Bill | None" = None
    # The day on which a clerk took it off the bills, so that it keeps its dates.
    paused_on: date | None = None
    # How much of its late fees has been reversed.
    reversed: Decimal = ZERO
    rounded: bool = False
    lowered: bool = False
    pages: int | None = None
    rated: Decimal = ZERO
    fees_revised: Decimal = ZERO
    given_up: Decimal = ZERO
    open: Decimal = ZERO
    # Lines of opposite sign can be open and add up to nothing.
    has_open_lines: bool = False
    opened_again: bool = False
    starts: str = ""
    # Whether any of it was written off or sent to collections.
    closed: bool = False
    disputed: bool = False
    # The days on which disputes began and ended, in turn.
    dispute_days: list = field(default_factory=list)
    # Its history, while it counts for late fees.
    parts: list = field(default_factory=list)
    # The day on which it must have gone to a collector, until the API has confirmed that.
    sent_on: date | None = None
    # For a manual revision: its id, and the charge whose period it takes.
    revision: str | None = None
    rests_on: "Charge | None" = None
    cut: bool = False
    # For a refund: the last bill to ask for more of it, and how much has opened since.
    told_on: "Bill | None" = None
    untold: Decimal = ZERO
    # For a manifest: its number, and the price that moves with it.
    manifest: str | None = None
    price: Decimal = ZERO

    @property
    def amount(self):
        exact = sum(self.heads.values(), self.rated + self.fees_revised)
        return (tariffs.cents(exact, Decimal(1)) if self.rounded else exact) + self.given_up

    @property
    def quantity(self):
        return self.holding.value if self.kind == "RATED" else self.pages

    @property
    def place(self):
        return self.bill, self.holding

    @property
    def accrues(self):
        return self.kind in ("CHARGE", "RATED", "REVISION")

    @property
    def mixed(self):
        """Whether it may have lines of both signs."""
        return self.lowered or self.rounded

    def accrues_on(self, bill):
        return self.accrues and any(part.bill is bill for part in self.parts)

    def disputed_on(self, day):
        return sum(each <= day for each in self.dispute_days) % 2 == 1

    def add(self, changes):
        for head, change in changes.items():
            self.heads[head] = self.heads.get(head, ZERO) + change
            self.lowered |= change < 0


@row
class Item:
    charge: Charge
    bill: "Bill"
    status: str = "INCOMPLETE"
    id: str | None = None
    quantity: int | None = None
    # The quantity that staff replaced, if they did.
    overrides: int | None = None
    # The last day that its rate priced.
    last: date | None = None
    replaces: "Item | None" = None
    reason: str | None = None

    @property
    def rated(self):
        if self.quantity is None:
            return ZERO
        if self.charge.kind == "RATED":
            return self.tax(self.last)
        return tariffs.copies_and_sales_tax(self.quantity, sum(self.charge.heads.values()))

    def tax(self, last):
        return tariffs.property_tax(self.quantity, self.charge.period[0], last)

    def stop_at_end(self):
        self.last = self.charge.holding.up_to_end(self.charge.period[1])

    @property
    def unposted(self):
        return self.status in ("INCOMPLETE", "FREEZABLE")


@row
class Bill:
    state: str = "ACTIVE"
    id: str | None = None
    number: str | None = None
    issued: date | None = None
    first_due: date | None = None
    due_date: date | None = None
    # Reopened by a clerk, so that it keeps its dates.
    keeps_dates: bool = False
    original: Decimal | None = None
    total: Decimal | None = None
    # What reversed fees may have taken off the total since the last look.
    may_fall_by: Decimal = ZERO
    # How much of the total each charge accounts for.
    counts: dict = field(default_factory=dict)
    # The manual revisions that its total includes.
    revisions: list = field(default_factory=list)
    swept_something: bool = False
    run: str | None = None
    window: date | None = None
    # Which of the account's policies it was issued under.
    policy: int = 0
    fees: Charge | None = None
    # What it had been fined when its debt was given up.
    last_fees: Decimal | None = None
    # A bill that asks for nothing keeps its status, though its charges go to a collector.
    charges_sent: bool = False
    automatic: str | None = None
    automatic_on: date | None = None
    due: Decimal = ZERO
    seen: dict = field(default_factory=dict)

    @property
    def stands(self):
        return self.state == "COMPLETE"

    @property
    def given_up(self):
        return self.closed or self.charges_sent

    @property
    def closed(self):
        return self.with_collector or self.written_off

    @property
    def with_collector(self):
        return self.seen.get("status") == "SENT_TO_COLLECTIONS"

    @property
    def written_off(self):
        return bool(self.seen.get("writtenOffDate"))

    @property
    def fees_are_final(self):
        return self.last_fees is not None

    @property
    def being_paid(self):
        return self.seen.get("status") == "IN_PROGRESS"


@row
class Payment:
    amount: Decimal
    status: str
    id: str | None = None
    received: date | None = None
    # The bill that it names.
    bill: Bill | None = None
    automatic: bool = False
    lapses_on: date | None = None
    recovered: Decimal = ZERO


@row
class Amendment:
    id: str
    service: str
    changes: dict
    # What was given up of each of the service's charges when it was raised.
    given_up: dict
    state: str = "PENDING"


@row
class Upload:
    """A file of one demand or payment, whose first amount is mistyped until it is corrected."""

    # Takes it into the model, and says whether the account accepted it.
    apply: object
    amount: Decimal
    day: date | None = None
    id: str | None = None
    corrected: bool = False
