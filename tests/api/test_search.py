import base64
import re

import pytest
from graphql import get_named_type

from resolvers.schema import schema
from tests.support.api import APRIL, MAY, demand_input, error_code

PAGE = """
    nodes { number } totalCount totalPages currentPageNumber
    pageInfo { hasNextPage hasPreviousPage startCursor endCursor }
    searchedParameters { field value } warnings { code field value }
"""
SEARCHES = {
    name: field
    for name, field in schema._schema.query_type.fields.items()
    if "orderBy" in field.args
}


@pytest.fixture(scope="module")
async def town(server):
    """Accounts A0 to A6. Each has two bills; the odd ones paid."""
    api = await server.tenant()
    for n in range(7):
        number = f"A{n}"
        await api.do("accountCreate", number=number, name=f"{'Same' if n < 5 else '100%'} name")
        service = "PT" if n == 6 else "WS"
        await api.do(
            "obligationCreate",
            accountNumber=number,
            service=service,
            consumerCode=number,
            startsOn=APRIL[0],
        )
        for period in (APRIL, MAY):
            await api.billed(number, period, **{"PT_TAX" if n == 6 else "WS_CHARGE": 10 + n // 2})
        if n % 2:
            await api.pay(2 * (10 + n // 2), number, "CARD", reference=f"R{n}")
    return api


async def accounts(api, arguments):
    page = await api.query(f"{{ accounts({arguments}) {{ {PAGE} }} }}")
    return "".join(node["number"][1] for node in page["nodes"]), page


@pytest.mark.parametrize(
    ("name", "order"),
    [(n, o) for n, f in SEARCHES.items() for o in get_named_type(f.args["orderBy"].type).values],
)
@pytest.mark.heavy
async def test_cursors_walk_every_row_once_in_either_direction(town, name, order):
    query = f"""query ($first: Int, $after: String, $last: Int, $before: String) {{
        {name}(orderBy: {order}, first: $first, after: $after, last: $last, before: $before) {{
            edges {{ cursor }} pageInfo {{ hasNextPage hasPreviousPage startCursor endCursor }}
        }} }}"""
    everything = (await town.query(query, first=500))["edges"]
    size = len(everything) // 4 + 1

    forwards, info = [], {"hasNextPage": True, "endCursor": None}
    while info["hasNextPage"]:
        page = await town.query(query, first=size, after=info["endCursor"])
        forwards, info = forwards + page["edges"], page["pageInfo"]
    backwards, info = [], {"hasPreviousPage": True, "startCursor": None}
    while info["hasPreviousPage"]:
        page = await town.query(query, last=size, before=info["startCursor"])
        backwards, info = page["edges"] + backwards, page["pageInfo"]
    assert forwards == backwards == everything


async def test_ties_in_the_order_are_broken_by_age(town):
    assert (await accounts(town, "orderBy: NAME"))[0] == "5601234"
    assert (await accounts(town, "first: 3"))[0] == "654"


async def test_a_page_number_gives_that_page_and_the_totals(town):
    found, page = await accounts(town, "orderBy: NUMBER, first: 3, pageNumber: 3")
    assert (found, page["totalCount"], page["totalPages"], page["currentPageNumber"]) == (
        "6",
        7,
        3,
        3,
    )
    assert (page["pageInfo"]["hasPreviousPage"], page["pageInfo"]["hasNextPage"]) == (True, False)


@pytest.mark.parametrize("number", [0, -1, 4, 2**31 - 1])
async def test_a_page_number_out_of_range_warns_and_gives_the_first(town, number):
    found, page = await accounts(town, f"orderBy: NUMBER, first: 3, pageNumber: {number}")
    assert (found, page["currentPageNumber"]) == ("012", 1)
    assert page["warnings"] == [
        {"code": "PAGE_OUT_OF_RANGE", "field": "pageNumber", "value": str(number)}
    ]


@pytest.mark.parametrize(
    ("search", "count"),
    [
        ('accounts(filter: {name: "sAME"})', 5),
        ('accounts(filter: {name: "%"})', 2),
        ('accounts(filter: {service: "PT"})', 1),
        ('accounts(filter: {consumerCode: "A6", service: "WS"})', 0),
        ("accounts(filter: {status: INACTIVE})", 0),
        ('demands(filter: {service: "WS", periodFrom: "2026-05-01"})', 6),
        ('demands(filter: {consumerCode: "A1", status: PAID})', 2),
        ('demands(filter: {accountNumber: "A2", periodTo: "2026-04-30"})', 1),
        ("bills(filter: {status: UNPAID})", 4),
        ('bills(filter: {service: "WS", status: READY_FOR_PAYMENT})', 3),
        ('bills(filter: {number: "BILL-PT-2026-27-000014"})', 1),
        ('bills(filter: {dueFrom: "2026-07-17"})', 0),
        ("bills(filter: {totalAmountChanged: false})", 14),
        ('payments(filter: {amountFrom: "22", method: CARD})', 2),
        ('payments(filter: {reference: "R3"})', 1),
        ("ledgerEntries(filter: {kind: PAYMENT})", 3),
        ('ledgerEntries(filter: {distributionCode: "PROPERTY_TAX"})', 2),
        ('auditEvents(filter: {action: "bill.completed", accountNumber: "A0"})', 2),
    ],
)
async def test_filters_narrow_the_result(town, search, count):
    page = await town.query(f"{{ {search} {{ totalCount nodes {{ id }} warnings {{ code }} }} }}")
    assert (page["totalCount"], len(page["nodes"]), page["warnings"]) == (count, count, [])


async def test_the_filters_used_are_reported(town):
    _, page = await accounts(town, 'filter: {service: "WS", status: ACTIVE, name: null}')
    assert page["searchedParameters"] == [
        {"field": "service", "value": "WS"},
        {"field": "status", "value": "ACTIVE"},
    ]


@pytest.mark.parametrize(
    ("filter", "code", "field"),
    [
        ('service: "GAS"', "INVALID_FILTER", "service"),
        ('accountNumber: ""', "INVALID_FILTER", "accountNumber"),
        (r'number: "a\u0000"', "INVALID_FILTER", "number"),
        ('dueFrom: "2027-01-01", dueTo: "2026-01-01"', "INVALID_FILTER", "dueTo"),
        ('accountNumber: "A9"', "NOT_FOUND", "accountNumber"),
        ('consumerCode: "\' or 1=1 --"', "NOT_FOUND", "consumerCode"),
    ],
)
async def test_a_bad_filter_warns_and_matches_nothing(town, filter, code, field):
    page = await town.query(f"{{ bills(filter: {{{filter}}}) {{ {PAGE} }} }}")
    assert (page["nodes"], page["totalCount"]) == ([], 0)
    assert [(warning["code"], warning["field"]) for warning in page["warnings"]] == [(code, field)]


def cursor(text):
    return base64.urlsafe_b64encode(text.encode()).decode()


@pytest.mark.parametrize(
    "arguments",
    [
        "first: 501",
        "first: -1",
        "first: 1, last: 1",
        "last: 1, pageNumber: 2",
        'after: "é"',
        f'after: "{cursor("5")}"',
        'after: "{}"'.format(cursor('["bill", "id", "1", 1]')),
        'after: "{}"'.format(cursor('["account", "id", "1", 9223372036854775808]')),
        'orderBy: NAME, after: "{}"'.format(cursor(r'["account", "name", "\u0000", 1]')),
    ],
)
async def test_bad_paging_is_refused(town, arguments):
    response = await town.send(f"{{ accounts({arguments}) {{ totalCount }} }}")
    assert error_code(response) == "INVALID_INPUT"


async def test_each_parent_gets_its_own_page_and_count(town):
    page = await town.query(
        """{ accounts(orderBy: NUMBER, first: 2) { nodes {
            bills(first: 1) { totalCount pageInfo { hasNextPage } nodes { totalAmount } }
            payments { totalCount }
        } } }"""
    )
    bills = {
        "totalCount": 2,
        "pageInfo": {"hasNextPage": True},
        "nodes": [{"totalAmount": "20.00"}],
    }
    assert page["nodes"] == [{"bills": bills, "payments": {"totalCount": n}} for n in (0, 1)]


async def statements(api, query, **variables):
    async def sent():
        text = (await api.http.get("/metrics")).text
        return float(re.search(r"^duebook_sql_statements_total (.+)$", text, re.MULTILINE)[1])

    before = await sent()
    answer = await api.query(query, **variables)
    return await sent() - before, answer


async def test_a_page_of_50_bills_takes_as_many_statements_as_a_page_of_2(city):
    many = [
        demand_input(f"C{n}", period, WS_CHARGE=1) for n in range(50) for period in (APRIL, MAY)
    ]
    await city.do("demandCreateMany", "id", demands=many)
    for n in range(50):
        await city.fetch(f"C{n}")
    query = """query ($first: Int) { bills(first: $first) { edges { cursor node {
        account { balance(asOf: "2027-01-01T00:00:00Z") }
        dues { amount taxHead { name } }
        revisions { amount }
        billItems { totalCount nodes { amount demand { lines { amount } obligation { id } } } }
    } } } }"""
    few, _ = await statements(city, query, first=2)
    all_fifty, page = await statements(city, query, first=50)
    assert sum(len(edge["node"]["billItems"]["nodes"]) for edge in page["edges"]) == 100
    assert 1 < few == all_fifty


async def test_rows_are_counted_only_when_asked(town):
    without, _ = await statements(town, "{ bills { nodes { id } } }")
    counted, _ = await statements(town, "{ bills { nodes { id } totalCount totalPages } }")
    assert counted == without + 1
