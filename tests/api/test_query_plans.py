"""Statements must not read far more than they need. Rows are counted, not timed."""

import json

import pytest

from billing.ledger.verify import verify
from duebook.presets import preset
from models.db.database import Queries
from tests.conftest import serving
from tests.support.api import JUNE, MAY, demand_input

ACCOUNTS, FINED_ACCOUNTS = 2000, 500
OPENING_COUNTY = (
    preset("county")
    .replace("[accounts]", "[accounts]\nopen_on_demand = true")
    .replace("needs_mailing_address = true", "needs_mailing_address = false")
)


@pytest.fixture(scope="module")
async def server(new_database):
    async with serving(await new_database(migrated=True)) as running:
        yield running


@pytest.fixture(scope="module")
async def town(server):
    api = await server.tenant()
    for first in range(0, ACCOUNTS, 500):
        demands = [demand_input(f"House-{n}", WS_CHARGE=1) for n in range(first, first + 500)]
        await api.do("demandCreateMany", "id", demands=demands)
    await server.database.execute("vacuum analyze")
    return api


def rows_read(plan):
    removed = sum(rows for key, rows in plan.items() if key.startswith("Rows Removed"))
    own = (plan["Actual Rows"] + removed) * plan["Actual Loops"]
    return max([own, *map(rows_read, plan.get("Plans", ()))])


@pytest.fixture
def counted(monkeypatch):
    """Gives a list that gets, for each later query, the most rows that any step of it read."""
    counts, run = [], Queries.run

    async def explained(self, method, text, arguments):
        if method == "fetch":
            [[plans]] = await run(self, method, f"explain (analyze, format json) {text}", arguments)
            counts.append(rows_read(json.loads(plans)[0]["Plan"]))
        return await run(self, method, text, arguments)

    def start():
        monkeypatch.setattr(Queries, "run", explained)
        return counts

    return start


@pytest.mark.parametrize(
    ("search", "indexed"),
    [
        ('accounts(filter: {name: "USE-1234"})', True),
        ('accounts(filter: {consumerCode: "House-1234"})', True),
        ('demands(filter: {consumerCode: "House-1234"})', True),
        ('demands(filter: {accountNumber: "House-1234"})', True),
        ('accounts(filter: {name: "zz"})', False),
    ],
)
async def test_a_search_reads_few_rows_if_an_index_serves_it(town, counted, search, indexed):
    counts = counted()
    page = await town.query(f"{{ {search} {{ nodes {{ id }} }} }}")
    assert len(page["nodes"]) == int(indexed)
    assert (max(counts) < ACCOUNTS / 4) == indexed


@pytest.fixture(scope="module")
async def fined_county(server):
    """Each account has a second bill, with one late fee and one revision."""
    document = f"{OPENING_COUNTY}\n[late_fees]\nflat_fee = 10"
    api = await server.tenant(clock="2026-07-01T10:00:00-05:00", document=document)
    for period, day in ((MAY, "2026-08-01"), (JUNE, "2026-09-05")):
        demands = [demand_input(f"C{n}", period, FEE=100) for n in range(FINED_ACCOUNTS)]
        await api.do("demandCreateMany", "id", demands=demands)
        await api.advance(f"{day}T10:00:00-05:00")
    # Written directly, since a mutation for each would take several seconds.
    await server.database.execute(
        "insert into revision (id, tenant_id, account_id, bill_id, amount, amount_type,"
        " adjustment_type, absorbed, created_at)"
        " select id, tenant_id, account_id, bill_id, 0, 'TOTAL', 'INCREASE', false, created_at"
        " from late_fee"
    )
    await server.database.execute("vacuum analyze")
    return api


@pytest.mark.parametrize("search", ["lateFees", "revisions"])
@pytest.mark.parametrize(
    "arguments",
    [
        'filter: {accountNumber: "C123"}',
        'filter: {consumerCode: "C123"}',
        "first: 1, orderBy: NEWEST_FIRST",
        "first: 1, orderBy: OLDEST_FIRST",
        "first: 1, orderBy: LARGEST_FIRST",
    ],
)
async def test_an_index_serves_late_fees_and_revisions(fined_county, counted, search, arguments):
    total = await fined_county.query(f"{{ {search} {{ totalCount }} }}")
    assert total == {"totalCount": FINED_ACCOUNTS}
    counts = counted()
    page = await fined_county.query(f"{{ {search}({arguments}) {{ nodes {{ id }} }} }}")
    assert len(page["nodes"]) == 1
    assert max(counts) < FINED_ACCOUNTS / 4


async def test_verify_stays_linear_on_statistics_from_before_a_bill_run(own_server, counted):
    county = await own_server.tenant(clock="2026-07-01T10:00:00-05:00", document=OPENING_COUNTY)
    demands = [demand_input(f"C{n}", FEE=1) for n in range(300)]
    await county.do("demandCreateMany", "id", demands=demands)
    await own_server.database.execute("analyze")
    await county.advance("2026-08-01T10:00:00-05:00")
    assert await county.standing() == (1, 0)

    counts = counted()
    assert await verify(own_server.database) == []
    assert max(counts) < 10 * len(demands)
