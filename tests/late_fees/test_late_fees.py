"""Calendar bills, late fees and collections, on the test clock."""

from datetime import date
from decimal import Decimal
from itertools import pairwise

import pytest
from dateutil.relativedelta import relativedelta
from hypothesis import given
from hypothesis import strategies as st

from billing.rules.accrual import accrue
from billing.rules.history import Charge, History, Receipt
from billing.rules.late_fees import Terms
from tests.support.api import MAY, summary
from tests.support.facility import SITE, Facility, manifest

TEN_AND_ONE_PERCENT = (
    "[late_fees]\nflat_fee = 10\ninterest = [{ starts_on = 2020-01-01, percent = 12 }]"
)
PARTS = (
    *("totalAmount", "currentAmount", "previousAmount"),
    *("previousInterestAmount", "previousPenaltyAmount", "previousLateFeeAmount"),
)


def parts(bill):
    return " ".join(f"{Decimal(bill[name]).normalize():f}" for name in PARTS)


async def test_epas_year_2021_gives_its_four_totals(epa):
    await epa.fifty_four()
    await epa.go_to("2021-09-07")
    assert (await epa.month("07/2021"))["status"] == "UNPAID"
    await epa.revise("08/2021", "FULL_PAYMENT", "TOTAL", publicComments="TEST")
    await epa.go_to("2021-10-01")

    bills = [await epa.month(f"{month:02}/2021") for month in (6, 7, 8, 9)]
    assert [(parts(bill), bill["dueDate"], bill["status"]) for bill in bills] == [
        ("54 54 0 0 0 0", "2021-07-31", "PAID"),
        ("69.05 0 54 0.05 0 15.05", "2021-08-31", "PAID"),
        ("84.09 0 54 0.09 0 30.09", "2021-09-30", "PAID"),
        ("0 0 0 0 0 0", "2021-10-31", "ZERO_BALANCE"),
    ]
    assert bills[2]["lateFees"] == [
        {
            "overdueBill": {"monthYear": "06/2021"},
            "interestAmount": "0.09",
            "penaltyAmount": "0.00",
            "flatFeeAmount": "30.00",
            "lateFeeAmount": "30.09",
            "status": "ACTIVE",
        }
    ]
    assert await epa.month(
        "08/2021", "paidBy paymentType collectionStatus revisions { amount amountType }"
    ) == {
        "paidBy": None,
        "paymentType": None,
        "collectionStatus": "MANUALLY_RECONCILED_COLLECTION",
        "revisions": [{"amount": "84.09", "amountType": "TOTAL"}],
    }


async def test_epas_example_with_current_charges(tenant):
    epa = await Facility.of(await tenant("emanifest", "2019-01-10T12:00:00Z"))
    january = [manifest() for _ in range(70)] + [manifest(kind="DATA_IMAGE_5_COPY")]
    await epa.do("manifestRecordMany", "id", manifests=january)
    await epa.go_to("2019-02-10")
    await epa.do("manifestRecord", **manifest(origin="MAIL"))
    await epa.go_to("2019-03-01")
    assert parts(await epa.month("02/2019")) == "737.09 15 706.5 0.59 0 15.59"


async def test_a_months_bill_is_issued_at_the_tenants_midnight(epa):
    await epa.fifty_four()
    await epa.advance("2021-07-01T03:59:59Z")
    assert (await epa.month("06/2021"))["status"] == "ACTIVE"
    await epa.advance("2021-07-01T04:00:00Z")
    assert (await epa.month("06/2021"))["status"] == "READY_FOR_PAYMENT"


