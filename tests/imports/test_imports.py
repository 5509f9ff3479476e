"""Uploads: what rows make, what a bad row holds back, and who may do what."""

import asyncio
import json

import pytest
from typer.testing import CliRunner

from billing.imports import actions, chunks
from duebook.cli import app
from tests.support.api import Api, error_code
from tests.support.processes import duebook
from tests.support.sample_rows import EXTRAS
from tests.support.uploads import (
    APRIL,
    HEADER,
    MAY,
    counts,
    demands,
    places,
    post,
    staged,
    table,
    upload,
)

COUNTS = "status counts { applied failed held pending discarded }"
PAYMENTS = "account_number,amount,method,reference"
ONE_BAD = table(
    f"WS,C1,{APRIL},WS_CHARGE,100",
    f"WS,C2,{APRIL},WS_CHARGE,7",
    f"WS,C1,{MAY},WS_CHARGE,50",
    f"WS,C1,{APRIL},WS_CESS,5",
)


async def test_rows_of_one_consumer_and_period_are_one_demand_wherever_they_stand(
    city, monkeypatch
):
    monkeypatch.setattr(chunks, "CHUNK_ROWS", 1)
    report = await upload(city, ONE_BAD.replace("WS_CESS", "WS_WATER_CESS"))
    assert (report["status"], counts(report)) == ("COMPLETE", {"applied": 4})
    assert await demands(city) == [
        ("C1", "2026-04-01", "105.00"),
        ("C1", "2026-05-01", "50.00"),
        ("C2", "2026-04-01", "7.00"),
    ]


async def test_a_reference_tells_demands_of_one_period_apart_and_must_name_one_consumer(city):
    rows = [("C1", 1, "A"), ("C1", 20, "B"), ("C1", 300, "A"), ("C2", 4, "C"), ("C3", 5, "C")]
    lines = [f"COUNTER,{code},{APRIL},COUNTER_FEE,{amount},{ref}" for code, amount, ref in rows]
    report = await upload(city, table(*lines, header=f"{HEADER},reference"))
    assert places(report) == [(6, "consumer_code")]
    assert [amount for *_, amount in await demands(city)] == ["20.00", "301.00"]


async def test_optional_columns_reach_the_demand_and_its_lines(city):
    await city.configure(
        ('name = "Water"', 'name = "Water"\nrate = "METERED"'),
        append=f'{EXTRAS}\n[characteristics.ZONE]\nname = "Zone"\non = ["LINE"]',
    )
    more = "description,distribution_code,show_on_bill,in_summary,memo_only,demand_description"
    await upload(
        city,
        table(
            f"WS,C1,{APRIL},WS_CHARGE,100,Supply,CESS,N,Y,,April water,North,",
            f"WS,C1,{APRIL},WS_CHARGE,9,Last year,,,,yes,,,",
            f"WS,C1,{APRIL},,,,,,,,,,12.5",
            header=f"{HEADER},{more},characteristic:ZONE,Quantity: KL",
        ),
    )
    [demand] = (
        await city.query("""{ demands { nodes { amount description lines {
            description distributionCode showOnBill inSummary memoAmount
            characteristics { value } } } } }""")
    )["nodes"]
    assert (demand["amount"], demand["description"]) == ("100.00", "April water")
    supply, memo = (list(line.values()) for line in demand["lines"])
    assert supply == ["Supply", "CESS", False, True, None, [{"value": "North"}]]
    assert (memo[0], memo[4]) == ("Last year", "9.00")
    assert (await city.fetch())["totalAmount"] == "125.00"  # With 12.5 kilolitres at 2.


async def test_a_bad_row_holds_back_only_its_own_demand_until_it_is_corrected(city):
    report = await upload(city, ONE_BAD)
    assert counts(report) == {"applied": 2, "failed": 1, "held": 1}
    [error] = report["errors"]
    assert list(error.values())[:4] == [5, "tax_head", "WS_CESS", "UNKNOWN_TAX_HEAD"]
    rows = await staged(city)
    assert "row 5" in rows[2]["errors"][0]["message"]

    cells = [{"column": "Tax Head", "value": "WS_WATER_CESS"}]
    await city.do("importRowCorrect", id=rows[5]["id"], cells=cells)
    assert await city.do("importRetry", COUNTS, id=report["id"]) == {
        "status": "COMPLETE",
        "counts": {"applied": 4, "failed": 0, "held": 0, "pending": 0, "discarded": 0},
    }
    assert await city.node(rows[2]["id"], "ImportRow", "demand { amount }") == {
        "demand": {"amount": "105.00"}
    }
    assert await city.refused("importRowCorrect", id=rows[5]["id"], cells=cells) == (
        "INVALID_STATE",
        "id",
    )
    assert counts(await upload(city, ONE_BAD)) == {"skipped": 4}


async def test_discarding_a_row_releases_the_rows_that_it_held(city):
    report = await upload(city, ONE_BAD)
    await city.do("importRowDiscard", id=(await staged(city))[5]["id"])
    assert (await city.do("importRetry", COUNTS, id=report["id"]))["status"] == "COMPLETE"
    assert ("C1", "2026-04-01", "100.00") in await demands(city)


