import pytest

from tests.support.api import APRIL, MAY, by_head, demand_input, lines, summary

PLACE = "obligation { consumerCode service { code } account { number } }"


async def test_a_demand_is_not_in_the_balance_until_it_is_billed(city):
    demand = await city.demand(WS_CHARGE="120.50")
    assert (demand["status"], demand["amount"]) == ("UNBILLED", "120.50")
    assert await city.standing() == (0, 0)
    await city.fetch()
    assert await city.standing() == (120.5, 0)


async def test_one_consumer_code_under_two_services_is_two_accounts(city):
    water = await city.do("demandCreate", PLACE, **demand_input(WS_CHARGE=100))
    tax = await city.do("demandCreate", PLACE, **demand_input(PT_TAX=7))
    assert water["obligation"]["account"]["number"] == "C1"
    assert tax["obligation"]["account"]["number"] == "C1/PT"
    assert (await city.do("billFetch", service="PT", consumerCode="C1"))["totalAmount"] == "7.00"


async def test_a_new_consumer_never_lands_on_a_strangers_account(city):
    for number in ("C1", "C1/WS", "C1/2"):
        await city.do("accountCreate", number=number, name="Somebody else")
    demand = await city.do("demandCreate", PLACE, **demand_input(WS_CHARGE=100))
    assert demand["obligation"]["account"]["number"] == "C1/3"


async def test_a_tenant_may_require_the_obligation_to_exist(city):
    await city.configure(("open_on_demand = true", "open_on_demand = false"))
    refusal = await city.refused("demandCreate", **demand_input(WS_CHARGE=1))
    assert refusal == ("NOT_FOUND", "consumerCode")


@pytest.mark.parametrize(
    ("change", "code", "field"),
    [
        ({"service": "GAS"}, "UNKNOWN_SERVICE", "service"),
        ({"lines": lines(WS_CHARGE=1, PT_TAX=1)}, "UNKNOWN_TAX_HEAD", "lines.1.taxHead"),
        ({"lines": lines(REFUND=1)}, "UNKNOWN_TAX_HEAD", "lines.0.taxHead"),
        ({"lines": []}, "INVALID_INPUT", "lines"),
        ({"lines": lines(WS_CHARGE=1) * 201}, "INVALID_INPUT", "lines"),
        ({"lines": lines(WS_CHARGE="10.005")}, "INVALID_INPUT", "lines.0.amount"),
        ({"lines": lines(WS_CHARGE=10**15)}, "INVALID_INPUT", "lines.0.amount"),
        ({"periodTo": "2026-03-31"}, "INVALID_INPUT", "periodTo"),
        ({"periodTo": "2027-04-01"}, "OUTSIDE_TAX_PERIOD", "periodTo"),
        ({"periodTo": "9999-12-31"}, "INVALID_INPUT", "periodTo"),
        ({"consumerCode": "  "}, "INVALID_INPUT", "consumerCode"),
        ({"consumerCode": "a\0b"}, "INVALID_INPUT", "consumerCode"),
        ({"consumerCode": "x" * 129}, "INVALID_INPUT", "consumerCode"),
        ({"metadata": {"a": "\0"}}, "INVALID_INPUT", "metadata"),
        ({"metadata": {"a": 2**70}}, "INVALID_INPUT", "metadata"),
        ({"metadata": {"a": "x" * 20_000}}, "INVALID_INPUT", "metadata"),
        ({"metadata": [1]}, "INVALID_INPUT", "metadata"),
    ],
)
async def test_a_bad_demand_is_refused_by_field_and_opens_no_account(city, change, code, field):
    assert await city.refused("demandCreate", **demand_input(WS_CHARGE=1) | change) == (code, field)
    assert await city.account("id") is None


async def test_listed_periods_leave_gaps_that_take_no_demand(city):
    period = "periods = [{ starts_on = 2026-05-01, ends_on = 2026-05-31 }]"
    await city.configure(('tax_year_starts = "04-01"', period))
    refusal = await city.refused("demandCreate", **demand_input(WS_CHARGE=1))
    assert refusal == ("OUTSIDE_TAX_PERIOD", "periodFrom")
    assert (await city.demand(period=MAY, WS_CHARGE=1))["amount"] == "1.00"