async def test_a_debt_is_followed_through_four_months_to_collections(epa):
    await epa.fifty_four()
    await epa.go_to("2021-10-15")
    await epa.do("manifestRecord", **manifest(kind="HYBRID"))
    await epa.go_to("2021-11-01")
    # Interest is 54 x 1% x n/12: 0.135 rounds to 0.14, then 0.18. The penalty is 54 x 6% / 12.
    assert parts(await epa.month("09/2021")) == "99.14 0 54 0.14 0 45.14"
    assert parts(await epa.month("10/2021")) == "122.45 8 54 0.18 0.27 60.45"
    assert (await epa.month("06/2021"))["status"] == "UNPAID"

    await epa.go_to("2021-11-02")
    june, october = await epa.month("06/2021"), await epa.month("10/2021")
    assert (june["status"], june["totalAmount"], june["amountDue"]) == (
        "SENT_TO_COLLECTIONS",
        "54.00",
        "0.00",
    )
    assert june["updatedDate"] == october["updatedDate"] == "2021-11-02T04:00:00+00:00"
    assert (parts(october), october["totalAmountChanged"]) == ("8 8 0 0 0 0", True)
    assert october["recalculations"] == [
        {"recalculationReason": "SENT_TO_COLLECTIONS", "amount": "-114.45"}
    ]
    assert [fee["status"] for fee in october["lateFees"]] == ["INACTIVE"]
    industry = await epa.as_role("INDUSTRY", accounts=[SITE])
    assert await industry.bill(october, "lateFees { status }") == {"lateFees": []}
    assert await epa.refused("paymentCreate", bill=june["id"], amount="54", method="ACH") == (
        "INVALID_STATE",
        "bill",
    )

    await epa.pay(8, SITE)
    await epa.go_to("2022-01-01")
    november = await epa.bill(await epa.month("11/2021"))
    assert summary(november) == [Decimal("122.45"), -8, Decimal("-114.45"), 0, 0, 0]
    assert await epa.standing(SITE) == (0, 0)


async def test_a_part_paid_debt_accrues_on_what_was_open_each_month(epa):
    await epa.do("manifestRecordMany", "id", manifests=[manifest() for _ in range(60)])
    await epa.go_to("2021-08-10")
    await epa.pay(500, SITE)
    await epa.go_to("2021-11-01")
    # 1200 for a month and 700 for three: 1.00, then 1.583, 2.167 and 2.75 in all.
    assert [parts(await epa.month(f"{month:02}/2021")) for month in (7, 8, 9, 10)] == [
        "1216 0 1200 1 0 16",
        "731.58 0 700 1.58 0 31.58",
        "747.17 0 700 2.17 0 47.17",
        "766.25 0 700 2.75 3.5 66.25",
    ]


async def test_each_overdue_bill_has_its_own_fees_and_fees_earn_none(epa):
    await epa.fifty_four()
    await epa.go_to("2021-07-10")
    await epa.do("manifestRecord", **manifest())
    await epa.go_to("2021-09-01")
    fees = (await epa.month("08/2021"))["lateFees"]
    assert [(fee["overdueBill"]["monthYear"], fee["lateFeeAmount"]) for fee in fees] == [
        ("06/2021", "30.09"),
        ("07/2021", "15.02"),
    ]
    await epa.pay(74, SITE)
    await epa.go_to("2022-03-01")
    assert await epa.standing(SITE) == (Decimal("45.11"), 0)


@pytest.mark.parametrize(
    ("month", "interest"), [("2023-02", "1.00"), ("2023-03", "3.00"), ("2023-12", "4.00")]
)
async def test_the_rate_is_the_one_in_force_when_the_bill_was_issued(tenant, month, interest):
    epa = await Facility.of(await tenant("emanifest", f"{month}-10T12:00:00Z"))
    await epa.do(
        "manifestRecordMany", "id", manifests=[manifest(signed="2023-01-05") for _ in range(60)]
    )
    year, number = divmod(int(month[:4]) * 12 + int(month[5:]) + 1, 12)
    await epa.go_to(f"{year}-{number + 1:02}-01")
    found = await epa.account("latestBill { previousInterestAmount }", SITE)
    assert found == {"latestBill": {"previousInterestAmount": interest}}


@pytest.mark.parametrize(
    ("outcome", "status"), [("paymentSettle", "PAID"), ("paymentFail", "SENT_TO_COLLECTIONS")]
)
async def test_a_payment_in_progress_holds_off_collections(epa, outcome, status):
    await epa.fifty_four()
    await epa.go_to("2021-11-01")
    payment = await epa.pay("114.45", SITE, "ACH", pending=True, paidBy="treasurer@example.org")
    await epa.go_to("2021-11-05")
    assert (await epa.month("06/2021"))["status"] == "UNPAID"
    assert await epa.month("10/2021", "status paidBy paymentType") == {
        "status": "IN_PROGRESS",
        "paidBy": "treasurer@example.org",
        "paymentType": "ACH",
    }
    await epa.do(
        outcome, id=payment["id"], **({"reason": "Returned"} if outcome == "paymentFail" else {})
    )
    await epa.go_to("2021-11-06")
    assert (await epa.month("06/2021"))["status"] == status


