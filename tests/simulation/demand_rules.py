"""Rules for demands, amendments and manifests."""

from datetime import date
from decimal import Decimal

from tests.simulation import tariffs
from tests.simulation.rows import Amendment
from tests.simulation.step import NotNow, rule
from tests.simulation.tariffs import DAY, HEADS
from tests.support.api import ALWAYS_NEEDED, evidence, lines


def _heads(step, service):
    heads = step.random.sample(HEADS[service], step.random.randint(1, len(HEADS[service])))
    return {head: step.money() * (-1 if step.chance(0.15) else 1) for head in heads}


def _service(step, account):
    return step.random.choice([service for service in account.services if service in HEADS])


def new_demand(step, account, taken=()):
    """The input, and the model's arguments. Its period is one day, which may be yet to come."""
    service, day = _service(step, account), account.today + step.random.randint(-60, 8) * DAY
    heads = _heads(step, service)
    taken = [*taken, *(upload.day for upload in account.uploads)]
    if day in taken or any(charge.period == (day, day) for charge in account.charges):
        raise NotNow
    step.need(account.holds(service, day))
    input = {"service": service, "consumerCode": account.number, "lines": lines(**heads)}
    input |= {"periodFrom": str(day), "periodTo": str(day)}
    pages = step.random.randint(1, 99) if service == "FEES" and step.chance(0.4) else None
    if pages:
        input["quantities"] = [{"code": "PAGES", "value": pages}]
    return input, {"service": service, "period": (day, day), "heads": heads, "pages": pages}


@rule("demandCreate", 8, "municipal", "county")
@rule("demandCreate", 3, "emanifest")
async def create(step, account):
    input, charge = new_demand(step, account)
    if demand := await step.send(**input):
        account.demand(demand["id"], **charge)


@rule("demandCreateMany", 1.5)
async def create_many(step, account):
    owners, new = [account, step.random.choice(step.touch_all())], []
    for owner in owners:
        new.append(new_demand(step, owner, [charge["period"][0] for _, charge in new]))
    if demands := await step.send(demands=[input for input, _ in new]):
        for owner, (_, charge), demand in zip(owners, new, demands, strict=True):
            owner.demand(demand["id"], **charge)


def _changeable(charge):
    return charge.state != "CANCELLED" and not charge.closed


def _demands(account):
    return [charge for charge in account.charges if charge.kind == "CHARGE"]


@rule("demandUpdate", 4)
async def update(step, account):
    charge = step.pick(_demands(account), _changeable)
    heads = _heads(step, charge.service)
    changes = {h: a - charge.heads.get(h, 0) for h, a in heads.items() if a != charge.heads.get(h)}
    if await step.send(id=charge.id, lines=lines(**heads)) and changes:
        if charge.state == "UNBILLED":
            charge.price += sum(changes.values())
        account.change(charge, changes)


@rule("demandCancel", 1.5)
async def cancel(step, account):
    charge = step.pick(_demands(account), _changeable)
    if await step.send(id=charge.id, reason="Raised in error"):
        account.withdraw([charge])


def _amendment_lines(step, service):
    sign = step.random.choice((1, -1, -1))
    return {head: abs(amount) * sign for head, amount in _heads(step, service).items()}


@rule("amendmentCreate", 5, "municipal")
async def amend(step, account):
    service = _service(step, account)
    changes, under_way = _amendment_lines(step, service), ("PENDING", "SENT_BACK")
    step.need(any(c.service == service and c.state != "CANCELLED" for c in _demands(account)))
    step.need(not any(a.service == service and a.state in under_way for a in account.amendments))
    if amendment := await step.send(
        by=step.world.clerk,
        service=service,
        consumerCode=account.number,
        reason="DCB_CORRECTION",
        documents=evidence(*ALWAYS_NEEDED, "OFFICENOTEORDER"),
        lines=lines(**changes),
    ):
        given_up = {c: c.given_up for c in account.charges if c.service == service}
        account.amendments.append(Amendment(amendment["id"], service, changes, given_up))


