"""Short ways to upload a file, and to see what it made."""

import io

import openpyxl

HEADER = "service,consumer_code,period_from,period_to,tax_head,amount"
APRIL = "2026-04-01,2026-04-30"
MAY = "2026-05-01,2026-05-31"


def table(*rows, header=HEADER):
    return "\n".join([header, *rows]) + "\n"


def workbook(*rows, change=lambda book: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.calculation.fullCalcOnLoad = None
    change(book)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


async def post(api, content, kind="demands", **options):
    return await api.http.post(
        f"/imports/{kind}", content=content, params=options, headers=api.headers
    )


async def upload(api, content, kind="demands", **options):
    response = await post(api, content, kind, **options)
    assert response.status_code == 200, response.text
    return response.json()


async def refusal(api, content, kind="demands", **options):
    """Why a whole file was refused. Nothing of it may be left."""
    before = await api.query("{ importRows { totalCount } imports { totalCount } }")
    response = await post(api, content, kind, **options)
    assert response.status_code == 422, response.text
    assert await api.query("{ importRows { totalCount } imports { totalCount } }") == before
    return response.json()["message"]


def counts(report):
    """The counts that are not zero."""
    names = ("applied", "skipped", "failed", "held", "pending", "discarded")
    return {name: report[name] for name in names if report[name]}


def places(report):
    return [(error["row"], error["column"]) for error in report["errors"]]


async def demands(api):
    """Each demand's consumer code, first day and amount."""
    found = await api.query(
        "{ demands { nodes { obligation { consumerCode } periodFrom amount } } }"
    )
    return sorted(
        (d["obligation"]["consumerCode"], d["periodFrom"], d["amount"]) for d in found["nodes"]
    )


async def staged(api):
    """The staged rows by number."""
    found = await api.query("{ importRows { nodes { id number status errors { message } } } }")
    return {row["number"]: row for row in found["nodes"]}