async def test_credit_is_carried_forward_and_a_bill_that_it_covers_accrues_nothing(epa):
    await epa.fifty_four()
    await epa.go_to("2021-07-10")
    await epa.pay(84, SITE)
    await epa.do("manifestRecord", **manifest())
    await epa.go_to("2021-10-01")
    july = await epa.month("07/2021")
    assert (july["status"], parts(july)) == ("CREDIT", "-10 20 -30 0 0 0")
    assert await epa.standing(SITE) == (-10, 10)


@pytest.mark.parametrize(
    ("adjustment", "part", "amount", "revised"),
    [
        ("DECREASE", "LATE_FEE", "60.30", "54.15 0 54 0.15 0 0.15"),
        ("DECREASE", "LATE_FEE_FLAT_FEE", "15", "99.45 0 54 0.18 0.27 45.45"),
        ("DECREASE", "LATE_FEE_INTEREST", "0.18", "114.27 0 54 0 0.27 60.27"),
        ("DECREASE", "LATE_FEE_PENALTY", "0.07", "114.38 0 54 0.18 0.2 60.38"),
        ("INCREASE", "LATE_FEE_PENALTY", "1", "115.45 0 54 0.18 1.27 61.45"),
        ("INCREASE", "LATE_FEE", "5", "119.45 0 54 0.18 0.27 65.45"),
        ("DECREASE", "PREVIOUS", "4", "110.45 0 50 0.18 0.27 60.45"),
        ("INCREASE", "CURRENT", "4", "118.45 4 54 0.18 0.27 60.45"),
        ("DECREASE", "TOTAL", "4", "110.45 -4 54 0.18 0.27 60.45"),
    ],
)
async def test_a_revision_of_each_amount_type(epa, adjustment, part, amount, revised):
    await epa.fifty_four()
    await epa.go_to("2021-11-01")
    bill = await epa.revise("10/2021", adjustment, part, amount)
    assert (parts(bill), bill["amountDue"]) == (revised, bill["totalAmount"])
    assert bill["lateFees"][0]["lateFeeAmount"] == bill["previousLateFeeAmount"]


async def test_a_waived_fee_is_not_charged_again(epa):
    await epa.fifty_four()
    await epa.go_to("2021-08-05")
    input = {
        "id": (await epa.month("07/2021"))["id"],
        "adjustmentType": "DECREASE",
        "amountType": "LATE_FEE",
    }
    assert await epa.refused("billRevise", amount="15.06", **input) == ("INVALID_INPUT", "amount")
    await epa.do("billRevise", amount="15.05", **input)
    await epa.pay(4, SITE)
    await epa.go_to("2021-09-01")
    # Only the second month's fees: (54 + 50) x 1% / 12 is 0.09, less the 0.05 before.
    assert parts(await epa.month("08/2021")) == "65.04 0 50 0.04 0 15.04"


async def test_an_empty_bill_that_is_raised_accrues_like_any_other(epa):
    await epa.go_to("2021-07-01")
    raised = await epa.revise("06/2021", "INCREASE", "CURRENT", "54")
    assert raised["status"] == "READY_FOR_PAYMENT"
    await epa.go_to("2021-08-01")
    assert parts(await epa.month("07/2021")) == "69.05 0 54 0.05 0 15.05"


@pytest.mark.parametrize("cause", ["increase", "rebate cancelled", "decrease cancelled"])
async def test_a_paid_bill_that_comes_to_ask_for_more_is_not_late_in_retrospect(city, cause):
    await city.configure(append=f"{TEN_AND_ONE_PERCENT}\ncollections_month = 4")
    rebate = await city.demand(period=MAY, WS_CHARGE=-100)
    bill = await city.billed(WS_CHARGE=1200)
    by_100 = {"id": bill["id"], "amountType": "CURRENT", "amount": "100"}
    lowered = await city.do("billRevise", "revisions { id }", adjustmentType="DECREASE", **by_100)
    await city.pay(1000)

    await city.advance("2027-01-10T12:00:00+05:30")
    await {
        "increase": lambda: city.do("billRevise", adjustmentType="INCREASE", **by_100),
        "rebate cancelled": lambda: city.do("demandCancel", id=rebate["id"], reason="x"),
        "decrease cancelled": lambda: city.do(
            "revisionCancel", id=lowered["revisions"][0]["id"], reason="x"
        ),
    }[cause]()
    balances = []
    for day in ("01-25", "01-26", "02-25", "02-26"):  # It has the usual 15 days.
        await city.advance(f"2027-{day}T12:00:00+05:30")
        balances.append((await city.standing())[0])
    assert balances == [100, 111, 111, 122]


