"""Rules for bills, their items, and bill runs."""

from decimal import Decimal

from tests.simulation.step import NotNow, rule


def _reason(step, account):
    return "BILLED_IN_ERROR" if step.chance(0.3) else account.setting.bill_again_reason


def _clerk(step):
    """Half the time a caller without BILL_REVISE, who cannot make a debt young again."""
    return step.world.clerk if step.chance(0.5) else None


def _booked(step, account):
    """Items may have been generated in a period that has closed since."""
    return {"accountingDate": str(account.today)} if step.world.closed else {}


async def _deferred(step, account):
    """The amounts of some payments and adjustments that await a bill, by the entry's id."""
    if account.setting.preset == "emanifest" or not step.chance(0.3):
        return {}
    select = "ledgerEntries(first: 500) { nodes { id kind amount section } }"
    entries = (await step.world.admin.account(select, account.number))["ledgerEntries"]["nodes"]
    waiting = [e for e in entries if e["kind"] in ("PAYMENT", "ADJUSTMENT") and not e["section"]]
    return {entry["id"]: Decimal(entry["amount"]) for entry in waiting if step.chance(0.7)}


@rule("billFetch", 8, "municipal")
@rule("billFetch", 3, "county", "emanifest")
async def fetch(step, account):
    if account.active and not step.chance(0.1):
        raise NotNow
    if await step.send(accountNumber=account.number):
        account.fetch()


@rule("billGenerate", 2, "municipal", "emanifest")
@rule("billGenerate", 6, "county")
async def generate(step, account):
    if not account.billable() and not step.chance(0.2):
        raise NotNow
    priced = step.chance(0.7)
    if await step.send(accountNumber=account.number, price=priced):
        account.generate(account.billable(), priced)


@rule("billFreeze", 8, "county")
async def freeze(step, account):
    def allowed(bill):
        unready = account.items_on(bill, "INCOMPLETE", "PENDING_CANCEL")
        return account.setting.at_will and account.items_on(bill, "FREEZABLE") and not unready

    bill = step.pick(account.bills, allowed)
    if await step.send(id=bill.id, **_booked(step, account)):
        for item in account.items_on(bill, "FREEZABLE"):
            account.freeze(item)


@rule("billComplete", 10, "municipal", "county")
@rule("billComplete", 1.5, "emanifest")
async def complete(step, account):
    unready = ["INCOMPLETE"] + ["FREEZABLE", "PENDING_CANCEL"] * account.setting.at_will
    bill = step.pick(
        account.bills, lambda bill: bill is account.active and not account.items_on(bill, *unready)
    )
    deferred = await _deferred(step, account)
    if await step.send(id=bill.id, deferEntries=list(deferred), **_booked(step, account)):
        account.complete(bill, deferred=deferred.values(), may_revise=True)


@rule("billCancelFrozen", 0.7)
async def cancel_frozen(step, account):
    bill = step.pick(account.bills, lambda b: account.items_on(b, "FROZEN") and not b.given_up)
    reason = _reason(step, account)
    if await step.send(id=bill.id, reason=reason):
        for item in (frozen := account.items_on(bill, "FROZEN")):
            item.reason = reason
        account.cancel_items(frozen)


@rule("billReopen", 2)
async def reopen(step, account):
    bill = step.pick(account.bills, account.may_reopen)
    clerk = _clerk(step)
    if await step.send(by=clerk, id=bill.id):
        account.reopen(bill, may_revise=not clerk)


@rule("billCancel", 1.5)
async def cancel(step, account):
    bill = step.pick(account.bills, account.may_cancel)
    clerk = _clerk(step)
    if await step.send(by=clerk, id=bill.id, reason="Issued in error"):
        account.cancel(bill, may_revise=not clerk)


@rule("billDelete", 1)
async def delete(step, account):
    bill = step.pick(account.bills, account.may_delete)
    if await step.send(id=bill.id):
        account.delete(bill)


@rule("billItemRegenerate", 2)
async def regenerate(step, account):
    items = [step.pick(account.items, lambda item: item.unposted)]
    items += [item for item in account.items if item.status == "INCOMPLETE" and item not in items]
    if await step.send(ids=[item.id for item in items]):
        for item in items:
            account.price(item, None)


