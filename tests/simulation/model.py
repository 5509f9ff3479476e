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


class Account:
    def __init__(self, number, setting):
        self.number, self.setting, self.services = number, setting, setting.accounts[number]
        self.id, self.today = None, setting.starts
        self.charges, self.items, self.bills, self.payments, self.amendments = [], [], [], [], []
        self.holdings, self.uploads = [], []
        # The most that one bill may take automatically, while the account is enrolled.
        self.mandate = None
        # The kinds of movement since the latest bill was completed.
        self.moved = set()
        # Each late fee policy, or None, with the day on which it was applied.
        self.policies = [(self.today, setting.policy)]
        # Why its late fees can only be bounded, once that is so.
        self.blurred = None
        self.written_off = self.ever_billed = ZERO
        # No debt goes to a collector before this day.
        self.spared_until = None
        # The real day, while a worker is catching up on `today`.
        self.worker_wakes = None
        self.run_failed = False
        # The run that a retry would repeat for it: (id, trial).
        self.to_retry = None
        self.seen = {}
        self.begin_step()

    @property
    def balance(self):
        owed = sum((charge.amount for charge in self.billed), ZERO)
        return owed + self.recovered - self.paid("SETTLED")

    @property
    def recovered(self):
        return sum((p.recovered for p in self.payments if p.status == "SETTLED"), ZERO)

    @property
    def pending(self):
        return [payment for payment in self.payments if payment.status == "PENDING"]

    @property
    def has_reductions_waiting(self):
        return any(c.open < 0 or (c.has_open_lines and c.mixed) for c in self.billed)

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

    def begin_step(self):
        """Forget the last step. The checks depend on what the next one does."""
        self.did, self.fees_revised_by = set(), ZERO
        self.issued_now = self.received_now = self.written_off_bill = None
        self.looked_on, self.latest_before_step = self.today, self.latest
        self.moved_before_step, self.pending_before_step = set(self.moved), self.pending

    # Late fees

    @property
    def policy(self):
        return self.policies[-1][1]

    @property
    def fines(self):
        return any(policy for _, policy in self.policies)

    def issued_under(self, bill):
        return self.policies[bill.policy][1]

    def policy_on(self, day):
        """A policy takes effect on the day after it is applied."""
        return [self.setting.policy, *(p for applied, p in self.policies if applied < day)][-1]

    def blur(self, reason):
        self.blurred = self.blurred or reason

    def adopt(self, policy):
        if policy and not self.policy and self.fines:
            self.blur("late fees were switched off and on again")
        self.policies.append((self.today, policy))

    def fees_of(self, bill):
        if bill.fees is None:
            bill.fees = Charge("LATE_FEE", heads={"LATE_FEE": ZERO}, state="BILLED")
            self.charges.append(bill.fees)
        return bill.fees

    @property
    def due_if_told_now(self):
        return tariffs.due_if_told(self.setting.preset, self.worker_wakes or self.today)

    def enter(self, charge, amount, told_on=None):
        """Note a change to what is billed. An increase gets its own time to pay."""
        part = Part(amount, self.today, charge.bill)
        if amount > 0 and told_on and not told_on.closed:
            part.due, part.policy = max(told_on.due_date, self.due_if_told_now), self.policy
            part.asked_by.add(told_on)
        asked = [earlier for earlier in charge.parts if earlier.due]
        if asked:
            latest = max(asked, key=lambda earlier: earlier.due)
            part.bill, part.due = latest.bill, latest.due if amount < 0 else part.due
        charge.parts.append(part)
        self.ever_billed += max(ZERO, amount)

    def give_up(self, charge, change, day, sent_from=None):
        self.did.add("gave up")
        charge.given_up, charge.closed = charge.given_up + change, True
        bill = next((part.bill for part in charge.parts if part.bill), None)
        charge.parts.append(Part(change, day, bill, sent_from=sent_from))
        if sent_from and charge.accrues and change < 0:
            for holder in filter(None, (bill, charge.bill)):
                holder.charges_sent = True

    def revive(self, charge):
        """A closed bill asks for nothing more, so what is open again waits for the next bill."""
        self.blur("debt is open on a bill that was given up")
        charge.parts.append(Part(ZERO, self.today))

    def recall(self, charge, part):
        """Calls back something that went to a collector."""
        charge.parts.remove(part)
        charge.given_up -= part.amount
        charge.closed = bool(charge.given_up)
        self.did |= {"recalled", "withdrew"}
        self.moved.add("COLLECTIONS")
        for bill in filter(None, (part.bill, charge.bill) if charge.accrues else ()):
            bill.last_fees, bill.charges_sent = None, False

    def _forget(self, charge):
        """It was never asked for, so it was never late."""
        if any(part.bill and part.bill.first_due for part in charge.parts) or charge.lowered:
            self.did.add("withdrew")
            if sum(part.amount for part in charge.parts) < 0:
                self.blur("a reduction was cancelled")
        charge.parts, charge.paused_on = [], None

    # Obligations

    def holding(self, service):
        return next(holding for holding in self.holdings if holding.service == service)

    def holds(self, service, day):
        return self.holding(service).up_to_end(day) == day

    def end(self, holding, day):
        """A period that an old end cut short is whole again, unless an item holds it."""
        was, holding.ends = holding.ends, day
        last = max(self._periods(holding), key=lambda charge: charge.period, default=None)
        held = any(item.charge is last and item.status != "CANCELLED" for item in self.items)
        if last and last.state == "UNBILLED" and not held and was and was <= last.period[1]:
            first, through = last.period
            last.period = (first, max(through, holding.period_end(first)))

    def _periods(self, holding):
        return [c for c in self.charges if c.kind == "RATED" and c.holding is holding]

    def _new_periods(self, cutoff):
        """Each quarter, or the part of it that the account held, can be billed from its last day."""
        for holding in (holding for holding in self.holdings if holding.service == "PROPERTY"):
            first = max([holding.starts, *(c.period[1] + DAY for c in self._periods(holding))])
            while first <= (last := holding.period_end(first)) <= cutoff:
                yield Charge("RATED", "PROPERTY", (first, last), holding=holding)
                first = last + DAY

    # Demands

    def demand(self, id, service, period, heads, **details):
        rounded = service in self.setting.rounded
        charge = Charge("CHARGE", service, period, id=id, rounded=rounded, **details)
        charge.holding = self.holding(service)
        charge.add(heads)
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
        if kind == "REFUND":
            self.enter(self.charges[-1], amount)
        return self.charges[-1]

    def change(self, charge, changes):
        before = charge.amount
        charge.add(changes)
        if charge.state != "BILLED":
            return
        self.moved.add("REVISION" if charge.bill.stands else "CHARGE")
        if charge.amount != before:
            self.enter(charge, charge.amount - before, self.latest if charge.bill.stands else None)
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

    def withdraw(self, charges):
        """Cancel them for good. A revision goes with the last charge of its bill and service."""
        places = [c.place for c in charges if c.state == "BILLED" and c.period]
        for charge in charges:
            self.take_off(charge, "CANCELLED")
        resting = [c for c in self.billed if c.kind == "REVISION" and not c.closed]
        resting = [c for c in resting if c.rests_on in charges or c.place in places]
        for revision in reversed(resting):
            place = revision.place
            left = [c for c in self.billed if c.period and c.place == place]
            if not left:
                self.cancel_revision(revision)
                continue
            revision.rests_on = left[-1]
            left += [c for c in resting if c.place == place]
            cut = min(-sum(charge.amount for charge in left), -revision.amount)
            if cut > 0:
                revision.add({"REVISION": cut})
                revision.parts[0].amount += cut
                revision.cut = True
                self.moved.add("REVISION")
                if self.latest and revision in self.latest.revisions:
                    self.latest.total += cut

    def place_revision(self, revision):
        """The API has said whose bill and period a new revision takes."""
        alike = [c for c in self.billed if (c.bill, c.starts) == (revision.bill, revision.starts)]
        alike = [charge for charge in alike if charge.accrues and charge is not revision]
        revision.rests_on = alike[-1] if alike else None
        revision.holding = alike[-1].holding if alike else self.holdings[0]
        revision.service = revision.holding.service
        self.enter(revision, revision.amount, self.latest)
        asked = [part for charge in alike[-1:] for part in charge.parts if part.due]
        if asked:
            [part], latest = revision.parts, max(asked, key=lambda part: part.due)
            part.bill, part.due = latest.bill, latest.due if part.amount < 0 else part.due

    def cancel_revision(self, charge):
        if self.latest and charge in self.latest.revisions:
            self.latest.total -= charge.amount
        self.take_off(charge, "CANCELLED")

    def take_off(self, charge, state, may_revise=True):
        """Out of the balance and off every bill: UNBILLED to be billed again, or CANCELLED."""
        if may_revise or not any(part.due for part in charge.parts):
            self._forget(charge)
        else:
            charge.paused_on = charge.paused_on or self.today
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
        self.withdraw([charge])
        charge.manifest = None

    def accepts(self, amount):
        payable = self.balance + self.written_off - self.recovered - self.paid("PENDING")
        return self.services != ("PT",) or amount <= payable

    def announce(self, amount, **details):
        lapses_on = (self.worker_wakes or self.today) + (tariffs.PENDING_DAYS + 1) * DAY
        details = {"received": self.today, "lapses_on": lapses_on} | details
        self.payments.append(Payment(amount, "PENDING", **details))
        return self.payments[-1]

    def pay(self, payment):
        payment.status, self.received_now = "SETTLED", payment
        self.moved.add("PAYMENT")
        if payment.received < self.today or payment.automatic:
            self.did.add("settled")
        elif payment.bill is None:
            self.did.add("paid the account")

    def take_back(self, payment, status):
        if payment.status == "SETTLED":
            self.moved.add("PAYMENT_REVERSAL")
            self.did.add("reversed a payment")
            if status == "CANCELLED":
                self.did.add("cancelled a payment")
        elif payment.automatic:
            self.did.add("settled")
        payment.status = status

    # Items

    def billable(self, cutoff=None):
        held, cutoff = {item.charge for item in self.items if item.unposted}, cutoff or self.today
        found = [
            charge
            for charge in self.charges
            if charge.state == "UNBILLED" and charge not in held
            if self._billable_from(charge) <= cutoff
        ]
        return [*sorted(found, key=lambda charge: charge.period[0]), *self._new_periods(cutoff)]

    def _billable_from(self, charge):
        first, last = charge.period
        return charge.holding.up_to_end(last) if charge.kind == "RATED" else first

    def generate(self, charges, priced=True):
        if self.active is None:
            self.bills.append(Bill())
        for charge in charges:
            if charge not in self.charges:
                self.charges.append(charge)
            self.items.append(Item(charge, self.active))
            if priced:
                self.price(self.items[-1], charge.frozen)
        return self.active

    def price(self, item, earlier):
        """The override of an `earlier` item holds while the quantity that it replaced does."""
        in_force = item.charge.quantity
        holds = earlier and earlier.overrides and earlier.overrides == in_force
        item.quantity, item.overrides = (earlier.quantity, in_force) if holds else (in_force, None)
        item.status = "FREEZABLE"
        item.stop_at_end()

    def delete_items(self, items):
        """A period that was never frozen is laid out afresh, unless a later one is taken."""
        self.items = [item for item in self.items if item not in items]
        for charge in sorted((i.charge for i in items), key=lambda c: c.period, reverse=True):
            is_last = all(c.period <= charge.period for c in self._periods(charge.holding))
            if charge.kind == "RATED" and charge.id is None and is_last:
                self.charges.remove(charge)

    def freeze(self, item):
        if item.replaces:
            item.replaces.status = "CANCELLED"
        charge, item.status, item.charge.frozen = item.charge, "FROZEN", item
        charge.state, charge.bill, charge.rated = "BILLED", item.bill, item.rated
        change = charge.amount - sum(part.amount for part in charge.parts)
        if change and charge.parts:
            self._reprice(charge, change)
        elif change:
            self.enter(charge, change)
        self.moved.add("CHARGE")

    def _reprice(self, charge, change):
        """A lower price is as if it had always held. The rest of a higher one waits for a bill."""
        self.did.add("withdrew")
        if charge.kind == "CHARGE" and (len(charge.parts) > 1 or charge.lowered):
            self.blur("a demand was both changed and priced again")
        if change > 0:
            self.enter(charge, change)
        for part in reversed(charge.parts):
            cut = max(change, -part.amount) if change < 0 < part.amount else ZERO
            part.amount, change = part.amount + cut, change - cut
        if change < 0:
            self.enter(charge, change)
        charge.parts = [part for part in charge.parts if part.amount]

    def cancel_items(self, items, may_revise=True):
        for item in items:
            if item.reason != "BILLED_IN_ERROR":
                self.take_off(item.charge, "UNBILLED", may_revise)
        self.withdraw([item.charge for item in items if item.reason == "BILLED_IN_ERROR"])

    def rebill(self, item, reason, old_quantities, freeze):
        item.status, item.reason = "PENDING_CANCEL", reason
        self.items.append(new := Item(item.charge, item.bill, replaces=item))
        self.price(new, item if old_quantities is None else None)
        if old_quantities:
            new.quantity, new.overrides = item.quantity, item.overrides
        if freeze:
            self.freeze(new)

    # Bills

    def complete(self, bill, *, deferred=(), restated=None, may_revise=False):
        for item in self.items_on(bill, "INCOMPLETE"):
            self.price(item, item.charge.frozen)
        for item in self.items_on(bill, "FREEZABLE"):
            self.freeze(item)
        self.cancel_items(self.items_on(bill, "PENDING_CANCEL"), may_revise)
        restated = self._ask(bill, restated)
        bill.state, bill.seen, self.issued_now = "COMPLETE", {}, bill
        bill.original = bill.total = self.balance - sum(deferred)
        bill.counts = {charge: charge.amount for charge in self.billed}
        bill.swept_something, self.moved = bool(self.moved), {"DEFERRED"} if deferred else set()
        if restated and restated.automatic:
            bill.automatic, bill.automatic_on = restated.automatic, restated.automatic_on
            restated.automatic = "REPLACED" if bill.automatic == "SCHEDULED" else bill.automatic
        elif self.mandate and bill.total > 0 and bill.automatic != "STOPPED":
            bill.automatic, bill.automatic_on = "SCHEDULED", None

    def _ask(self, bill, restated):
        """Date the bill and all that no bill has asked for. Returns the bill that it only restates."""
        kept, late_worker = self._resume(), self.today < (self.worker_wakes or self.today)
        untold = [(c, p) for c in self.billed if c.accrues for p in c.parts if not p.due]
        untold = [(c, p) for c, p in untold if c.bill is bill or p.amount >= 0]
        is_new = self.balance > 0 and any(
            charge.has_open_lines or charge.bill is bill
            for charge, part in untold
            if part.amount >= 0 or max(charge.heads.values(), default=0) > 0
        )
        restated = None if is_new else restated
        due = tariffs.due_date(self.setting.preset, self.today)
        if bill.keeps_dates or late_worker:
            due = max(self.due_if_told_now, bill.due_date if bill.keeps_dates else due)
        if not bill.keeps_dates:
            bill.issued, bill.policy = self.today, len(self.policies) - 1
            bill.due_date = restated.due_date if restated else due
            if kept and not is_new:
                bill.due_date = min(part.due for part in kept)
            bill.first_due = bill.first_due or bill.due_date
        for part in [part for _, part in untold] + kept * is_new:
            part.bill, part.due, part.policy = bill, due, self.policy
        for charge in self.billed:
            for part in charge.parts:
                if charge.has_open_lines or charge.bill is bill:
                    part.asked_by.add(bill)
        return restated

    def _resume(self):
        """What a clerk took off the bills before it was overdue has as many days left as it had."""
        kept = []
        for charge in (charge for charge in self.billed if charge.paused_on):
            if charge.kind == "REVISION" and not charge.has_open_lines:
                continue
            for part in (p for p in charge.parts if p.due and p.due >= charge.paused_on):
                part.due += self.today - charge.paused_on
                kept.append(part)
            charge.paused_on = None
        return kept

    def fetch(self):
        if self.active or not (self.billable() or self.balance > 0):
            return
        latest = self.latest
        expired = latest and self.setting.preset == "municipal" and latest.issued < self.today
        if self.billable() or self.moved or not latest or (expired and not latest.being_paid):
            restated = None if self.billable() else latest
            self.complete(self.generate(self.billable()), restated=restated)

    def reopen(self, bill, may_revise=True):
        bill.state, bill.revisions, bill.keeps_dates = "ACTIVE", [], not may_revise
        for charge in self.charges:
            for part in charge.parts:
                if may_revise and part.bill is bill and part.due:
                    part.due = None
                    self.did.add("withdrew")
        if self.latest and self.latest.automatic == "REPLACED":
            self.latest.automatic, self.latest.automatic_on = bill.automatic, bill.automatic_on
        if bill.automatic == "SCHEDULED":
            bill.automatic = None
        if bill.swept_something or self.moved:
            self.moved.add("UNSWEPT")

    def cancel(self, bill, may_revise=True):
        for charge in self.billed:
            if charge.bill is bill and charge.kind in ("CHARGE", "RATED"):
                self.take_off(charge, "UNBILLED", may_revise)
            elif charge.bill is bill and charge.kind == "REVISION" and may_revise:
                self.take_off(charge, "CANCELLED")
            elif charge.bill is bill and charge.kind == "REVISION":
                charge.paused_on = self.today
        self.reopen(bill, may_revise)
        bill.state = "CANCELLED"

    def delete(self, bill):
        self.delete_items(self.items_on(bill))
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
                if item.unposted:
                    self.price(item, item.charge.frozen if item.status == "INCOMPLETE" else item)
            bill = self.generate(self.billable())
            bill.run, bill.window = id, window
            if not trial:
                self.complete(bill)
