"""Files as people save them give the clean file's result, or a message that names the cause."""

import io
import json
import re
import zipfile
from datetime import date, datetime

import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from billing.imports import chunks, staging
from gateways.imports import routes as imports
from gateways.imports.readers import source
from gateways.imports.readers import workbook as xlsx
from tests.support.uploads import (
    APRIL,
    HEADER,
    counts,
    demands,
    places,
    post,
    refusal,
    table,
    upload,
    workbook,
)

CLEAN = table(
    f"WS,00123,{APRIL},WS_CHARGE,123456.50,Café noir",
    f"WS,00123,{APRIL},WS_TIME_ADHOC_REBATE,-12.25,Rebate",
    header=f"{HEADER},description",
)
SEMICOLONS = CLEAN.replace(",", ";")
COLUMNS = HEADER.split(",")
LINE = ["WS", "C1", date(2026, 4, 1), datetime.fromisoformat("2026-04-30"), "WS_CHARGE"]
PLACE = dict(zip(COLUMNS, ["WS", "00123", *APRIL.split(",")], strict=False))
LINES = [
    {"taxHead": "WS_CHARGE", "amount": 123456.5, "description": "Café noir"},
    {"taxHead": "WS_TIME_ADHOC_REBATE", "amount": "-12.25", "description": "Rebate"},
]
SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "separate accents": CLEAN.replace("é", "e\u0301"),
    "no-break and zero-width spaces": CLEAN.replace(" ", "\u00a0").replace("123,", "123\u200b,"),
    "sep line": f"sep=;\r\n{SEMICOLONS}",
    "decimal commas": SEMICOLONS.replace("123456.50", "123.456,5").replace(".25", ",25"),
    "lakhs, sign, brackets": CLEAN.replace("123456.50", '"₹ 1,23,456.50"').replace(
        "-12.25", "(12.25)"
    ),
    "exponent with every digit": CLEAN.replace("-12.25", "-1.22500E+01"),
    "titles and empty rows": 'Report, "April\n\n' + CLEAN.replace("\n", "\n,,\n \n"),
    "headings as words": CLEAN.replace("consumer_code", " Consumer Code").replace(
        "tax_head", "taxHead"
    ),
    "spaces and a last separator": CLEAN.replace(",", ", ").replace("Rebate", "Rebate,"),
    "codes kept as text": CLEAN.replace("00123", '="00123"'),
    "day first": CLEAN.replace(APRIL, "01/04/2026,30/04/2026"),
    "month first": CLEAN.replace(APRIL, "4/1/2026,4/30/2026 0:00"),
    "JSON Lines": "".join(json.dumps(PLACE | line) + "\n" for line in LINES),
    "JSON Lines with lines": json.dumps(PLACE | {"lines": LINES}),
    "workbook": workbook(["April"], [], *(row.split(",") for row in CLEAN.splitlines())),
}


@pytest.fixture(scope="module")
async def loaded(server):
    api = await server.tenant()
    await upload(api, CLEAN)
    assert await demands(api) == [("00123", "2026-04-01", "123444.25")]
    return api


@pytest.mark.parametrize("form", SAME)
async def test_a_variant_says_exactly_what_the_clean_file_said(loaded, form):
    """A row is skipped only if every value of its demand equals the earlier one's."""
    assert counts(await upload(loaded, SAME[form])) == {"skipped": 2}


@pytest.mark.parametrize(
    ("content", "option", "value"),
    [
        (CLEAN.encode("cp1252"), "encoding", "windows-1252"),
        (CLEAN.replace(APRIL, "46113,46142"), "date-format", "serial"),
        (CLEAN.replace(APRIL, "01-04-26,30-04-26"), "date-format", "dmy"),
    ],
)
async def test_a_refusal_names_the_option_that_settles_it(loaded, content, option, value):
    assert f"--{option}" in (await post(loaded, content)).text
    assert counts(await upload(loaded, content, **{option: value})) == {"skipped": 2}


@pytest.mark.parametrize(
    ("others", "amounts"),
    [([], []), (["2,50"], ["1234.00", "2.50"]), (["2,50", "3.50"], ["2.50", "3.50"])],
    ids=["no proof", "proof", "contradiction"],
)
async def test_other_rows_settle_a_number_only_if_they_agree(city, others, amounts):
    rows = [f'WS,C{n},{APRIL},WS_CHARGE,"{text}"' for n, text in enumerate(["1.234", *others])]
    await upload(city, table(*rows))
    assert [amount for *_, amount in await demands(city)] == amounts