@rule("billItemOverrideQuantities", 3, "county")
async def override(step, account):
    item = step.pick(account.items, lambda item: item.status == "FREEZABLE" and item.quantity)
    code = "ASSESSED_VALUE" if item.charge.kind == "RATED" else "PAGES"
    value = step.random.randint(1, 9_999)
    if await step.send(ids=[item.id], quantities=[{"code": code, "value": value}]):
        item.quantity, item.overrides = value, item.charge.quantity
        item.stop_at_end()


@rule("billItemFreeze", 5)
async def freeze_item(step, account):
    item = step.pick(account.items, lambda item: item.status == "FREEZABLE")
    step.need((account.setting.at_will or item.replaces) and not item.bill.given_up)
    if await step.send(ids=[item.id], **_booked(step, account)):
        account.freeze(item)


@rule("billItemDelete", 1.5)
async def delete_item(step, account):
    item = step.pick(account.items, lambda item: item.unposted)
    if await step.send(ids=[item.id]):
        account.delete_items([item])


def _correctable(step, account, *statuses):
    return step.pick(account.items, lambda i: i.status in statuses and not i.bill.given_up)


@rule("billItemCancel", 2.5)
async def cancel_item(step, account):
    at_once, reason = step.chance(0.6), _reason(step, account)
    item = _correctable(step, account, "FROZEN", *["PENDING_CANCEL"] * at_once)
    if await step.send(ids=[item.id], reason=reason, freeze=at_once):
        item.status, item.reason = "PENDING_CANCEL", reason
        if at_once:
            account.cancel_items([item])


@rule("billItemUndo", 2)
async def undo(step, account):
    item = step.pick(account.items, lambda item: item.status == "PENDING_CANCEL")
    if await step.send(ids=[item.id]):
        account.items = [other for other in account.items if other.replaces is not item]
        item.status = "FROZEN"


@rule("billItemRebill", 2.5)
async def rebill(step, account):
    item, reason = _correctable(step, account, "FROZEN"), _reason(step, account)
    old, at_once = step.random.choice((True, False, None)), step.chance(0.6)
    if await step.send(ids=[item.id], reason=reason, useOldQuantities=old, freeze=at_once):
        account.rebill(item, reason, old, at_once)


@rule("obligationRebill", 1)
async def rebill_obligation(step, account):
    holding, reason = step.random.choice(account.holdings), _reason(step, account)
    frozen = [i for i in account.items if i.status == "FROZEN" and i.charge.holding is holding]
    if not frozen:
        raise NotNow
    if await step.send(id=holding.id, reason=reason):
        for item in sorted(frozen, key=lambda item: item.charge.period[0]):
            if not item.bill.given_up:
                account.rebill(item, reason, old_quantities=None, freeze=True)


@rule("billRunStart", 3, "county")
async def start_run(step, account):
    trial, accounts = step.chance(0.6), step.touch_all()
    if run := await step.send(cycle="MONTHLY", complete=not trial):
        for each in accounts:
            each.run(run["id"], trial)


@rule("billRunComplete", 4, "county")
@rule("billRunDiscard", 2, "county")
@rule("billRunCancel", 1.5, "county")
@rule("billRunReopen", 1.5, "county")
async def follow_run(step, account):
    """Each acts on those of a run's bills that allow it, and leaves the others."""
    action, allowed = {
        "billRunComplete": ("complete", lambda owner, bill: bill is owner.active),
        "billRunDiscard": ("delete", lambda owner, bill: owner.may_delete(bill)),
        "billRunCancel": ("cancel", lambda owner, bill: owner.may_cancel(bill)),
        "billRunReopen": ("reopen", lambda owner, bill: owner.may_reopen(bill)),
    }[step.mutation]
    step.careless = False
    sample = step.pick(account.bills, lambda bill: bill.run and allowed(account, bill))
    run, window = sample.run, sample.window
    chosen = [(a, b) for a in step.touch_all() for b in a.bills if b.run == run and allowed(a, b)]
    if await step.send(id=run, **({"reason": "Wrong run"} if action == "cancel" else {})):
        for owner, bill in chosen:
            getattr(owner, action)(bill)
        # What staff did to this month's run is the last word: it is not tried again.
        for owner in step.touched:
            owner.run_failed &= window != owner.today.replace(day=1)
