"""A search for one account must not read the whole tenant. Rows are counted, not timed."""

import json

import pytest

from models.database import Queries
from tests.api import demand_input
from tests.conftest import serving

ACCOUNTS = 2000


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
    own = (plan["Actual Rows"] + plan.get("Rows Removed by Filter", 0)) * plan["Actual Loops"]
    return max([own, *map(rows_read, plan.get("Plans", ()))])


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
async def test_a_search_reads_few_rows_if_an_index_serves_it(
    server, town, monkeypatch, search, indexed
):
    statements, run = [], Queries.run

    async def noted(self, method, text, arguments):
        statements.append((text, arguments))
        return await run(self, method, text, arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Queries, "run", noted)
        page = await town.query(f"{{ {search} {{ nodes {{ id }} }} }}")
    assert len(page["nodes"]) == int(indexed)

    most = 0
    for text, arguments in statements:
        explain = f"explain (analyze, format json) {text}"
        [[plans]] = await server.database.run("fetch", explain, arguments)
        most = max(most, rows_read(json.loads(plans)[0]["Plan"]))
    assert (most < ACCOUNTS / 4) == indexed