@pytest.mark.parametrize(
    ("old", "new", "column", "cause"),
    [
        ("123456.50", "$123456.50", "amount", "tenant's currency"),
        ("123456.50", "1.23E+05", "amount", "lost digits"),
        ("123456.50", "0.125", "amount", "smallest unit"),
        ("123456.50,Café noir", "123,456.50", None, "Put quotes"),
        ("00123", "1.23457E+11", "consumer_code", "rounded"),
        ("Café noir", "#N/A", "description", "spreadsheet's error"),
        ("Café noir", "a\0b", "description", "control codes"),
    ],
)
async def test_a_doubtful_cell_is_reported_with_its_row_and_cause(city, old, new, column, cause):
    report = await upload(city, "Title\n\n" + CLEAN.replace(old, new, 1))
    assert places(report) == [(4, column)]
    assert cause in report["errors"][0]["message"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (HEADER, "no rows"),
        (CLEAN.replace("amount", "Amount (USD)"), "row 1 lacks: amount"),
        (CLEAN.replace("description", "AMOUNT"), "'amount' twice"),
        (CLEAN.replace("description", "memo_onyl"), "'memo_only'"),
        (CLEAN.replace("Rebate", '"Rebate'), "Row 3 has a quote"),
        (CLEAN.replace("Rebate", "x" * 70_000), "Row 3 is longer"),
        (CLEAN.replace("Café", "Привет мир").encode("cp1251"), "Row 2 is not UTF-8"),
        (CLEAN.replace("é", "éé").encode().replace(b"Rebate", b"\xe9"), "unlike other text"),
        (CLEAN.encode("utf-16")[:-1], "not valid utf-16"),
        (json.dumps([PLACE]), "one JSON document"),
        (b"\xd0\xcf\x11\xe0", "XLS"),
        (SAME["workbook"][:900], "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
async def test_a_file_that_cannot_be_read_is_refused_whole(loaded, content, cause):
    assert cause in await refusal(loaded, content)


async def test_unknown_columns_are_named_and_a_foreign_currency_is_refused(city):
    file = table(f"WS,C1,{APRIL},WS_CHARGE,1,usd,9", header=f"{HEADER},currency,Ward")
    report = await upload(city, file)
    assert ("'Ward'" in report["warnings"][0], places(report)) == (True, [(2, "currency")])


async def test_a_broken_json_line_holds_back_its_demand(city):
    report = await upload(city, SAME["JSON Lines"].rstrip()[:-5])
    assert (places(report), await demands(city)) == ([(2, None)], [])


async def test_a_workbooks_cells_are_read_as_they_are_shown(city):
    def formats(book):
        book.epoch = CALENDAR_MAC_1904
        book.active["B2"].number_format = "000000"
        book.active["B3"].number_format = '"W-"0000'

    # 44651 days after 1 January 1904 is 1 April 2026.
    rows = ["WS", 123, *LINE[2:], 0.1 + 0.2], ["WS", 45, 44651, *LINE[3:], 1000.1 - 1000]
    await upload(city, workbook(COLUMNS, *rows, change=formats), decimal_mark="comma")
    assert await demands(city) == [
        ("000123", "2026-04-01", "0.30"),
        ("W-0045", "2026-04-01", "0.10"),
    ]


async def test_a_workbooks_doubtful_cells_are_refused(city):
    def dollars(book):
        book.active["F2"].number_format = "[$$-409]#,##0.00"

    codes = ([LINE[0], code, *LINE[2:], 1] for code in (date(2026, 1, 2), 1234567890123456789))
    rows = [*LINE, 5], [*LINE, "=1+1"], [*LINE, date(2026, 1, 2)], *codes
    report = await upload(city, workbook(COLUMNS, *rows, change=dollars))
    assert [column for _, column in places(report)] == ["amount"] * 3 + ["consumer_code"] * 2
    assert "no stored result" in report["errors"][1]["message"]


def repacked(content, change):
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(packed, "w", 8) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)))
    return packed.getvalue()


@pytest.mark.parametrize(("stale", "made"), [(None, ["2.00"]), (True, [])])
async def test_a_formulas_stored_result_counts_unless_the_workbook_disowns_it(city, stale, made):
    def mark(book):
        book.calculation.fullCalcOnLoad = stale

    file = workbook(COLUMNS, [*LINE, "=1+1"], change=mark)
    stored = repacked(file, lambda part: re.sub(rb"<v ?/>|<v></v>", b"<v>2</v>", part))
    await upload(city, stored)
    assert [amount for *_, amount in await demands(city)] == made


async def test_one_of_several_sheets_with_the_columns_must_be_named(city):
    def more(book):
        book.create_sheet("Notes", 0).append(["Read me"])
        for row in (COLUMNS, [*LINE, 2]):
            (book["May"] if "May" in book else book.create_sheet("May")).append(row)

    file = workbook(COLUMNS, [*LINE, 1], change=more)
    assert "'Sheet', 'May'. Choose one with --sheet" in await refusal(city, file)
    await upload(city, file, sheet="may")
    assert await demands(city) == [("C1", "2026-04-01", "2.00")]


async def test_a_workbook_is_limited_by_its_unpacked_size(loaded, monkeypatch):
    padded = repacked(SAME["workbook"], lambda part: part + b" " * 9_000_000 * (b"<row" in part))
    assert "sheet1.xml' unpacks to more than 8 MiB" in await refusal(loaded, padded)
    monkeypatch.setattr(xlsx, "MAX_UNPACKED_BYTES", 1000)
    assert "The workbook unpacks" in await refusal(loaded, workbook(COLUMNS, [*LINE, 1]))


async def test_a_workbook_with_xml_entities_is_refused(loaded):
    entity = b'<!DOCTYPE worksheet [<!ENTITY a "b">]><worksheet'
    file = repacked(SAME["workbook"], lambda part: part.replace(b"<worksheet", entity))
    assert "damaged" in await refusal(loaded, file)


async def test_bytes_and_rows_past_their_limits_are_refused(city, monkeypatch):
    async def undeclared():
        yield CLEAN.encode()

    assert "at most 2000000 rows" in await refusal(city, CLEAN + "\n" * (source.MAX_ROWS + 50))
    monkeypatch.setattr(chunks, "MAX_BATCH_ROWS", 1)
    assert counts(await upload(city, CLEAN)) == {"failed": 2}
    monkeypatch.setattr(staging, "MAX_ROWS", 1)
    assert "at most 1 rows" in await refusal(city, SEMICOLONS)
    monkeypatch.setattr(imports, "MAX_FILE_BYTES", 100)
    assert [(await post(city, body)).status_code for body in (CLEAN, undeclared())] == [413, 413]
