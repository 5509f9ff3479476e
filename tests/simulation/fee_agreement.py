"""Compares late fees, collections, write-offs and recoveries with the model.

They are predicted to the cent, until an account's history takes a turn whose outcome depends on
how money was apportioned. Calls of `blur` name those turns. From then on the fees are bounded.
"""

from collections import defaultdict
from decimal import Decimal

from tests.simulation import tariffs
from tests.simulation.late_fees import Replay
from tests.simulation.rows import Part
from tests.simulation.tariffs import CENT, DAY, LAST_MONTH, ZERO, same

# After any other step, no fee may be new.
MAY_RAISE_FEES = {"clock", "reversed a payment", "settled", "withdrew"}
# After any other step, no fee may be gone.
MAY_LOWER_FEES = {"settled", "reversed a payment", "withdrew"}


def check(account, pairs, fee_rows, recovered):
    """`pairs` are the model's charges with their rows. Brings the model's amounts up to date."""
    before = account.balance
    found = _read_fees(account, fee_rows)
    if "settled" in account.did:
        _recall(account, _given_up(pairs, found))
    given_up = _given_up(pairs, found)
    if "clock" in account.did:
        _check_collections(account, given_up, found)
    elif account.written_off_bill:
        _check_write_off(account, given_up)
    elif account.received_now and account.written_off_since(account.received_now.received):
        _write_back(account, given_up)
    _check_fees(account, found)
    _check_recovery(account, recovered)
    if (bill := account.issued_now) is not None:
        change = account.balance - before
        bill.original, bill.total = bill.original + change, bill.total + change
        account.moved -= {"LATE_FEE", "COLLECTIONS"}
        bill.swept_something |= bool(change)
        for fees in found:
            bill.counts[fees] = fees.amount


def _given_up(pairs, found):
    """By charge: how far the API has moved it from the model's amount."""
    changes = {c: Decimal(row["amount"]) - c.amount for c, row in pairs if c.state == "BILLED"}
    changes |= {fees: sums["GIVEN_UP"] - fees.given_up for fees, sums in found.items()}
    return {charge: amount for charge, amount in changes.items() if amount}


def _recall(account, changes):
    """What went to a collector after a payment came is called back."""
    received = account.received_now.received if account.received_now else account.today
    for charge in account.charges:
        for part in [part for part in charge.parts if part.sent_from and part.day > received]:
            if part.sent_from > received or charge in changes:
                account.recall(charge, part)


def _read_fees(account, rows):
    """Learns which bill each demand fines. Returns the sums of its lines, by their kind."""
    found = {bill.fees: defaultdict(Decimal) for bill in account.bills if bill.fees}
    numbers = {f"Late fees on bill {bill.number}": bill for bill in account.bills}
    for row in rows:
        if row["status"] == "CANCELLED":
            continue
        fees = account.fees_of(numbers[row["description"]])
        if fees.id != row["id"]:
            fees.id, fees.disputed = row["id"], False
        sums = found.setdefault(fees, defaultdict(Decimal))
        same("demands for the fees of one bill", len(sums), 0)
        for line in row["lines"]:
            sums[line["kind"]] += Decimal(line["amount"])
            sums["REVERSED"] -= min(ZERO, Decimal(line["amount"])) * (line["kind"] == "CHARGE")
        sums["OPEN"] = Decimal(row["amount"]) - Decimal(row["collectedAmount"])
        sums["HAS_OPEN_LINES"] = row["status"] == "OPEN"
    return found


