"""A year of manifests: one facility pays, one falls behind, one goes to collections."""

from datetime import timedelta

from sqlmodel import select

from billing.accounts import actions as accounts
from billing.bills.revisions import actions as manual_revisions
from billing.emanifest import corrections, recording
from billing.payments import actions as payments
from duebook.demo.script import Script
from models.accounts import Account
from models.bills import Bill
from models.manifests import SubmissionType

PAYS, LATE, GONE = "VATESTTSDF001", "MDTESTTSDF002", "OHTESTTSDF003"
NAMES = {PAYS: "Example Recovery Plant", LATE: "Sample Solvents Depot", GONE: "Model Drum Works"}


async def history(script: Script) -> None:
    months = list(script.months())
    await script.go_to(months[0][0])
    for number, name in NAMES.items():
        await script.do(accounts.create, number=number, name=name)

    for month, (first, last) in enumerate(months):
        await script.go_to(first + timedelta(days=9))
        receiving = [PAYS] * 4 + [LATE] * 2 + [GONE] * (month == 1)
        manifests = [
            {
                "billing_account": number,
                "manifest_tracking_number": f"{month:05}{n:04}ELC",
                "submission_type": list(SubmissionType)[(month + n) % 4],
                "origin_type": "WEB",
                "generator_site_id": "VATESTGEN001",
            }
            for n, number in enumerate(receiving)
        ]
        await script.do(recording.record_many, manifests=manifests)
        for number in (PAYS, LATE)[: 2 if month < 10 else 1]:
            if (bill := await _latest(script, number)) and bill.amount_due:
                await script.do(payments.create, bill=bill.id, amount=bill.amount_due, method="ACH")
        await script.go_to(last + timedelta(days=1))

    await script.do(
        corrections.move,
        manifest_tracking_number="000110000ELC",
        billing_account=LATE,
        explanation="It was received at the other facility.",
    )
    if bill := await _latest(script, LATE):
        await script.do(
            manual_revisions.revise,
            id=bill.id,
            amount=15,
            amount_type="LATE_FEE_FLAT_FEE",
            adjustment_type="DECREASE",
            public_comments="One flat fee is waived.",
        )


async def _latest(script: Script, number: str) -> Bill | None:
    latest = select(Account.latest_bill_id).where(
        Account.tenant_id == script.tx.tenant.id, Account.number == number
    )
    found = await script.tx.session.visible(select(Bill).where(Bill.id == latest.scalar_subquery()))
    return next(iter(found), None)
