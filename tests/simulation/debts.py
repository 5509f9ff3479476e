"""When each amount was asked for and falls due, and under which late fee policy."""

from tests.simulation import tariffs
from tests.simulation.rows import Charge, Part
from tests.simulation.tariffs import ZERO


class DatedDebts:
    """The side of an account that keeps the history from which `late_fees` works."""

    def __init__(self, setting):
        # Each late fee policy, or None, with the day on which it was applied.
        self.policies = [(setting.starts, setting.policy)]
        # Why its late fees can only be bounded, once that is so.
        self.blurred = None
        self.written_off = self.ever_billed = ZERO
        self.last_write_off = None
        # No debt goes to a collector before this day.
        self.spared_until = None
        # The real day, while a worker is catching up on `today`.
        self.worker_wakes = None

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

    def written_off_since(self, day):
        return self.last_write_off is not None and self.last_write_off > day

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
        for bill in self.bills:
            if bill.total != bill.original:
                bill.total = None  # What was taken off it for the collector is put back.
        for bill in filter(None, (part.bill, charge.bill) if charge.accrues else ()):
            bill.last_fees, bill.charges_sent = None, False

    def _forget(self, charge):
        """It was never asked for, so it was never late."""
        if any(part.bill and part.bill.first_due for part in charge.parts) or charge.lowered:
            self.did.add("withdrew")
            if sum(part.amount for part in charge.parts) < 0:
                self.blur("a reduction was cancelled")
        charge.parts, charge.paused_on = [], None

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
        for refund in (c for c in self.billed if c.kind == "REFUND" and c.open > 0):
            is_new |= self.balance > 0 and self._ask_for_refund(refund, bill)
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

    def _ask_for_refund(self, refund, bill):
        """Returns whether more of it is open than a bill that stands has asked for."""
        is_new = refund.untold > 0 or not (refund.told_on and refund.told_on.stands)
        if is_new:
            refund.told_on, refund.untold = bill, ZERO
        return is_new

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
