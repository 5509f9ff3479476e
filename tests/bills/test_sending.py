"""What completion sets up: the due date, messages and routings."""

import pytest

from tests.support.api import demand_input, lines

ROUTINGS = "routings { name method address format copies status }"


@pytest.mark.parametrize(
    ("issued", "due"),
    [
        ("2026-07-01", "2026-07-31"),
        ("2026-07-02", "2026-08-03"),  # 1 August is a Saturday.
        ("2026-08-06", "2026-09-08"),  # Saturday, Sunday, then Labor Day.
        ("2027-06-04", "2027-07-06"),  # Independence Day is a Sunday, observed on the Monday.
    ],
)
async def test_the_due_date_moves_to_the_next_workday(county, issued, due):
    await county.advance(f"{issued}T23:30:00-05:00")
    await county.open()
    assert (await county.issue(1))["dueDate"] == due


async def test_the_bill_date_can_be_set_only_where_the_tenant_allows(county):
    await county.open()
    bill = await county.generate()
    assert await county.refused("billComplete", id=bill["id"], billDate="2026-06-15") == (
        "INVALID_INPUT",
        "billDate",
    )
    await county.configure(("[billing]", "[billing]\nbill_date_override = true"))
    assert (await county.complete(bill, billDate="2026-06-15"))["dueDate"] == "2026-07-15"


async def test_messages_come_from_the_account_its_type_the_obligation_and_the_rate(county):
    await county.configure(
        ("[messages]", '[messages]\nNOTE = { text = "%1", priority = 20 }'),
        ('[{ code = "PAY_ONLINE" }]', '[{ code = "PAY_ONLINE", ends_on = 2026-09-30 }]'),
    )
    await county.open()
    house = await county.house()
    for text, temporary, obligation in (
        ("always", False, None),
        ("once", True, None),
        ("item always", False, house["id"]),
        ("item once", True, house["id"]),
    ):
        input = {
            "code": "NOTE",
            "parameters": [text],
            "temporary": temporary,
            "obligation": obligation,
        }
        await county.do("standingMessageAdd", accountNumber="C1", **input)

    async def printed(bill):
        [item] = await county.items(bill, "messages { text }")
        both = (await county.bill(bill, "messages { text }"), item)
        return [[message["text"][:11] for message in part["messages"]] for part in both]

    bill = await county.issue()
    first = [["always", "once", "Quote your "], ["item always", "item once", "You may app"]]
    assert await printed(bill) == first
    await county.do("billReopen", id=bill["id"])
    assert await printed(await county.complete(bill)) == first
    await county.advance("2026-10-01T16:00:00Z")
    assert await printed(await county.issue()) == [["always"], ["item always", "You may app"]]


async def test_a_message_needs_its_parameters(county):
    await county.open()
    input = {"accountNumber": "C1", "code": "HOMESTEAD", "parameters": ["2026"]}
    assert await county.refused("standingMessageAdd", **input) == ("INVALID_INPUT", "parameters")


async def test_characteristics_are_kept_on_bills_and_lines(county):
    await county.open()
    case = [{"type": "CASE_NUMBER", "value": "26-114"}]
    await county.do(
        "demandCreate",
        **demand_input(FEE=1) | {"lines": [lines(FEE=1)[0] | {"characteristics": case}]},
    )
    bill = await county.issue()
    select = "characteristics { type value }"
    assert await county.items(bill, f"lines {{ {select} }}") == [
        {"lines": [{"characteristics": case}]}
    ]
    assert await county.do(
        "billSetCharacteristics", select, id=bill["id"], characteristics=case
    ) == {"characteristics": case}
    wrong = [{"type": "DEPARTMENT", "value": "Clerk"}]
    refusal = await county.refused("billSetCharacteristics", id=bill["id"], characteristics=wrong)
    assert refusal == ("INVALID_INPUT", "characteristics.0.type")


async def routings(county, bill):
    return [tuple(routing.values()) for routing in (await county.bill(bill, ROUTINGS))["routings"]]


async def test_each_recipient_gets_one_routing_with_the_address_of_the_season(county):
    winter = [{"starts": "11-01", "ends": "03-31", "address": "9 Beach Rd"}]
    await county.open(delivery={"method": "POST", "copies": 2, "seasonalAddresses": winter})
    for name, details in (
        ("Agent", {"email": "a@example.org", "delivery": {"method": "EMAIL", "format": "SUMMARY"}}),
        ("Lender", {"delivery": {"method": "FAX", "faxNumber": "555-0100"}}),
        ("Occupant", {"email": "o@example.org"}),
    ):
        await county.do("personAdd", accountNumber="C1", name=name, **details)
    assert await routings(county, await county.issue(1)) == [
        ("Taxpayer", "POST", "1 Main St", "DETAILED", 2, "PENDING"),
        ("Agent", "EMAIL", "a@example.org", "SUMMARY", 1, "PENDING"),
        ("Lender", "FAX", "555-0100", "DETAILED", 1, "PENDING"),
    ]
    await county.advance("2027-01-15T16:00:00Z")
    assert (await routings(county, await county.issue(1)))[0][2] == "9 Beach Rd"


@pytest.mark.parametrize(
    ("mutation", "change", "status"),
    [
        ("personRemove", {}, "DO_NOT_SEND"),
        ("personUpdate", {"delivery": None}, "DO_NOT_SEND"),
        ("personUpdate", {"delivery": {"method": "NONE"}}, "DO_NOT_SEND"),
        ("personUpdate", {"delivery": {"method": "POST", "copies": 2}}, "PENDING"),
    ],
)
async def test_an_unsent_bill_does_not_follow_a_person_who_has_left(
    county, mutation, change, status
):
    await county.open()
    agent = await county.do(
        "personAdd", accountNumber="C1", name="Agent", delivery={"method": "POST"}
    )
    bill = await county.issue(1)
    await county.do(mutation, id=agent["id"], **change)
    assert [routing[-1] for routing in await routings(county, bill)] == ["PENDING", status]


async def test_a_person_without_the_address_that_they_asked_for_stops_completion(county):
    await county.open()
    await county.do("personAdd", accountNumber="C1", name="Agent", delivery={"method": "EMAIL"})
    failed = await county.attempt("billComplete", id=(await county.generate())["id"])
    assert failed["userErrors"][0]["message"].startswith("Agent has no email address.")


async def test_an_intercepted_routing_waits_until_it_is_cleared(county):
    await county.open(intercept="The chief deputy")
    [routing] = (await county.bill(await county.issue(1), "routings { id status }"))["routings"]
    assert routing["status"] == "INTERCEPTED"
    cleared = await county.do(
        "routingUpdate", "status address", id=routing["id"], intercept=None, address="2 Elm"
    )
    assert cleared == {"status": "PENDING", "address": "2 Elm"}


async def test_a_final_bill_under_the_threshold_is_not_sent(county):
    await county.open()
    await county.demand(FEE="1.00")
    fees = await county.query('{ obligation(service: "FEES", consumerCode: "C1") { id } }')
    await county.do("obligationEnd", endsOn="2026-06-30", **fees)
    bill = await county.issue()
    assert (await routings(county, bill))[0][-1] == "PENDING"
    await county.pay("0.01")
    assert (await routings(county, bill))[0][-1] == "BELOW_THRESHOLD"
