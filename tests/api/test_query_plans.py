"""Statements must not read far more than they need. Rows are counted, not timed."""

import json

import pytest

from billing.ledger.verify import verify
from duebook.presets import preset
from models.db.database import Queries
from tests.conftest import serving
from tests.support.api import demand_input

ACCOUNTS = 2000
OPENING_COUNTY = (
    preset("county")
    .replace("[accounts]", "[accounts]\nopen_on_demand = true")
    .replace("needs_mailing_address = true", "needs_mailing_address = false")
)


@pytest.fixture(scope="module")
async def server(new_database):
    async with serving(await new_database()) as running:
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