@pytest.mark.parametrize(
    ("stray", "column"),
    [
        ("WS,C1,2026-04-01,2026-04-31,WS_WATER_CESS,5", "period_to"),
        ("WS,C1,2026-04-01,2025-04-30,WS_WATER_CESS,5", "period_to"),
        (f"W5,C1,{APRIL},WS_WATER_CESS,5", "service"),
        (f"WS,C1,{APRIL},WS_WATER_CESS,1,234.50", None),
    ],
)
async def test_a_row_that_cannot_be_placed_holds_the_demand_that_it_may_belong_to(
    city, stray, column
):
    rows = f"WS,C1,{APRIL},WS_CHARGE,100", f"WS,C1,{MAY},WS_CHARGE,50", stray
    assert places(await upload(city, table(*rows))) == [(4, column)]
    assert await demands(city) == [("C1", "2026-05-01", "50.00")]


async def test_a_row_whose_cells_ran_together_must_be_corrected_whole(city):
    await upload(city, table("A1,Rao, Asha", header="number,name"), "accounts")
    row = (await staged(city))[2]["id"]
    name = {"column": "name", "value": "Rao, Asha"}
    assert await city.refused("importRowCorrect", id=row, cells=[name]) == (
        "INVALID_INPUT",
        "cells",
    )
    both = [name, {"column": "number", "value": "A1"}]
    corrected = await city.do("importRowCorrect", "import { id }", id=row, cells=both)
    await city.do("importRetry", **corrected["import"])
    assert await city.account("name", "A1") == {"name": "Rao, Asha"}


