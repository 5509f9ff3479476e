"""Reports as CSV. The query string holds what the GraphQL input would."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any, TypeVar

from pydantic.alias_generators import to_camel, to_snake
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from auth.permissions import Permission
from billing.core.session import CallerContext
from billing.errors import Refusal
from billing.inputs import parse
from billing.reports.ageing import Aged, Ageing, AgeingInput, ageing
from billing.reports.demand_collection import (
    DemandCollectionBalanceInput,
    Figures,
    demand_collection_balance,
)
from billing.reports.selection import ReportInput
from billing.reports.unbilled import UnbilledHead
from gateways.printing.formats import Formats
from gateways.shared import csv_writer
from gateways.shared.csv_writer import Cell
from gateways.shared.files import attachment
from gateways.shared.http import HttpError, bad_request, session_of
from models.base import ZERO

T = TypeVar("T", bound=ReportInput)
F = TypeVar("F")
Table = list[Sequence[Cell]]

MAX_ACCOUNTS = 250_000
_HEAD_COLUMNS = ("service", "tax_head", "tax_head_name")


def _head(formats: Formats, service: str, tax_head: str) -> tuple[str, ...]:
    return service, tax_head, formats.head(service, tax_head)


def _beside(
    billed: Mapping[tuple[str, str], F], unbilled: Sequence[UnbilledHead], nothing: F
) -> list[tuple[tuple[str, str], F, Decimal]]:
    """Each head that has anything, with its billed figures and its unbilled amount."""
    waiting = {(row.service, row.tax_head): row.amount for row in unbilled}
    return [
        (head, billed.get(head, nothing), waiting.get(head, ZERO)) for head in {**billed, **waiting}
    ]


def _band_columns(report: Ageing) -> list[str]:
    return [*(band.name.lower().replace(" ", "_") for band in report.bands), "total"]


def _aged(report: Ageing, row: Aged, *labels: str) -> list[Cell]:
    return [report.as_of, *labels, *row.amounts, row.total]


async def _ageing(session: CallerContext, input: AgeingInput) -> Table:
    report, formats = await ageing(session, input), Formats(session.config)
    billed = {(row.service, row.tax_head): row for row in await report.by_head()}
    rows = _beside(billed, await report.unbilled(), report.sum_of([]))
    return [
        ("as_of", *_HEAD_COLUMNS, *_band_columns(report), "unbilled"),
        *((*_aged(report, row, *_head(formats, *head)), unbilled) for head, row, unbilled in rows),
    ]


async def _ageing_by_account(session: CallerContext, input: AgeingInput) -> Table:
    report = await ageing(session, input)
    rows = await report.by_account(MAX_ACCOUNTS + 1)
    if len(rows) > MAX_ACCOUNTS:
        message = f"More than {MAX_ACCOUNTS} accounts owe something. Ask for one service at a time."
        raise HttpError(422, "REPORT_TOO_LARGE", message)
    return [
        ("as_of", "account_number", "account_name", *_band_columns(report)),
        *(_aged(report, row, row.number, row.name) for row in rows),
    ]


async def _demand_collection_balance(
    session: CallerContext, input: DemandCollectionBalanceInput
) -> Table:
    report, formats = await demand_collection_balance(session, input), Formats(session.config)
    figures = ("demand", "collection", "cleared", "balance")
    billed = {(row.service, row.tax_head): row for row in report.lines}
    return [
        (*_HEAD_COLUMNS, *figures, "unbilled"),
        *(
            (*_head(formats, *head), *(getattr(row, name) for name in figures), unbilled)
            for head, row, unbilled in _beside(
                billed, report.unbilled_lines, Figures(ZERO, ZERO, ZERO)
            )
        ),
    ]


def _values(request: Request) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, value in request.query_params.multi_items():
        if to_snake(name) in values:
            raise bad_request(f"{name}: Give it once.")
        values[to_snake(name)] = value.split(",") if name == "bands" else value
    return values


def _file(table: Table, unit: Decimal) -> bytes:
    return csv_writer.csv_file(
        (cell.quantize(unit) if isinstance(cell, Decimal) else cell for cell in row)
        for row in table
    )


def _route(
    name: str, model: type[T], read: Callable[[CallerContext, T], Awaitable[Table]]
) -> Route:
    async def download(request: Request) -> Response:
        session = await session_of(request)
        session.caller.require(Permission.DEMAND_READ)
        try:
            input = parse(model, _values(request), session.config.unit)
            table = await read(session, input)
        except Refusal as refusal:
            first = refusal.errors[0]
            message = f"{to_camel(str(first.path[0]))}: {first.message}"
            raise HttpError(
                404 if first.code == "NOT_FOUND" else 400, first.code, message
            ) from None
        content = await asyncio.to_thread(_file, table, session.config.unit)
        return attachment(
            content, f"{name}-{input.as_of or session.today}.csv", csv_writer.MEDIA_TYPE
        )

    return Route(f"/reports/{name}.csv", download)


ROUTES = [
    _route("ageing", AgeingInput, _ageing),
    _route("ageing-by-account", AgeingInput, _ageing_by_account),
    _route("demand-collection-balance", DemandCollectionBalanceInput, _demand_collection_balance),
]
