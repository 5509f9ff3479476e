"""However a file comes again, nobody is charged or credited twice."""

import asyncio

import pytest

from billing.imports import chunks
from models.db.database import DatabaseUnavailable
from tests.support.uploads import (
    APRIL,
    HEADER,
    counts,
    demands,
    places,
    post,
    staged,
    table,
    upload,
)

PAYMENTS = "account_number,amount,method,reference"


def fees(*rows, header=HEADER):
    """For a service that takes any number of demands in a period."""
    return table(
        *(f"COUNTER,{code},{APRIL},COUNTER_FEE,{rest}" for code, rest in rows), header=header
    )


SIX = fees(*((f"C{n}", 10) for n in range(6)))


async def test_the_same_file_adds_nothing_from_any_caller_even_after_a_purge(city):
    await upload(city, SIX)
    await upload(city, fees(("BAD", "x")))
    await city.advance("2026-07-31T10:00:00+05:30")
    assert await city.do("importPurge", olderThanDays=31) == 0
    assert await city.do("importPurge", olderThanDays=30) == 6
    assert [row["status"] for row in (await staged(city)).values()] == ["FAILED"]
    for api in (city, await city.as_role("CLERK")):
        assert counts(await upload(api, SIX)) == {"skipped": 6}
    assert len(await demands(city)) == 6


async def test_uploads_at_the_same_time_apply_each_row_once(city, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_ROWS", 2)
    files = (SIX, SIX, SIX.replace(",", ";"))
    reports = await asyncio.gather(*(upload(city, file) for file in files))
    assert sum(report["applied"] for report in reports) == 6
    assert [report["status"] for report in reports] == ["COMPLETE"] * 3
    assert len(await demands(city)) == 6


async def test_an_upload_that_dies_inside_a_chunk_resumes_there(city, monkeypatch):
    record, calls = chunks._record, iter([True, False])

    async def dying(*arguments):
        if not next(calls, True):
            raise DatabaseUnavailable
        await record(*arguments)

    monkeypatch.setattr(chunks, "CHUNK_ROWS", 2)
    monkeypatch.setattr(chunks, "_record", dying)
    assert (await post(city, SIX)).status_code == 503
    assert len(await demands(city)) == 2
    assert counts(await upload(city, SIX)) == {"applied": 4, "skipped": 2}
    assert len(await demands(city)) == 6


async def test_a_fixed_file_adds_only_what_failed_however_it_was_saved(city):
    await upload(city, fees(("C1", "10"), ("C1", "2.5"), ("C2", "ten")))
    fixed = fees(("C2", "10"), ("C1", "2.50"), ("C1", "10.00")).encode("utf-16")
    assert counts(await upload(city, fixed)) == {"applied": 1, "skipped": 2}
    assert [amount for *_, amount in await demands(city)] == ["12.50", "10.00"]


@pytest.mark.parametrize(
    "changed",
    [
        fees(("007", 11)),
        fees(("7", 10)),
        fees(("007", "10,R1"), header=f"{HEADER},reference"),
    ],
    ids=["amount", "zeros lost in a spreadsheet", "reference added"],
)
async def test_a_demand_that_resembles_an_uploaded_one_needs_leave(city, changed):
    await upload(city, fees(("007", 10)))
    [error] = (await upload(city, changed))["errors"]
    assert (error["code"], "--allow-similar" in error["message"]) == ("DUPLICATE", True)
    assert len(await demands(city)) == 1
    assert counts(await upload(city, changed, allow_similar="true")) == {"applied": 1}


async def test_a_cancelled_demand_can_be_replaced_but_does_not_come_back(city):
    await upload(city, fees(("C1", 10)))
    [demand] = (await city.query("{ demands { nodes { id } } }"))["nodes"]
    await city.do("demandCancel", reason="Wrong", **demand)
    assert counts(await upload(city, fees(("C1", "10.0")))) == {"skipped": 1}
    assert counts(await upload(city, fees(("C1", 11)))) == {"applied": 1}


async def test_a_payments_reference_is_credited_to_its_account_once(city):
    await city.billed(WS_CHARGE=100)
    first = table("C1,10,CHEQUE,00451", "C1,10,CHEQUE,00451", "C1,x,CASH,R2", header=PAYMENTS)
    for _ in range(2):
        assert places(await upload(city, first, "payments")) == [(3, "reference"), (4, "amount")]
        assert await city.standing() == (90, 0)
    fixed = table("C1,10.00,cheque,451", "C1,10,CASH,R2", header=PAYMENTS)
    assert counts(await upload(city, fixed, "payments")) == {"applied": 1, "skipped": 1}
    changed = table("C1,15,CASH,R2", header=PAYMENTS)
    assert places(await upload(city, changed, "payments", allow_similar="1")) == [(2, "reference")]
    assert await city.standing() == (80, 0)


async def test_the_same_file_read_another_way_warns_and_adds_nothing(city):
    file = table("COUNTER,C1,05/06/2026,05/06/2026,COUNTER_FEE,1")
    await upload(city, file, date_format="dmy")
    report = await upload(city, file, date_format="mdy")
    assert "other options" in report["warnings"][0]
    assert await demands(city) == [("C1", "2026-06-05", "1.00")]


async def test_one_tenants_uploads_mean_nothing_to_another(city, tenant):
    await upload(city, SIX)
    assert counts(await upload(await tenant(), SIX)) == {"applied": 6}