def _check_fees(account, found):
    fined = {bill: found[bill.fees] for bill in account.bills if bill.fees}
    earned = Replay(account).fees if account.fines and not account.blurred else {}
    for bill in account.bills:
        was = bill.fees.heads["LATE_FEE"] if bill.fees else ZERO
        right = bill.last_fees if bill.fees_are_final else earned.get(bill, ZERO)
        if right < was and (bill.fees.fees_revised or bill.fees.given_up):
            account.blur("fees were reversed after some were waived or written off")
        if right > was and not account.policy and "clock" not in account.did:
            account.blur("the past changed while fees were off")
    revised = ZERO
    for n, bill in enumerate(account.bills, 1):
        was = bill.fees.heads["LATE_FEE"] if bill.fees else ZERO
        now = fined[bill]["CHARGE"] if bill in fined else ZERO
        if bill.fees_are_final:
            same(f"fees of bill {n}, which was given up", now, bill.last_fees)
        elif not account.blurred:
            same(f"fees of bill {n}", now, earned.get(bill, ZERO))
        elif now > was:
            assert account.policy, f"Bill {n} was fined while late fees were off"
            assert account.did & MAY_RAISE_FEES, f"Bill {n} has new fees"
            assert now <= _most_fees(account, bill), f"Bill {n} has too many fees: {now}"
        elif now < was:
            assert account.did & MAY_LOWER_FEES, f"Bill {n} has lost fees"
        if bill not in fined:
            continue
        fees, sums = bill.fees, fined[bill]
        lost = fees.amount
        fees.heads["LATE_FEE"] = now
        if now or not was:
            revised += sums["REVISION"] - fees.fees_revised
        elif "OPEN" not in sums:
            fees.parts, fees.disputed = [], False
        if (change := sums["REVISION"] - fees.fees_revised) and "OPEN" in sums:
            fees.parts.append(Part(change, account.today))
        fees.fees_revised = sums["REVISION"]
        same(f"what was given up of the fees of bill {n}", sums["GIVEN_UP"], fees.given_up)
        fees.open, fees.has_open_lines = sums["OPEN"], sums["HAS_OPEN_LINES"]
        if now != was:
            account.moved.add("LATE_FEE")
        fall = max(sums["REVERSED"] - fees.reversed, lost - fees.amount if now < was else ZERO)
        fees.reversed = sums["REVERSED"]
        if fall > 0 and account.latest and account.latest is not account.issued_now:
            # The latest bill loses those of the reversed fees that it shows.
            account.latest.may_fall_by += fall
            account.moved.add("LATE_FEE")
    same("sum of the revisions to late fees", revised, account.fees_revised_by)


def _most_fees(account, bill):
    """As if all that was ever billed had been unpaid on this bill since its first due date."""
    policy, months = account.issued_under(bill), 0
    while policy and tariffs.add_months(bill.first_due + DAY, months) <= account.today:
        months += 1
    if not months:
        return ZERO
    principal = account.ever_billed
    yearly = tariffs.interest_percent(bill.issued) * months + policy.one_time_percent * 12
    yearly += policy.penalty_percent if months >= LAST_MONTH else 0
    return tariffs.cents(principal * yearly / 1200) + (policy.flat_fee + 3 * CENT) * months


def _check_collections(account, given_up, found):
    expected = set() if account.blurred else _send_overdue(account)
    if account.blurred and given_up:
        _bound_collections(account, given_up)
    for charge, amount in given_up.items():
        # Reductions that wait for a payment are used first, on whichever charges the API picks.
        assert account.blurred or charge.sent_on, f"{-amount} of a {charge.kind} was sent too soon"
        days = (charge.sent_on,) * 2 if expected else (account.today, account.looked_on)
        account.give_up(charge, amount, *days)
    for bill, due in expected:
        sent = [c for c in account.billed if any(p.bill is bill and p.due == due for p in c.parts)]
        assert given_up.keys() & sent, f"What was due on {due} did not go to collections"
        if not account.has_reductions_waiting:
            for charge in sent:
                same("what went to the collector", given_up.get(charge, ZERO), -charge.open)
        if bill.fees:
            same("fees that the collector did not get", found[bill.fees]["OPEN"], ZERO)
    for charge in account.charges:
        charge.sent_on = None
    if not given_up:
        return
    latest = account.latest_before_step
    if latest and not latest.closed and not any(c.bill is latest for c in given_up):
        debt = -sum(given_up.values())
        # After other movements, the part of the debt that the latest bill holds is not modelled.
        unasked = any(found[f]["CHARGE"] != f.heads["LATE_FEE"] for f in found if f in given_up)
        known = account.moved_before_step <= {"COLLECTIONS"} and not unasked
        latest.total = latest.total - debt if known and latest.total is not None else None
    elif latest and not latest.closed:
        latest.total = None
    account.moved.add("COLLECTIONS")