async def test_retries_take_options_and_reach_the_end_in_bounded_steps(city, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_ROWS", 1)
    monkeypatch.setattr(actions, "MAX_RETRY_ROWS", 2)
    rows = [f"WS,C{n},01/05/2026,02/05/2026,WS_CHARGE,1" for n in range(3)]
    report = await upload(city, table(*rows))
    first = await city.attempt("importRetry", id=report["id"], dateFormat="DMY")
    assert [warning["code"] for warning in first["warnings"]] == ["MORE_ROWS"]
    assert (await city.do("importRetry", COUNTS, id=report["id"]))["status"] == "COMPLETE"
    assert [day for _, day, _ in await demands(city)] == ["2026-05-01"] * 3


async def test_a_dry_run_reports_what_the_operations_refuse_and_stores_nothing(
    city, server, monkeypatch
):
    monkeypatch.setattr(chunks, "RANGE_ROWS", 3)
    await city.demand("C2", WS_CHARGE=1)
    tables = ("import", "import_row", "import_mark", "account", "demand", "audit_event")
    sql = "select " + ", ".join(f"(select count(*) from {name})" for name in tables)
    before = await server.database.records(sql)
    tried = await upload(city, ONE_BAD, dryRun="true")
    assert await server.database.records(sql) == before
    assert (tried["id"], places(tried)) == (None, [(3, "period_from"), (5, "tax_head")])
    real = await upload(city, ONE_BAD)
    assert (counts(real), real["errors"]) == (counts(tried), tried["errors"])
    again = await upload(city, ONE_BAD, dry_run="")
    assert counts(again) == {"skipped": 1, "failed": 2, "held": 1}


async def test_accounts_open_with_their_obligations_or_not_at_all(city):
    await city.demand("TAKEN", WS_CHARGE=1)
    file = table(
        "007,Asha Nair,WS,W-1,2026-04-01",
        "A2,No service,,,",
        "A3,Second,SW,S-3,",
        "007,,SW,S-1,",
        "A3,Second,WS,TAKEN,",
        "TAKEN,Again,,,",
        header="Account Number,Name,Service,Consumer Code,Starts On",
    )
    report = await upload(city, file, "accounts")
    assert places(report) == [(6, "consumer_code"), (7, "account_number")]
    assert await city.account("name obligations { nodes { consumerCode startsOn } }", "007") == {
        "name": "Asha Nair",
        "obligations": {
            "nodes": [
                {"consumerCode": "W-1", "startsOn": "2026-04-01"},
                {"consumerCode": "S-1", "startsOn": "2026-07-01"},
            ]
        },
    }
    assert await city.account("name", "A3") is None
    assert counts(await upload(city, file + "\n", "accounts"))["skipped"] == 3


async def test_payments_follow_the_services_policy_in_the_files_order(city):
    bill = await city.billed(PT_TAX=100)
    rows = "C1,60,cash,R1", "C1,50,Cash,R2", "C9,1,CASH,R3", "C1,40,bank transfer,R4", "C1,1,CASH,"
    report = await upload(city, table(*rows, header=PAYMENTS), "payments")
    assert [(e["row"], e["column"], e["code"]) for e in report["errors"]] == [
        (3, "amount", "ADVANCE_NOT_ALLOWED"),
        (4, "account_number", "NOT_FOUND"),
        (6, "reference", "INVALID_INPUT"),
    ]
    assert await city.standing() == (0, 0)
    assert (await city.bill(bill))["status"] == "PAID"


@pytest.fixture
async def feeders(city):
    rights = 'permissions = ["IMPORT_WRITE", "DEMAND_WRITE", "PAYMENT_CREATE", "ACCOUNT_WRITE"]'
    await city.configure(
        append=f'[roles.WATER]\nservices = ["WS"]\n{rights}\n[roles.ANY]\n{rights}'
    )
    await city.billed("C1", WS_CHARGE=100)
    await city.billed("C2", SW_CHARGE=100)
    return await city.as_role("WATER"), await city.as_role("ANY", accounts=["C1"])


async def test_rows_are_applied_with_the_callers_own_rights(city, feeders):
    water, one_account = feeders
    file = table(f"WS,C1,{MAY},WS_CHARGE,1", f"SW,C2,{MAY},SW_CHARGE,1")
    await upload(city, file)  # What another made must not show through as a skipped row.
    for api, code in ((water, "FORBIDDEN"), (one_account, "NOT_FOUND")):
        assert [(e["row"], e["code"]) for e in (await upload(api, file))["errors"]] == [(3, code)]
        paid = table(f"C1,1,CASH,{code}", "C2,1,CASH,X", "C1,1,OUT_OF_BAND,Y", header=PAYMENTS)
        errors = (await upload(api, paid, "payments"))["errors"]
        assert [error["code"] for error in errors] == ["NOT_FOUND", "FORBIDDEN"]
        assert (await post(api, "number,name\nN,N", "accounts")).status_code == 403
    made = await city.query("{ payments { nodes { status } } }")
    assert made["nodes"] == [{"status": "PENDING"}] * 2


async def test_an_import_is_seen_by_its_uploader_and_by_managers_only(city, feeders):
    water, other = feeders
    report = await upload(water, ONE_BAD)
    for api, seen in ((water, 1), (city, 1), (other, 0), (await city.as_role("CLERK"), 0)):
        found = await api.query("{ imports { totalCount } importRows { totalCount } }")
        assert [part["totalCount"] for part in found.values()] == [seen, 4 * seen]
    await city.configure(append='[roles.LOOKS]\npermissions = ["IMPORT_MANAGE"]')
    looks = await city.as_role("LOOKS", "WATER")
    assert error_code(await looks.send_mutation("importRetry", id=report["id"])) == "FORBIDDEN"


async def test_uploading_needs_a_token_and_the_permission(city):
    assert (await post(Api(city.http), ONE_BAD)).status_code == 401
    assert (await post(await city.as_role("WS_CEMP"), ONE_BAD)).status_code == 403
    assert (await post(city, ONE_BAD, "bills")).status_code == 404


async def test_a_misplaced_dry_run_is_refused_and_never_run_for_real(city):
    assert (await post(city, ONE_BAD, dryrun="true")).status_code == 400
    form = {"files": {"file": ("april.csv", ONE_BAD)}, "headers": city.headers}
    misplaced = await city.http.post("/imports/demands", data={"dry_run": "true"}, **form)
    assert (misplaced.status_code, await demands(city)) == (400, [])
    await city.http.post("/imports/demands", **form)
    assert await city.query("{ imports { nodes { fileName } } }") == {
        "nodes": [{"fileName": "april.csv"}]
    }


@pytest.mark.parametrize(
    ("kind", "row"),
    [
        ("demands", f"WS,C1,{MAY},WS_CHARGE,1"),
        ("accounts", "A1,Asha"),
        ("payments", "C1,1,CASH,R1"),
    ],
)
async def test_a_template_uploads_once_its_first_columns_are_filled(city, kind, row):
    await city.billed(WS_CHARGE=100)
    template = await city.http.get(f"/imports/{kind}/template", headers=city.headers)
    assert CliRunner().invoke(app, ["import", "template", kind]).stdout_bytes == template.content
    report = await upload(city, template.content + row.encode(), kind)
    assert (counts(report), report["warnings"]) == ({"applied": 1}, [])


async def test_the_command_exits_non_zero_until_every_row_is_applied(city, server, tmp_path):
    async def run(*arguments):
        return await asyncio.to_thread(CliRunner().invoke, app, list(map(str, arguments)))

    file, errors = tmp_path / "april.csv", tmp_path / "errors.csv"
    file.write_text(ONE_BAD.replace("WS_CESS", "=1+1"))
    where = ("--tenant", city.tenant, "--database-url", server.url)
    failed = duebook("import", "demands", file, "--errors", errors, *where)
    assert failed.returncode == 1
    assert failed.stderr.startswith("Row 5, column tax_head: Water has no tax head '=1+1'.")
    assert '5,"tax_head","\'=1+1","UNKNOWN_TAX_HEAD"' in errors.read_text()

    file.write_text(ONE_BAD.replace("WS_CESS", "WS_WATER_CESS"))
    fixed = await run("import", "demands", file, "--json", "--date-format", "dmy", *where)
    assert (fixed.exit_code, counts(json.loads(fixed.stdout))) == (0, {"applied": 2, "skipped": 2})
    purged = await run("import", "purge", "--older-than-days", 0, *where)
    assert purged.stdout == "Rows purged: 6.\n"
