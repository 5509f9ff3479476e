import pytest

from tests.support.api import MAY, demand_input

DETAILS = "id name accountType email mailingAddress"


async def test_an_update_keeps_what_is_left_out_and_clears_what_is_null(city):
    account = await city.do(
        "accountCreate",
        DETAILS,
        number="A",
        name="Old",
        email="a@example.org",
        mailingAddress="1\n2",
    )
    assert account["accountType"] == "CONSUMER"
    updated = await city.do("accountUpdate", DETAILS, id=account["id"], name="New", email=None)
    assert updated == account | {"name": "New", "email": None}


@pytest.mark.parametrize(
    ("change", "refusal"),
    [
        ({"number": "TAKEN"}, ("DUPLICATE", "number")),
        ({"accountType": "ALIEN"}, ("INVALID_INPUT", "accountType")),
        ({"email": "a@example.org\nBcc: b@example.org"}, ("INVALID_INPUT", "email")),
        ({"email": "nobody"}, ("INVALID_INPUT", "email")),
        ({"mobileNumber": "call me"}, ("INVALID_INPUT", "mobileNumber")),
        ({"name": ""}, ("INVALID_INPUT", "name")),
    ],
)
async def test_a_bad_account_is_refused_by_field(city, change, refusal):
    await city.do("accountCreate", number="TAKEN", name="First")
    assert await city.refused("accountCreate", **{"number": "A", "name": "A"} | change) == refusal


async def test_an_inactive_account_takes_payments_but_no_new_charges(city):
    await city.billed(WS_CHARGE=100)
    account = await city.account("id")
    payload = await city.attempt("accountDeactivate", **account)
    assert payload["warnings"][0]["code"] == "BALANCE_REMAINS"
    may = demand_input(period=MAY, WS_CHARGE=1)
    assert await city.refused("demandCreate", **may) == ("INVALID_STATE", "consumerCode")
    sewerage = {"accountNumber": "C1", "service": "SW", "consumerCode": "S"}
    assert await city.refused("obligationCreate", **sewerage) == ("INVALID_STATE", "accountNumber")
    await city.pay(100)
    await city.do("accountReactivate", **account)
    await city.do("demandCreate", **may)


async def test_one_bill_covers_all_the_obligations_of_an_account(city):
    await city.do("accountCreate", number="HOME", name="Home")
    for service in ("WS", "PT"):
        await city.do("obligationCreate", accountNumber="HOME", service=service, consumerCode="C1")
    again = {"accountNumber": "HOME", "service": "WS", "consumerCode": "C1"}
    assert await city.refused("obligationCreate", **again) == ("DUPLICATE", "consumerCode")
    await city.demand(WS_CHARGE=100)
    await city.demand(PT_TAX=7)
    bill = await city.do("billFetch", service="PT", consumerCode="C1")
    assert (bill["totalAmount"], bill["number"]) == ("107.00", "BILL-ALL-2026-27-000001")


async def test_no_demand_starts_after_its_obligation_ends(city):
    await city.demand(WS_CHARGE=1)
    obligation = await city.query('{ obligation(service: "WS", consumerCode: "C1") { id } }')
    refusal = await city.refused("obligationEnd", endsOn="2026-03-01", **obligation)
    assert refusal == ("INVALID_INPUT", "endsOn")
    await city.do("obligationEnd", endsOn="2026-04-30", **obligation)
    refusal = await city.refused("demandCreate", **demand_input(period=MAY, WS_CHARGE=1))
    assert refusal == ("INVALID_STATE", "periodFrom")


async def test_people_are_added_changed_and_removed(city):
    await city.do("accountCreate", number="C1", name="Home")
    owner = await city.do("personAdd", accountNumber="C1", name="The owner")
    lender = await city.do("personAdd", accountNumber="C1", name="The lender", relationship="AGENT")
    await city.do("personUpdate", id=lender["id"], email="escrow@example.org")
    assert await city.do("personRemove", "people { name relationship email }", id=owner["id"]) == {
        "people": [{"name": "The lender", "relationship": "AGENT", "email": "escrow@example.org"}]
    }
