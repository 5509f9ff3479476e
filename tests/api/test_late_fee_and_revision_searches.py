"""The `lateFees` and `revisions` searches."""

from decimal import Decimal
from string import Template

import pytest

AMOUNT = {"lateFees": "lateFeeAmount", "revisions": "amount"}
POLICY = "[late_fees]\nflat_fee = 10\ninterest = [{ starts_on = 2020-01-01, percent = 12 }]"


async def revise(api, bill, amount, direction, part):
    await api.do(
        "billRevise", id=bill["id"], amount=amount, adjustmentType=direction, amountType=part
    )


async def find(api, search, arguments="first: 50"):
    """The amounts found, and their page."""
    page = await api.query(f"""{{ {search}({arguments}) {{
        nodes {{ amount: {AMOUNT[search]} }} totalCount pageInfo {{ endCursor }}
        warnings {{ code field }} }} }}""")
    return [Decimal(row["amount"]) for row in page["nodes"]], page


@pytest.fixture(scope="module")
async def town(server):
    """C1 owes 100 for water and C2 owes 300 for sewerage, both due on 16 July.

    Each month begun costs 10 and 1%. So on 17 July C1's bill lists 11 and C2's lists 13, and on
    17 August C1's next bill lists 22. C2's bill is revised by +7 in July. C1's is revised in August
    by +5, and by -2 on its fees, which leaves 20 of them.
    """
    api = await server.tenant()
    await api.configure(append=POLICY)
    bills = {"overdue": await api.billed(WS_CHARGE=100)}
    await api.billed("C2", SW_CHARGE=300)
    await api.advance("2026-07-17T10:00:00+05:30")
    bills |= {"july": await api.fetch(), "neighbours": await api.fetch("C2")}
    await revise(api, bills["neighbours"], "7", "INCREASE", "TOTAL")
    await api.advance("2026-08-17T10:00:00+05:30")
    bills["august"] = await api.fetch()
    await revise(api, bills["august"], "5", "INCREASE", "TOTAL")
    await revise(api, bills["august"], "2", "DECREASE", "LATE_FEE")
    return api, {name: bill["id"] for name, bill in bills.items()}


@pytest.mark.parametrize(
    ("search", "filter", "amounts"),
    [
        ("lateFees", "", [20, 13, 11]),
        ("lateFees", 'accountNumber: "C1"', [20, 11]),
        ("lateFees", 'service: "SW"', [13]),
        ("lateFees", 'service: "WS", consumerCode: "C1"', [20, 11]),
        ("lateFees", 'bill: "$july"', [11]),
        ("lateFees", 'overdueBill: "$overdue"', [20, 11]),
        ("lateFees", "status: ACTIVE", [20, 13, 11]),
        ("lateFees", "status: INACTIVE", []),
        ("lateFees", 'amountFrom: "13"', [20, 13]),
        ("lateFees", 'amountTo: "13"', [13, 11]),
        ("lateFees", 'createdFrom: "2026-08-17T10:00:00+05:30"', [20]),
        ("lateFees", 'createdTo: "2026-07-17T10:00:00+05:30"', [13, 11]),
        ("revisions", "", [2, 5, 7]),
        ("revisions", 'accountNumber: "C1"', [2, 5]),
        ("revisions", 'service: "SW"', [7]),
        ("revisions", 'consumerCode: "C2"', [7]),
        ("revisions", 'bill: "$august"', [2, 5]),
        ("revisions", "adjustmentType: INCREASE", [5, 7]),
        ("revisions", 'accountNumber: "C2", adjustmentType: DECREASE', []),
        ("revisions", "amountType: LATE_FEE", [2]),
        ("revisions", 'amountFrom: "5"', [5, 7]),
        ("revisions", 'amountTo: "5"', [2, 5]),
        ("revisions", 'createdFrom: "2026-08-17T10:00:00+05:30"', [2, 5]),
        ("revisions", 'createdTo: "2026-07-17T10:00:00+05:30"', [7]),
    ],
)
async def test_filters_narrow_the_result(town, search, filter, amounts):
    api, bills = town
    found, page = await find(api, search, f"filter: {{{Template(filter).substitute(bills)}}}")
    assert (found, page["totalCount"], page["warnings"]) == (amounts, len(amounts), [])


@pytest.mark.parametrize(
    ("search", "order", "amounts"),
    [
        ("lateFees", "NEWEST_FIRST", [20, 13, 11]),
        ("lateFees", "OLDEST_FIRST", [11, 13, 20]),
        ("lateFees", "LARGEST_FIRST", [20, 13, 11]),
        ("revisions", "NEWEST_FIRST", [2, 5, 7]),
        ("revisions", "OLDEST_FIRST", [7, 5, 2]),
        ("revisions", "LARGEST_FIRST", [7, 5, 2]),
    ],
)
async def test_cursors_and_page_numbers_give_the_same_pages(town, search, order, amounts):
    api, _ = town
    two = f"orderBy: {order}, first: 2"
    first, page = await find(api, search, two)
    following, _ = await find(api, search, f'{two}, after: "{page["pageInfo"]["endCursor"]}"')
    second, _ = await find(api, search, f"{two}, pageNumber: 2")
    assert (first, following, second) == (amounts[:2], amounts[2:], amounts[2:])


@pytest.mark.parametrize("search", AMOUNT)
@pytest.mark.parametrize(
    ("filter", "code", "field"),
    [
        ('accountNumber: "C9"', "NOT_FOUND", "accountNumber"),
        ('service: "GAS"', "INVALID_FILTER", "service"),
        ('amountFrom: "2", amountTo: "1"', "INVALID_FILTER", "amountTo"),
        ('amountFrom: "1.005"', "INVALID_FILTER", "amountFrom"),
    ],
)
async def test_a_mistaken_filter_matches_nothing_and_warns(town, search, filter, code, field):
    found, page = await find(town[0], search, f"filter: {{{filter}}}")
    assert (found, page["warnings"]) == ([], [{"code": code, "field": field}])


async def test_a_revision_from_before_its_bill_was_reopened_is_left_out(city):
    bill = await city.billed(WS_CHARGE=100)
    await revise(city, bill, "5", "INCREASE", "TOTAL")
    await city.do("billReopen", id=bill["id"])
    await city.do("billComplete", id=bill["id"])
    await revise(city, bill, "3", "INCREASE", "TOTAL")
    found, page = await find(city, "revisions")
    assert (found, page["totalCount"]) == ([3], 1)


async def test_a_customer_sees_no_fee_of_a_bill_that_is_reopened(tenant):
    api = await tenant()
    await api.configure(append=POLICY)
    overdue = await api.billed(WS_CHARGE=100)
    await api.advance("2026-07-17T10:00:00+05:30")
    listing = await api.fetch()
    customer, clerk = await api.as_role("CUSTOMER", accounts=["C1"]), await api.as_role("CLERK")
    assert (await find(customer, "lateFees"))[0] == [11]
    await clerk.do("billCancel", id=listing["id"], reason="Sent twice")
    await clerk.do("billReopen", id=overdue["id"])
    assert (await find(customer, "lateFees"))[0] == []
    assert await customer.bill(listing, "lateFees { overdueBill { id } }") == {"lateFees": []}