def _amendment(step, account, *states):
    return step.pick(account.amendments, lambda amendment: amendment.state in states)


@rule("amendmentApprove", 5, "municipal")
@rule("amendmentAct", 3, "municipal")
async def approve(step, account):
    amendment = _amendment(step, account, "PENDING")
    if sum(amendment.changes.values()) < 0:
        step.need(all(c.given_up >= then for c, then in amendment.given_up.items()))
        # Whether it is about a debt that was given up before it was raised is not modelled.
        if any(amendment.given_up.values()) or any(b.fees and b.fees.closed for b in account.bills):
            step.allowed = step.allowed and None
    action = {"action": "APPROVE"} if step.mutation == "amendmentAct" else {}
    if await step.send(id=amendment.id, **action):
        account.approve(amendment)


@rule("amendmentReject", 1, "municipal")
@rule("amendmentSendBack", 2, "municipal")
async def turn_down(step, account):
    amendment = _amendment(step, account, "PENDING")
    if await step.send(id=amendment.id):
        amendment.state = "REJECTED" if step.mutation == "amendmentReject" else "SENT_BACK"


@rule("amendmentResubmit", 6, "municipal")
async def resubmit(step, account):
    amendment = _amendment(step, account, "SENT_BACK")
    changes = _amendment_lines(step, amendment.service)
    if await step.send(by=step.world.clerk, id=amendment.id, lines=lines(**changes)):
        amendment.state, amendment.changes = "PENDING", changes


@rule("amendmentCancel", 1, "municipal")
async def withdraw_amendment(step, account):
    amendment = _amendment(step, account, "PENDING", "SENT_BACK", "WAITING")
    if await step.send(id=amendment.id):
        amendment.state = "CANCELLED"


def _new_manifest(step, account):
    kind = step.random.choice(("HYBRID", "DATA_IMAGE_5_COPY", "IMAGE"))
    signed = step.random.choice((account.today, date(2019, 9, 30), date(2021, 9, 30)))
    input = {
        "billingAccount": account.number,
        "manifestTrackingNumber": f"{step.random.randrange(10**9):09}ELC",
        "submissionType": kind,
        "originType": "WEB",
        "generatorSiteId": "MD00000003",
        "generatorSignedOn": str(signed),
    }
    return input, Decimal(tariffs.in_force(tariffs.MANIFEST_PRICES, signed)[kind])


def _record(account, demand, number, price):
    period, heads = (account.today, account.today), {"MANIFEST_FEE": price}
    charge = account.demand(demand["id"], "USER_FEE", period, heads, manifest=number, price=price)
    account.generate([charge])


@rule("manifestRecord", 6, "emanifest")
async def record(step, account):
    input, price = _new_manifest(step, account)
    if demand := await step.send(**input):
        _record(account, demand, input["manifestTrackingNumber"], price)


@rule("manifestRecordMany", 2, "emanifest")
async def record_many(step, account):
    owners = step.touch_all()
    new = [_new_manifest(step, owner) for owner in owners]
    if demands := await step.send(manifests=[input for input, _ in new]):
        for owner, (input, price), demand in zip(owners, new, demands, strict=True):
            _record(owner, demand, input["manifestTrackingNumber"], price)


def _manifest(step, account):
    charge = step.pick([charge for charge in account.charges if charge.manifest], _changeable)
    return charge, {"manifestTrackingNumber": charge.manifest, "explanation": "Wrong site"}


@rule("manifestWithdraw", 2, "emanifest")
async def withdraw(step, account):
    charge, input = _manifest(step, account)
    if await step.send(**input):
        account.withdraw_manifest(charge)


@rule("manifestMove", 2, "emanifest")
async def move(step, account):
    charge, input = _manifest(step, account)
    [other] = [other for other in step.touch_all() if other is not account]
    if demand := await step.send(billingAccount=other.number, **input):
        _record(other, demand, charge.manifest, charge.price)
        account.withdraw_manifest(charge)
