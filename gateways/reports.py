"""Reports as CSV. The query string holds what the GraphQL input would."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from decimal import Decimal
from typing import Any, TypeVar

from pydantic.alias_generators import to_camel, to_snake
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from auth.permissions import Permission
from billing.errors import Refusal
from billing.inputs import Input, parse
from billing.reports.ageing import Aged, Ageing, AgeingInput, ageing
from billing.reports.demand_collection import (
    DemandCollectionBalanceInput,
    demand_collection_balance,
)
from billing.session import Session
from gateways import csv_writer
from gateways.csv_writer import Cell
from gateways.files import attachment
from gateways.http import HttpError, bad_request, session_of
from gateways.printing.formats import Formats

T = TypeVar("T", bound=Input)
Table = list[Sequence[Cell]]

MAX_ACCOUNTS = 250_000
_HEAD_COLUMNS = ("service", "tax_head", "tax_head_name")


def _head(formats: Formats, service: str, tax_head: str) -> tuple[str, ...]:
    return service, tax_head, formats.head(service, tax_head)


def _band_columns(report: Ageing) -> list[str]:
    return [*(band.name.lower().replace(" ", "_") for band in report.bands), "total"]


def _aged(report: Ageing, row: Aged, *labels: str) -> list[Cell]:
    return [report.as_of, *labels, *row.amounts, row.total]


async def _ageing(session: Session, input: AgeingInput) -> Table:
    report, formats = await ageing(session, input), Formats(session.config)
    rows = await report.by_head()
    return [
        ("as_of", *_HEAD_COLUMNS, *_band_columns(report)),
        *(_aged(report, row, *_head(formats, row.service, row.tax_head)) for row in rows),
    ]


async def _ageing_by_account(session: Session, input: AgeingInput) -> Table:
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
    session: Session, input: DemandCollectionBalanceInput
) -> Table:
    report, formats = await demand_collection_balance(session, input), Formats(session.config)
    figures = ("demand", "collection", "cleared", "balance")
    return [
        (*_HEAD_COLUMNS, *figures),
        *(
            (*_head(formats, row.service, row.tax_head), *(getattr(row, name) for name in figures))
            for row in report.lines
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


def _route(name: str, model: type[T], read: Callable[[Session, T], Awaitable[Table]]) -> Route:
    async def download(request: Request) -> Response:
        session = await session_of(request)
        session.caller.require(Permission.DEMAND_READ)
        try:
            table = await read(session, parse(model, _values(request), session.config.unit))
        except Refusal as refusal:
            first = refusal.errors[0]
            message = f"{to_camel(str(first.path[0]))}: {first.message}"
            raise HttpError(
                404 if first.code == "NOT_FOUND" else 400, first.code, message
            ) from None
        content = await asyncio.to_thread(_file, table, session.config.unit)
        return attachment(content, f"{name}-{session.today}.csv", csv_writer.MEDIA_TYPE)

    return Route(f"/reports/{name}.csv", download)


ROUTES = [
    _route("ageing", AgeingInput, _ageing),
    _route("ageing-by-account", AgeingInput, _ageing_by_account),
    _route("demand-collection-balance", DemandCollectionBalanceInput, _demand_collection_balance),
]