def _send_overdue(account):
    """Marks the charges that must have gone since the last look, and returns (bill, due date)."""
    gone, today = set(), account.today
    if not account.policy:
        return gone
    replay = Replay(account)
    for (bill, due), ripe_on in sorted(replay.ripe.items(), key=lambda each: each[1]):
        own = [c for c in account.billed if c.accrues_on(bill)]
        day = max(ripe_on, account.looked_on, account.spared_until or ripe_on)
        if day > today or not replay.can_be_sent(bill, due) or bill.fees_are_final:
            continue
        alike = [other for other, day_due in replay.ripe if day_due == due]
        held = [c for c in account.billed if any(c is b.fees or c.accrues_on(b) for b in alike)]
        if any(charge.disputed and (charge.open or charge.has_open_lines) for charge in held):
            continue
        if bill.state == "ACTIVE" or any(payment.automatic for payment in account.pending):
            continue
        if account.pending_before_step:
            account.blur("a payment was pending when a debt was ripe for collections")
        if {p.due for c in own for p in c.parts if p.bill is bill and p.amount > 0} != {due}:
            account.blur("a bill with several due dates was ripe for collections")
        dated = {p.bill for c in account.billed for p in c.parts if p.bill and p.due == due}
        if any(other.fees and other.fees.open for other in dated - set(alike)):
            account.blur("only fees were open of another bill with the same due date")
        if not bill.stands:
            account.blur("a cancelled bill's debt was ripe for collections")
        gone.add((bill, due))
        for charge in own:
            charge.sent_on = day
        account.fees_of(bill).sent_on = day
    if account.blurred:
        return set()
    for bill, _ in gone:
        bill.last_fees = Replay(account, bill.fees.sent_on).fees[bill]
    return gone


def _bound_collections(account, given_up):
    assert account.policy, "A debt went to collections while late fees were off"
    for charge in given_up:
        dues = [part.bill.first_due for part in charge.parts if part.bill]
        if charge.accrues and dues:
            first = tariffs.add_months(min(dues) + DAY, LAST_MONTH - 1) + DAY
            assert first <= account.today, f"A {charge.kind} went to collections before {first}"
    assert any(charge.kind != "LATE_FEE" for charge in given_up), "Only fees went to collections"


def _check_write_off(account, given_up):
    bill = account.written_off_bill
    charges = -sum(amount for charge, amount in given_up.items() if charge.kind != "LATE_FEE")
    # The fees of that debt go too, though only later bills ask for them.
    unlisted = sum(max(ZERO, other.fees.open) for other in account.bills if other.fees)
    amount = -sum(given_up.values())
    assert bill.due <= amount <= bill.due + unlisted, f"{amount} was written off, of {bill.due}"
    assert charges <= bill.due or account.has_reductions_waiting, f"{charges} of charges went"
    for charge, change in given_up.items():
        account.give_up(charge, change, account.today)
    account.written_off, account.last_write_off = account.written_off + amount, account.today
    account.moved.add("WRITE_OFF")


def _write_back(account, changes):
    """Fees that a payment came in time to avoid leave the write-off."""
    account.blur("a payment came before a write-off")
    for charge, change in changes.items():
        assert charge.kind == "LATE_FEE", f"The write-off of a {charge.kind} has changed"
        assert 0 < change <= -charge.given_up, f"{change} was written back"
        charge.given_up += change
        account.written_off -= change


def _move_recoveries(account, recovered):
    """After a reversal, later payments recover less if debt opened, or more if they had credit."""
    change = recovered - account.recovered
    if not change:
        return
    account.blur("a reversal changed what other payments recovered")
    assert recovered <= account.written_off, f"{recovered} was recovered"
    assert change < 0 or account.balance + change <= 0, "Money that was owed is a recovery"
    for payment in (p for p in reversed(account.payments) if p.status == "SETTLED"):
        part = max(-payment.recovered, min(change, payment.amount - payment.recovered))
        payment.recovered, change = payment.recovered + part, change - part


def _check_recovery(account, recovered):
    payment = account.received_now
    if payment is not None:
        unbilled = sum(charge.amount for charge in account.charges if charge.state == "UNBILLED")
        named = payment.bill and payment.bill.written_off
        surplus = payment.amount if named else -account.balance - max(ZERO, unbilled)
        most = min(payment.amount, account.written_off - account.recovered)
        payment.recovered = max(ZERO, min(most, surplus))
        if account.written_off_since(payment.received):
            # It goes first to that debt, of which earlier payments may have recovered any part.
            own = recovered - account.recovered + payment.recovered
            payment.recovered = max(payment.recovered, min(most, own))
    elif "reversed a payment" in account.did:
        _move_recoveries(account, recovered)
    same("what was recovered of write-offs", recovered, account.recovered)
