"""What an account should owe. It has no ledger and no allocations: a balance is a plain sum."""

from tests.simulation import tariffs
from tests.simulation.debts import DatedDebts
from tests.simulation.rows import Bill, Charge, Item, Payment
from tests.simulation.tariffs import DAY, ZERO


class Account(DatedDebts):
    def __init__(self, number, setting):
        super().__init__(setting)
        self.number, self.setting, self.services = number, setting, setting.accounts[number]
        self.id, self.today = None, setting.starts
        self.charges, self.items, self.bills, self.payments, self.amendments = [], [], [], [], []
        self.holdings, self.uploads = [], []
        # The most that one bill may take automatically, while the account is enrolled.
        self.mandate = None
        # The kinds of movement since the latest bill was completed.
        self.moved = set()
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
        self.only_carries = self.issued_now = self.received_now = self.written_off_bill = None
        self.looked_on, self.latest_before_step = self.today, self.latest
        self.moved_before_step, self.pending_before_step = set(self.moved), self.pending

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
        was = charge.amount if charge.rated else None
        charge.state, charge.bill, charge.rated = "BILLED", item.bill, item.rated
        change = charge.amount - sum(part.amount for part in charge.parts)
        if change and charge.parts:
            self._reprice(charge, change)
        elif change:
            self.enter(charge, change)
        self.moved.add("CHARGE")
        if was is not None and charge.amount < was:
            self._cut_down(charge, was - charge.amount)

    def _cut_down(self, charge, drop):
        """A lower price turns no decrease into credit."""
        beside = [c for c in self.billed if c.accrues and c.holding is charge.holding]
        beside = [c for c in beside if c.bill is charge.bill or c.rests_on is charge]
        for revision in (c for c in reversed(beside) if c.kind == "REVISION" and not c.closed):
            if (cut := min(drop, -sum(c.amount for c in beside), -revision.amount)) > 0:
                revision.add({"REVISION": cut})
                revision.parts[0].amount += cut
                revision.cut, drop = True, drop - cut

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
        elif self.mandate and bill.automatic != "STOPPED":
            # Unless it turns out to ask for nothing, once the fees are known.
            bill.automatic, bill.automatic_on = "SCHEDULED", None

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
            self.only_carries = None if active or self.items_on(bill) else bill
            if not trial:
                self.complete(bill)

    def drop_needless_bill(self):
        """The debt that the month's run was to carry had gone to a collector by then."""
        if self.only_carries:
            self.bills.remove(self.only_carries)
            self.issued_now, self.moved = None, self.moved_before_step
