"""The right answer to each kind of bad input that the walks and the limits script have met."""

import base64
import json
from decimal import Decimal

import pytest

from billing.config.document import read_config
from duebook.presets import preset
from tests.support import uploads
from tests.support.api import error_code

LONG_NUMBERS = ["1e999999999", "0e-999999999", "1." + "0" * 20_000]
TOO_LONG = "A number has at most 80 characters, and 3 digits of exponent"


async def mistake(api, old, new):
    document = await api.document()
    assert old in document
    payload = await api.attempt("configurationApply", document=document.replace(old, new, 1))
    error = payload["userErrors"][0]
    assert error["code"] == "INVALID_CONFIGURATION"
    return error["message"]


@pytest.mark.parametrize("number", LONG_NUMBERS, ids=lambda number: number[:12])
async def test_a_number_too_long_to_work_on_is_refused_by_every_reader(county, number):
    headers = county.headers | {"Content-Type": "application/json"}
    for path in ("/graphql", "/billing-service/demand/_create", "/oauth/token"):
        if len(number) < 8000 or path != "/oauth/token":
            response = await county.http.post(path, content=f'{{"a": {number}}}', headers=headers)
            assert (response.status_code, TOO_LONG in response.text) == (400, True)
    literal = await county.send(f"{{ payments(filter: {{amountTo: {number}}}) {{ totalCount }} }}")
    assert TOO_LONG in literal["errors"][0]["message"]
    assert TOO_LONG in await mistake(county, "due_days = 30", f"due_days = {number}")
    assert TOO_LONG in await mistake(county, "price = 0.25", f'price = "{number}"')
    rows = f'{{"number": "A", "name": "A"}}\n{{"number": "B", "name": {number}}}'
    error = (await uploads.upload(county, rows, "accounts", dry_run=True))["errors"][0]
    assert (error["row"], TOO_LONG in error["message"]) == (2, True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[ledger]", "[ledger]\n" + "a." * 16 + "a = 1", "joins more than 16 names with dots"),
        ("[ledger]", "[" + "\"a\" . 'b' . " * 8 + "c]", "joins more than 16 names with dots"),
        ('"USD"', "0x" + "f" * 5000, "has a number of more than 80 characters"),
        ("[ledger]", '[ledger]\ncash = "CASH\\u0000"', "ledger.cash: "),
        ("[ledger]", '[ledger]\ncash = "\\u0001CASH"', "ledger.cash: "),
        ("order = 1,", "order = 2147483648,", "SALES_TAX.order: Input should be less than"),
        ("starts_on = 2000-01-01", "starts_on = 0001-01-01", "starts_on: The year must be from"),
        ("starts_on = 2000-01-01", "starts_on = 0", "starts_on: Give a date"),
    ],
    ids=lambda text: text[:24],
)
async def test_a_configuration_that_could_not_be_used_is_refused_with_its_place(
    county, old, new, message
):
    assert message in await mistake(county, old, new)


def test_dots_and_exponents_within_the_limits_are_still_read():
    address = ".".join("abcdefghijklmnop")
    document = preset("county").replace("price = 0.25", "price = 25e-2")
    config = read_config(document.replace("County Treasurer", address))
    assert config.name == address
    assert config.rates["FEES"].versions[0].components[0].price == Decimal("0.25")


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ('{"\\ud800": 1}', "lone surrogate"),
        ('{"a": 18446744073709551616}', "would lose digits"),
        ('{"a":' * 300 + "1" + "}" * 300, "at most 16 levels"),
    ],
    ids=["surrogate", "huge", "deep"],
)
async def test_metadata_that_cannot_be_stored_fails_its_row_and_no_other(city, cell, cause):
    quoted = cell.replace('"', '""')
    rows = uploads.table("A,Good,", f'B,Bad,"{quoted}"', header="number,name,metadata")
    report = await uploads.upload(city, rows, "accounts")
    assert uploads.counts(report) == {"applied": 1, "failed": 1}
    assert uploads.places(report) == [(3, "metadata")]
    assert cause in report["errors"][0]["message"]


async def test_a_whole_number_in_a_document_is_bounded_like_any_other(city):
    response = await city.send(f"{{ bills(first: {'9' * 5000}) {{ totalCount }} }}")
    assert response["errors"][0]["message"] == f"{TOO_LONG}."


async def test_a_cursor_with_a_number_too_long_is_not_a_cursor(city):
    cursor = base64.urlsafe_b64encode(json.dumps(["payment", "amount", "0e999999", 1]).encode())
    query = "query ($c: String) { payments(orderBy: LARGEST_FIRST, after: $c) { nodes { id } } }"
    assert error_code(await city.send(query, c=cursor.decode())) == "INVALID_INPUT"


@pytest.mark.parametrize("query", ["{}", "{ viewer {} }"])
async def test_an_empty_selection_is_refused(city, query):
    [error] = (await city.send(query))["errors"]
    assert error["message"] == "Select at least one field between the braces."


async def test_an_unsent_variable_is_absent_from_a_json_object_and_null_in_a_list(city):
    made = await city.query(
        """mutation ($sent: Int, $unsent: Int) { accountCreate(input: {
            number: "A", name: "A", metadata: {a: $sent, b: $unsent, c: [$unsent]}
        }) { account { metadata } } }""",
        sent=1,
    )
    assert made["account"]["metadata"] == {"a": 1, "c": [None]}


async def test_aliases_cannot_multiply_a_large_variable(city):
    async def ask(uses, length):
        fields = " ".join(f"a{n}: account(number: $n) {{ id }}" for n in range(uses))
        return await city.send(f"query ($n: String!) {{ {fields} }}", n="x" * length)

    assert "errors" not in await ask(2, 900_000)
    assert "errors" not in await ask(100, 100)
    assert error_code(await ask(3, 900_000)) == "QUERY_TOO_COMPLEX"


async def test_aliases_cannot_multiply_the_schema(city):
    def query(times):
        return "{" + " ".join(f"a{n}: __schema {{ types {{ name }} }}" for n in range(times)) + "}"

    assert "errors" not in await city.send(query(4))
    assert error_code(await city.send(query(5))) == "QUERY_TOO_COMPLEX"


async def test_an_error_in_a_long_document_has_a_path_and_no_location(city):
    query = "{ bills(first: 501) { totalCount } }"
    [near] = (await city.send("\n" * 499 + query))["errors"]
    [far] = (await city.send("\n" * 500 + query))["errors"]
    assert near["locations"] == [{"line": 500, "column": 3}]
    assert (far["path"], far["message"], "locations" in far) == (["bills"], near["message"], False)


async def test_an_absent_asset_is_an_error_like_any_other(server):
    response = await server.http.get("/graphiql/absent.js")
    assert (response.status_code, response.json()["code"]) == (404, "NOT_FOUND")
