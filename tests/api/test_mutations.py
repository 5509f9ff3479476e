"""What every mutation shares: idempotency keys and dry runs."""

from tests.support.api import MUTATIONS, demand_input, error_code

PAYMENT = {"accountNumber": "C1", "amount": "10", "method": "CASH"}


def test_every_mutation_takes_an_input_a_key_and_a_dry_run():
    assert {tuple(field.args) for field in MUTATIONS.values()} == {
        ("input", "idempotencyKey", "dryRun")
    }


async def test_the_same_key_and_input_replay_the_first_result(city):
    await city.billed(WS_CHARGE=100)
    first = await city.pay(10, key="k", metadata={"a": 1, "b": 2})
    assert await city.pay("10.00", key="k", metadata={"b": 2, "a": 1}) == first
    assert await city.standing() == (90, 0)


async def test_a_replay_repeats_the_warnings(city):
    await city.do("accountCreate", number="C1", name="New")
    first = await city.attempt("billFetch", accountNumber="C1", key="k")
    assert first["warnings"]
    assert await city.attempt("billFetch", accountNumber="C1", key="k") == first


async def test_another_input_or_mutation_under_the_key_is_a_conflict(city):
    await city.billed(WS_CHARGE=100)
    await city.pay(10, key="k")
    for name, input in (("paymentCreate", PAYMENT | {"amount": "11"}), ("billFetch", {})):
        [error] = (await city.attempt(name, key="k", **input))["userErrors"]
        assert (error["code"], error["field"]) == ("IDEMPOTENCY_CONFLICT", ["idempotencyKey"])
    assert await city.standing() == (90, 0)


async def test_a_refusal_or_a_dry_run_does_not_use_up_the_key(city):
    assert await city.refused("paymentCreate", key="k", **PAYMENT) == ("NOT_FOUND", "accountNumber")
    await city.billed(WS_CHARGE=100)
    await city.pay(10, key="k", dry_run=True)
    await city.pay(10, key="k")
    assert await city.standing() == (90, 0)


async def test_one_callers_key_never_replays_for_another(city):
    await city.billed(WS_CHARGE=100)
    clerk = await city.as_role("CLERK")
    assert (await city.pay(10, key="k"))["id"] != (await clerk.pay(10, key="k"))["id"]


async def test_a_secret_is_not_stored_for_replay(city, server):
    first = await city.attempt("apiKeyCreate", key="k", name="Bank", roles=["CLERK"])
    again = await city.attempt("apiKeyCreate", key="k", name="Bank", roles=["CLERK"])
    assert (again["apiId"], again["apiKey"]) == (first["apiId"], None)
    assert again["warnings"][0]["code"] == "SHOWN_ONCE"
    for table in ("api_key", "idempotency_record", "audit_event"):
        sql = f"select count(*) from {table} t where strpos(t::text, :secret) > 0"
        assert await server.database.value(sql, secret=first["apiKey"]) == 0


async def test_an_unusable_key_is_refused(city):
    for key in ("", "x" * 129, "a\0"):
        response = await city.send_mutation("paymentCreate", key=key, **PAYMENT)
        assert error_code(response) == "INVALID_INPUT"


async def test_a_dry_run_shows_nested_results_and_stores_nothing(city):
    await city.billed(WS_CHARGE=100)
    everything = """{
        payments { totalCount } ledgerEntries { totalCount } auditEvents { totalCount }
        bills { nodes { amountDue } } accounts { nodes { balance } }
    }"""
    before = await city.query(everything)
    select = "allocations { amount } bill { amountDue } account { balance payments { totalCount } }"
    assert await city.do("paymentCreate", select, dry_run=True, **PAYMENT) == {
        "allocations": [{"amount": "10.00"}],
        "bill": {"amountDue": "90.00"},
        "account": {"balance": "90.00", "payments": {"totalCount": 1}},
    }
    assert await city.query(everything) == before


async def test_a_dry_run_is_gone_before_the_next_mutation_of_the_request(city):
    await city.billed(WS_CHARGE=100)
    data = await city.query(
        """mutation ($pay: PaymentCreateInput!) {
            a: paymentCreate(input: $pay, dryRun: true) { ...Left }
            b: paymentCreate(input: $pay) { ...Left }
            c: paymentCreate(input: $pay, dryRun: true) { ...Left }
        }
        fragment Left on PaymentPayload { payment { account { balance } } }""",
        pay=PAYMENT,
    )
    assert [data[n]["payment"]["account"]["balance"] for n in "abc"] == ["90.00", "90.00", "80.00"]
    assert await city.standing() == (90, 0)


async def test_a_dry_run_opens_no_account_moves_no_clock_and_makes_no_key(city):
    await city.do("demandCreate", dry_run=True, **demand_input(WS_CHARGE=1))
    assert await city.account("id") is None
    await city.do("clockAdvance", dry_run=True, to="2030-01-01T00:00:00Z")
    assert await city.query("{ viewer { tenant { today } } }") == {
        "tenant": {"today": "2026-07-01"}
    }
    await city.do("apiKeyCreate", dry_run=True, name="Ghost", roles=["ADMIN"])
    assert await city.query("{ apiKeys { totalCount } }") == {"totalCount": 1}


async def test_a_forbidden_mutation_does_not_erase_the_result_before_it(city):
    await city.billed(WS_CHARGE=100)
    customer = await city.as_role("CUSTOMER", accounts=["C1"])
    response = await customer.send(
        """mutation ($pay: PaymentCreateInput!) {
            paymentCreate(input: $pay) { payment { amount } }
            accountCreate(input: {number: "X", name: "X"}) { account { id } }
        }""",
        pay=PAYMENT,
    )
    assert response["data"] == {
        "paymentCreate": {"payment": {"amount": "10.00"}},
        "accountCreate": None,
    }
    assert error_code(response) == "FORBIDDEN"