async def test_a_period_takes_one_live_demand_unless_the_service_says_otherwise(city):
    first = await city.demand(WS_CHARGE=1)
    refusal = await city.refused("demandCreate", **demand_input(WS_CHARGE=2))
    assert refusal == ("DUPLICATE", "periodFrom")
    await city.do("demandCancel", id=first["id"], reason="Wrong")
    await city.demand(WS_CHARGE=2)

    await city.demand("C2", COUNTER_FEE=1)
    assert (await city.billed("C2", COUNTER_FEE=1))["totalAmount"] == "2.00"


async def test_many_demands_are_raised_together_or_not_at_all(city):
    good = [demand_input("C1", WS_CHARGE=1), demand_input("C2", WS_CHARGE=2)]
    refusal = await city.refused("demandCreateMany", demands=[*good, good[0]])
    assert refusal == ("DUPLICATE", "demands.2.periodFrom")
    assert await city.account("id") is None
    made = await city.do("demandCreateMany", demands=good)
    assert [demand["amount"] for demand in made] == ["1.00", "2.00"]


async def test_metadata_comes_back_as_it_was_sent(city):
    metadata = {"meter": {"read": 1042.5, "by": "'; drop table demand; --"}, "tags": [1, None, "é"]}
    input = demand_input(WS_CHARGE=1) | {"metadata": metadata}
    demand = await city.do("demandCreate", "id metadata", **input)
    assert demand["metadata"] == metadata
    kept = await city.do("demandUpdate", "metadata", id=demand["id"], description="April")
    assert kept["metadata"] == metadata
    cleared = await city.do("demandUpdate", "metadata", id=demand["id"], metadata=None)
    assert cleared["metadata"] is None


async def test_updating_an_unbilled_demand_just_changes_it(city):
    demand = await city.demand(WS_CHARGE=100, WS_WATER_CESS=5)
    new = lines(WS_CHARGE=80, WS_TIME_PENALTY=3)
    updated = await city.do("demandUpdate", id=demand["id"], lines=new)
    assert [line["amount"] for line in updated["lines"]] == ["80.00", "5.00", "3.00"]
    bill = await city.fetch()
    assert (summary(bill), bill["revisions"]) == ([0, 0, 0, 0, 88, 88], [])


async def test_updating_a_billed_demand_adds_a_line_and_revises_the_latest_bill(city):
    demand = await city.demand(WS_CHARGE=100)
    bill = await city.fetch()
    updated = await city.do(
        "demandUpdate", id=demand["id"], lines=lines(WS_CHARGE=130), publicComments="Read again"
    )
    assert [(line["kind"], line["amount"]) for line in updated["lines"]] == [
        ("CHARGE", "100.00"),
        ("REVISION", "30.00"),
    ]
    revised = await city.bill(bill)
    assert (revised["originalAmount"], revised["totalAmount"]) == ("100.00", "130.00")
    assert (revised["totalAmountChanged"], revised["amountDue"]) == (True, "130.00")
    assert revised["revisions"] == [
        {
            "amount": "30.00",
            "amountType": "CURRENT",
            "adjustmentType": "INCREASE",
            "publicComments": "Read again",
        }
    ]
    assert (revised["summary"], revised["dues"]) == (bill["summary"], bill["dues"])
    assert summary(await city.fetch()) == [100, 0, 30, 0, 0, 130]


async def test_lowering_an_arrear_revises_the_previous_amount_and_lowers_both_bills(city):
    april = await city.demand(WS_CHARGE=100)
    first = await city.fetch()
    second = await city.billed(period=MAY, WS_CHARGE=50)
    await city.do("demandUpdate", id=april["id"], lines=lines(WS_CHARGE=60))
    first, second = await city.bill(first), await city.bill(second)
    assert (first["totalAmount"], first["amountDue"]) == ("100.00", "60.00")
    assert (second["previousAmount"], second["amountDue"]) == ("60.00", "110.00")
    assert second["revisions"][0]["amountType"] == "PREVIOUS"


