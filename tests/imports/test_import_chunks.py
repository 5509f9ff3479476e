"""Rows that bear on each other do so wherever they stand, in one chunk or in several."""

import json

import pytest

from billing.imports import chunks
from tests.support.uploads import (
    APRIL,
    HEADER,
    MAY,
    counts,
    demands,
    staged,
    table,
    upload,
    workbook,
)

REFERENCED = f"{HEADER},reference"
OBLIGATIONS = "account_number,name,service,consumer_code"


@pytest.fixture(params=[1, chunks.CHUNK_ROWS], ids=["a chunk each", "one chunk"], autouse=True)
def chunk_rows(request, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_ROWS", request.param)


async def faults_of_both_runs(api, file, kind):
    """What a dry run reports, which must be what the upload then does."""
    tried, real = [
        (counts(report), [(e["row"], e["column"], e["code"]) for e in report["errors"]])
        for report in (await upload(api, file, kind, dry_run="true"), await upload(api, file, kind))
    ]
    assert tried == real
    return tried[1]


async def test_a_dry_run_finds_a_consumer_code_on_two_new_accounts(city):
    rows = "A1,First,WS,W1", "A2,Second,SW,W1", "A3,Third,WS,W3", "A3,,WS,W1", "A4,Fourth,WS,W3"
    file = table(*rows, header=OBLIGATIONS)
    # A3 is not opened, and so leaves W3 for A4.
    assert await faults_of_both_runs(city, file, "accounts") == [(5, "consumer_code", "DUPLICATE")]


async def test_an_obligation_that_opens_with_its_account_cannot_be_named_again(epa):
    file = table("A1,First,,", "A2,Second,USER_FEE,A1", "A3,Third,USER_FEE,A3", header=OBLIGATIONS)
    assert await faults_of_both_runs(epa, file, "accounts") == [
        (3, "consumer_code", "DUPLICATE"),
        (4, "consumer_code", "DUPLICATE"),
    ]


async def test_a_dry_run_finds_a_period_or_a_reference_that_is_used_twice(city):
    file = table(
        f"WS,C1,{APRIL},WS_CHARGE,1,A",
        f"WS,C1,{APRIL},WS_CHARGE,2,B",
        f"WS,C1,{APRIL},WS_CHARGE,3,",
        f"COUNTER,C1,{APRIL},COUNTER_FEE,4,007",
        f"COUNTER,C2,{APRIL},COUNTER_FEE,5,7",
        f"COUNTER,C1,{APRIL},COUNTER_FEE,6,8",
        header=REFERENCED,
    )
    assert await faults_of_both_runs(city, file, "demands") == [
        (3, "period_from", "DUPLICATE"),
        (4, "period_from", "DUPLICATE"),
        (6, "reference", "DUPLICATE"),
    ]


def around(stray, reference="R1"):
    """A demand's first line, a row that may be its second, and another consumer's demand."""
    rows = f"WS,C1,{APRIL},WS_CHARGE,100,{reference}", stray, f"WS,C2,{APRIL},WS_CHARGE,7,R2"
    return table(*rows, header=REFERENCED)


SECOND = f"WS,C1,{APRIL},WS_WATER_CESS"
FIRST, _, OTHER = (
    dict(zip(REFERENCED.split(","), row.split(","), strict=False))
    for row in around("").splitlines()[1:]
)


@pytest.mark.parametrize(
    "file",
    [
        around(f"{SECOND},1,234.50,R1"),
        around(f"{SECOND},1,234.50,", reference=""),
        around(f"{SECOND},5,#N/A"),
        around(f"{SECOND},5,1.23457E+11", reference="123456789012"),
        workbook(*(row.split(",") for row in around(f"{SECOND},5,=G2").splitlines())),
        "\n".join([json.dumps(FIRST), json.dumps(FIRST)[:-4], json.dumps(OTHER)]),
        table(
            f"R1,Supply,WS,C1,{APRIL},WS_CHARGE,100",
            f"R1,Cess, April,{SECOND},5",
            f"R2,Supply,WS,C2,{APRIL},WS_CHARGE,7",
            header=f"reference,description,{HEADER}",
        ),
    ],
    ids=["shifted", "spilt into", "error", "rounded", "formula", "cut short", "before the shift"],
)
async def test_no_demand_is_raised_without_a_row_that_lost_its_reference(city, file):
    assert counts(await upload(city, file)) == {"applied": 1, "failed": 1, "held": 1}
    assert await demands(city) == [("C2", "2026-04-01", "7.00")]


@pytest.mark.parametrize(
    ("mutation", "input", "april"),
    [
        ("importRowCorrect", {"cells": [{"column": "reference", "value": "R1"}]}, "105.00"),
        ("importRowDiscard", {}, "100.00"),
    ],
)
async def test_mending_a_row_that_lost_its_reference_releases_all_that_it_held(
    city, mutation, input, april
):
    report = await upload(city, around(f"{SECOND},5,#N/A") + f"WS,C1,{MAY},WS_CHARGE,50,R3\n")
    stray = (await staged(city))[3]["id"]
    await city.do("importRowCorrect", id=stray, cells=[{"column": "reference", "value": "#REF!"}])
    assert (await city.do("importRetry", "counts { held }", id=report["id"])) == {
        "counts": {"held": 2}
    }
    await city.do(mutation, id=stray, **input)
    assert (await city.do("importRetry", "status", id=report["id"]))["status"] == "COMPLETE"
    assert [amount for *_, amount in await demands(city)] == [april, "50.00", "7.00"]
