"""What an account should owe. It has no ledger and no allocations: a balance is a plain sum.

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
class Charge:
    kind: str
    service: str | None = None
    period: tuple | None = None
    heads: dict = field(default_factory=dict)
    state: str = "UNBILLED"
    id: str | None = None
    bill: "Bill | None" = None
    rounded: bool = False
    pages: int | None = None
    rated: Decimal = ZERO
    fees_revised: Decimal = ZERO
    given_up: Decimal = ZERO
    open: Decimal = ZERO
    # Lines of opposite sign can be open and add up to nothing.
    has_open_lines: bool = False
    starts: str = ""
    # Whether any of it was written off or sent to collections.
    closed: bool = False
    disputed: bool = False
    revision: str | None = None
    # For a manifest: its number, and the price that moves with it.
    manifest: str | None = None
    price: Decimal = ZERO

    @property
    def amount(self):
        exact = sum(self.heads.values(), self.rated + self.fees_revised)
        return (tariffs.cents(exact, Decimal(1)) if self.rounded else exact) + self.given_up

    def add(self, changes):
        for head, change in changes.items():
            self.heads[head] = self.heads.get(head, ZERO) + change


@row
class Item:
    charge: Charge
    bill: "Bill"
    status: str = "INCOMPLETE"
    id: str | None = None
    quantity: int | None = None
    overridden: bool = False
    replaces: "Item | None" = None
    reason: str | None = None

    @property
    def rated(self):
        if self.quantity is None:
            return ZERO
        if self.charge.kind == "RATED":
            return tariffs.property_tax(self.quantity, *self.charge.period)
        return tariffs.copies_and_sales_tax(self.quantity, sum(self.charge.heads.values()))

    @property
    def unposted(self):
        return self.status in ("INCOMPLETE", "FREEZABLE")


@row
class Bill:
    state: str = "ACTIVE"
    id: str | None = None
    issued: date | None = None
    original: Decimal | None = None
    total: Decimal | None = None
    # How much of the total each charge accounts for.
    counts: dict = field(default_factory=dict)
    # The manual revisions that its total includes.
    revisions: list = field(default_factory=list)
    swept_something: bool = False
    run: str | None = None
    window: date | None = None
    # Unset while it accrues no late fees.
    late_after: date | None = None
    # What was open of its own charges in each month since then, and in all the months before.
    principals: list = field(default_factory=list)
    earlier_principals: Decimal = ZERO
    fees: Charge | None = None
    # The day to try a month's fees again, while they wait for an automatic payment.
    fees_put_off: date | None = None
    collections_on: date | None = None
    with_collector: bool = False
    automatic: str | None = None
    automatic_on: date | None = None
    due: Decimal = ZERO
    seen: dict = field(default_factory=dict)

    @property
    def stands(self):
        return self.state == "COMPLETE"

    @property
    def given_up(self):
        return self.with_collector or bool(self.seen.get("writtenOffDate"))

    @property
    def being_paid(self):
        return self.seen.get("status") == "IN_PROGRESS"


@row
class Payment:
    amount: Decimal
    status: str
    id: str | None = None
    names_bill: bool = False
    automatic: bool = False


@row
class Amendment:
    id: str
    service: str
    changes: dict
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


class Account:
    def __init__(self, number, setting):
        self.number, self.setting, self.services = number, setting, setting.accounts[number]
        self.id, self.today = None, setting.starts
        self.charges, self.items, self.bills, self.payments, self.amendments = [], [], [], [], []
        self.obligations, self.assessed_value, self.uploads = {}, None, []
        # The most that one bill may take automatically, while the account is enrolled.
        self.mandate = None
        # The kinds of movement since the latest bill was completed.
        self.moved = set()
        # An amount that the API may spread over charges as it sees fit: (attribute, sum, charges).
        self.spread = None
        # The mutation of the step just taken, where the checks depend on it.
        self.just = None
        self.run_failed = False
        # The run that a retry would repeat for it: (id, trial).
        self.to_retry = None
        self.seen = {}

    @property
    def balance(self):
        owed = sum((charge.amount for charge in self.billed), ZERO)
        return owed + (self.spread[1] if self.spread else 0) - self.paid("SETTLED")

    def paid(self, status):
        return sum((p.amount for p in self.payments if p.status == status), ZERO)

    @property
    def billed(self):
        return [charge for charge in self.charges if charge.state == "BILLED"]

    @property
    def latest(self):
        return next((bill for bill in reversed(self.bills) if bill.stands), None)

    @property
    def active(self):
        return next((bill for bill in self.bills if bill.state == "ACTIVE"), None)

    def items_on(self, bill, *statuses):
        return [i for i in self.items if i.bill is bill and (not statuses or i.status in statuses)]

    # Demands

    def demand(self, id, service, period, heads, **details):
        rounded = service in self.setting.rounded
        charge = Charge("CHARGE", service, period, dict(heads), id=id, rounded=rounded, **details)
        for amendment in self.amendments:
            if amendment.state == "WAITING" and amendment.service == service:
                charge.add(amendment.changes)
                amendment.state = "CONSUMED"
        self.charges.append(charge)
        return charge

    def owe(self, kind, amount, movement):
        """Something that enters the balance without an item."""
        self.charges.append(Charge(kind, heads={kind: amount}, state="BILLED"))
        self.moved.add(movement)
        return self.charges[-1]

    def change(self, charge, changes):
        before = charge.amount
        charge.add(changes)
        if charge.state != "BILLED":
            return
        self.moved.add("REVISION" if charge.bill.stands else "CHARGE")
        if charge.bill.stands:
            self.latest.total += charge.amount - before
            self.latest.counts[charge] = self.latest.counts.get(charge, 0) + charge.amount - before

    def approve(self, amendment):
        unpaid = [
            charge
            for charge in self.charges
            if charge.kind == "CHARGE" and charge.service == amendment.service
            if charge.state == "UNBILLED" or charge.open > 0
        ]
        amendment.state = "CONSUMED" if unpaid else "WAITING"
        if unpaid:
            self.change(max(unpaid, key=lambda charge: charge.period), amendment.changes)

    def take_off(self, charge, state):
        """Out of the balance and off every bill: UNBILLED to be billed again, or CANCELLED."""
        if charge.state == "BILLED":
            self.moved.add("REVERSAL")
        self.items = [i for i in self.items if not (i.charge is charge and i.unposted)]
        for item in self.items:
            if item.charge is charge:
                item.status = "CANCELLED"
        charge.state, charge.bill = state, None

    def withdraw_manifest(self, charge):
        if charge.state == "BILLED" and charge.bill.stands:
            for bill in {charge.bill, self.latest}:
                bill.total -= bill.counts.pop(charge, 0)
        self.take_off(charge, "CANCELLED")
        charge.manifest = None

    def accepts(self, amount):
        return self.services != ("PT",) or amount <= self.balance - self.paid("PENDING")

    def pay(self, payment):
        payment.status = "SETTLED"
        self.moved.add("PAYMENT")

    # Items

    def billable(self, cutoff=None):
        held = {item.charge for item in self.items if item.unposted}
        found = [
            charge
            for charge in self.charges
            if charge.state == "UNBILLED" and charge not in held
            if charge.period[0] <= (cutoff or self.today)
        ]
        return sorted(found, key=lambda charge: (charge.id is None, charge.period[0]))

    def generate(self, charges, priced=True):
        if self.active is None:
            self.bills.append(Bill())
        for charge in charges:
            self.items.append(Item(charge, self.active))
            if priced:
                self.price(self.items[-1])
        return self.active

    def price(self, item):
        item.quantity = self.assessed_value if item.charge.kind == "RATED" else item.charge.pages
        item.status, item.overridden = "FREEZABLE", False

    def freeze(self, item):
        if item.replaces:
            item.replaces.status = "CANCELLED"
        charge, item.status = item.charge, "FROZEN"
        charge.state, charge.bill, charge.rated = "BILLED", item.bill, item.rated
        self.moved.add("CHARGE")

    def cancel_item(self, item, reason):
        self.take_off(item.charge, "CANCELLED" if reason == "BILLED_IN_ERROR" else "UNBILLED")

    def rebill(self, item, reason, old_quantities, freeze):
        item.status, item.reason = "PENDING_CANCEL", reason
        self.items.append(new := Item(item.charge, item.bill, replaces=item))
        self.price(new)
        if old_quantities:
            new.quantity, new.overridden = item.quantity, item.overridden
        if freeze:
            self.freeze(new)

    # Bills

    def complete(self, bill, *, deferred=(), restated=None):
        for item in self.items_on(bill, "INCOMPLETE"):
            self.price(item)
        for item in self.items_on(bill, "FREEZABLE"):
            self.freeze(item)
        for item in self.items_on(bill, "PENDING_CANCEL"):
            self.cancel_item(item, item.reason)
        bill.state, bill.issued, bill.seen = "COMPLETE", self.today, {}
        bill.original = bill.total = self.balance - sum(deferred)
        bill.counts = {charge: charge.amount for charge in self.billed}
        bill.swept_something, self.moved = bool(self.moved), {"DEFERRED"} if deferred else set()
        if restated and restated.automatic:
            bill.automatic, bill.automatic_on = restated.automatic, restated.automatic_on
            restated.automatic = "REPLACED" if bill.automatic == "SCHEDULED" else bill.automatic
        elif self.mandate and bill.total > 0 and bill.automatic != "STOPPED":
            bill.automatic, bill.automatic_on = "SCHEDULED", None

    def fetch(self):
        if self.active or not (self.billable() or self.balance > 0):
            return
        latest = self.latest
        expired = latest and self.setting.preset == "municipal" and latest.issued < self.today
        if self.billable() or self.moved or not latest or (expired and not latest.being_paid):
            restated = None if self.billable() else latest
            self.complete(self.generate(self.billable()), restated=restated)

    def reopen(self, bill):
        bill.state, bill.collections_on, bill.revisions = "ACTIVE", None, []
        if self.latest and self.latest.automatic == "REPLACED":
            self.latest.automatic, self.latest.automatic_on = bill.automatic, bill.automatic_on
        if bill.automatic == "SCHEDULED":
            bill.automatic = None
        if bill.swept_something or self.moved:
            self.moved.add("UNSWEPT")

    def cancel(self, bill):
        for charge in self.billed:
            if charge is bill.fees or (charge.bill is bill and charge.kind == "REVISION"):
                self.take_off(charge, "CANCELLED")
            elif charge.bill is bill and charge.kind in ("CHARGE", "RATED"):
                self.take_off(charge, "UNBILLED")
        self.reopen(bill)
        bill.state = "CANCELLED"

    def delete(self, bill):
        self.items = [item for item in self.items if item.bill is not bill]
        self.bills.remove(bill)

    def may_reopen(self, bill):
        at_the_bank = bill.automatic == "SENT"
        return bill is self.latest and not (bill.given_up or self.active or at_the_bank)

    def may_cancel(self, bill):
        return bill is self.latest and not bill.given_up and not bill.being_paid

    def may_delete(self, bill):
        return bill.issued is None and all(item.unposted for item in self.items_on(bill))

    def run(self, id, trial=False):
        """A bill run bills an account once in a month, and leaves alone a bill opened by hand."""
        window, active = self.today.replace(day=1), self.active
        billed = any(bill.stands and bill.window == window for bill in self.bills)
        self.run_failed = not billed and active is not None and active.window is None
        self.to_retry = (id, trial) if self.run_failed else None
        if billed or self.run_failed:
            return
        if active or self.billable() or self.balance > 0:
            for item in self.items_on(active):
                if item.unposted and not item.overridden:
                    self.price(item)
            bill = self.generate(self.billable())
            bill.run, bill.window = id, window
            if not trial:
                self.complete(bill)

    def end_quarter(self, day):
        """A quarter can be billed from its last day."""
        after = day + DAY
        if "PROPERTY" in self.services and after.day == 1 and after.month % 3 == 1:
            self.charges.append(Charge("RATED", "PROPERTY", (tariffs.add_months(after, -3), day)))