async def test_lowering_a_paid_demand_leaves_credit(city):
    demand = await city.demand(PT_TAX=100)
    await city.fetch()
    await city.pay(100)
    updated = await city.do("demandUpdate", id=demand["id"], lines=lines(PT_TAX=70))
    assert (updated["status"], updated["collectedAmount"]) == ("PAID", "70.00")
    assert await city.standing() == (-30, 30)


async def test_an_update_names_each_head_once(city):
    demand = await city.demand(WS_CHARGE=100)
    refusal = await city.refused("demandUpdate", id=demand["id"], lines=lines(WS_CHARGE=1) * 2)
    assert refusal == ("INVALID_INPUT", "lines.1.taxHead")


async def test_cancelling_a_billed_demand_reverses_it_and_frees_what_it_collected(city):
    demand = await city.demand(WS_CHARGE=100)
    await city.fetch()
    await city.pay(60)
    cancelled = await city.do("demandCancel", id=demand["id"], reason="Not their meter")
    assert (cancelled["status"], cancelled["collectedAmount"]) == ("CANCELLED", "0.00")
    assert await city.standing() == (-60, 60)
    assert summary(await city.billed(period=MAY, WS_CHARGE=90)) == [100, -60, 0, -100, 90, 30]
    assert await city.refused("demandCancel", id=demand["id"], reason="x") == (
        "INVALID_STATE",
        "id",
    )
    assert await city.refused("demandUpdate", id=demand["id"]) == ("INVALID_STATE", "id")


async def test_cancelling_a_rebate_takes_back_what_the_rebate_paid(city):
    charge = await city.demand(period=APRIL, WS_CHARGE=350)
    rebate = await city.demand(period=MAY, WS_TIME_ADHOC_REBATE=-250)
    bill = await city.fetch()
    await city.pay(100)
    await city.do("demandCancel", id=rebate["id"], reason="Not eligible")
    assert (await city.node(charge["id"], "Demand"))["collectedAmount"] == "100.00"
    assert await city.standing() == (250, 0)
    assert (await city.bill(bill))["amountDue"] == "100.00"  # It never asked for more.


@pytest.mark.parametrize(
    ("charge", "round_off"), [("100.50", "0.50"), ("100.49", "-0.49"), ("100.00", None)]
)
async def test_round_off_is_half_up_on_a_line_of_its_own(city, charge, round_off):
    await city.configure(("# round_off = true", "round_off = true"))
    demand = await city.demand(WS_CHARGE=charge)
    found = [line["amount"] for line in demand["lines"] if line["taxHead"]["code"] == "ROUND_OFF"]
    assert found == ([round_off] if round_off else [])


async def test_reassessment_corrects_the_round_off_with_a_further_line(city):
    await city.configure(("# round_off = true", "round_off = true"))
    demand = await city.demand(WS_CHARGE="99.90")
    unbilled = await city.do("demandUpdate", id=demand["id"], lines=lines(WS_CHARGE="100.60"))
    assert [line["amount"] for line in unbilled["lines"]] == ["100.60", "0.40"]
    bill = await city.fetch()
    # 110.20 rounds to 110, so the 0.40 added before must become -0.20.
    billed = await city.do("demandUpdate", id=demand["id"], lines=lines(WS_CHARGE="110.20"))
    assert [line["amount"] for line in billed["lines"]] == ["100.60", "0.40", "9.60", "-0.60"]
    assert (await city.bill(bill))["totalAmount"] == "110.00"


async def test_fifteen_whole_digits_stay_exact(city):
    await city.billed(WS_CHARGE="999999999999999.99", WS_WATER_CESS="0.02")
    payment = await city.pay("999999999999999.98")
    assert [a["amount"] for a in payment["allocations"]] == ["999999999999999.98"]
    assert (await city.account("balance"))["balance"] == "0.03"
    assert set(by_head((await city.fetch())["dues"])) == {"WS_CHARGE", "WS_WATER_CESS"}