async def test_a_bill_paid_on_the_eve_of_collections_is_not_sent_when_it_is_raised(city):
    await city.configure(append=f"{TEN_AND_ONE_PERCENT}\ncollections_month = 1")
    bill = await city.billed(WS_CHARGE=1000)
    await city.advance("2026-07-17T12:00:00+05:30")
    await city.pay(1020)
    await city.advance("2026-09-01T12:00:00+05:30")
    raised = {"adjustmentType": "INCREASE", "amountType": "CURRENT", "amount": "100"}
    await city.do("billRevise", id=bill["id"], **raised)
    await city.advance("2026-09-16T12:00:00+05:30")
    assert await city.bill(bill, "status amountDue") == {
        "status": "READY_FOR_PAYMENT",
        "amountDue": "100.00",
    }


async def test_a_dishonoured_payment_brings_the_months_that_it_hid(epa):
    await epa.fifty_four()
    await epa.go_to("2021-07-20")
    cheque = await epa.pay(54, SITE, "CHEQUE")
    await epa.go_to("2021-08-10")
    await epa.do("paymentDishonour", id=cheque["id"], reason="No funds")
    await epa.go_to("2021-09-01")
    assert parts(await epa.month("08/2021")) == "84.09 0 54 0.09 0 30.09"


async def test_any_tenant_can_charge_late_fees_and_fetching_never_doubles_them(city):
    await city.configure(append=TEN_AND_ONE_PERCENT)
    bill = await city.billed(WS_CHARGE=1000)
    totals = []
    for day in ("07-16", "07-17", "07-18", "08-16", "08-17"):
        await city.advance(f"2026-{day}T10:00:00+05:30")
        totals.append((await city.fetch())["totalAmount"])
    assert totals == ["1000.00", "1020.00", "1020.00", "1020.00", "1040.00"]
    assert (await city.fetch())["dueDate"] == bill["dueDate"]


async def test_cancelling_an_overdue_bill_takes_its_fees_away(city):
    await city.configure(append="[late_fees]\nflat_fee = 10")
    bill = await city.billed(WS_CHARGE=1000)
    await city.advance("2026-07-20T00:00:00Z")
    assert await city.standing() == (1010, 0)
    await city.do("billCancel", id=bill["id"], reason="Never delivered")
    assert (await city.fetch())["totalAmount"] == "1000.00"


async def test_calendar_bills_can_be_switched_on_for_accounts_that_exist(city):
    await city.demand(WS_CHARGE=100)
    await city.configure(("due_days = 15", "due_days = 15\ncalendar_bills = true"))
    await city.advance("2026-08-01T00:00:00+05:30")
    found = await city.account("latestBill { monthYear totalAmount dueDate }")
    assert found["latestBill"] == {
        "monthYear": "07/2026",
        "totalAmount": "100.00",
        "dueDate": "2026-08-16",
    }


@given(st.lists(st.integers(1, 10**9), min_size=1, max_size=24), st.integers(0, 2400))
def test_interest_is_rounded_once_however_many_months_pass(cents, hundredths):
    # Each month a payment leaves the next of these open.
    unit, left = Decimal("0.01"), sorted(cents, reverse=True)
    terms, first = Terms(interest_percent=Decimal(hundredths) / 100), date(2026, 1, 10)
    history = History(lambda *_: terms, [Charge(first, left[0] * unit, 1, late_after=first)])
    for month, (before, after) in enumerate(pairwise([*left, 0])):
        history.receipts.append(
            Receipt(first + relativedelta(months=month, days=5), (before - after) * unit)
        )
    charged = sum(each.fees.total for each in accrue(history, date(2030, 1, 1), unit).assessments)
    assert charged == (sum(cents) * hundredths * 2 + 120_000) // 240_000 * unit
