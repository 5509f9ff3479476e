"""Downloading bills, receipts and notes."""

from collections.abc import Awaitable, Callable

from sqlmodel import col
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from billing.core.session import CallerContext
from gateways.printing.amendment_notes import load_note
from gateways.printing.bills import Copy, load_bills
from gateways.printing.formats import Data
from gateways.printing.receipts import load_receipt
from gateways.shared.files import attachment, no_such, row_named
from gateways.shared.http import bad_request, session_of
from gateways.shared.snapshot_reads import snapshot
from models.amendments import Amendment
from models.bills import Bill
from models.payments import Payment
from models.sending import BillFormat, Routing


async def _bill(session: CallerContext, request: Request) -> Data:
    format = request.query_params.get("format")
    if format is not None and format.upper() not in BillFormat.__members__:
        raise bad_request("format must be 'detailed' or 'summary'.")
    bill, routing = await row_named(session, Bill, request.path_params["id"], "bill"), None
    if (routing_id := request.query_params.get("routing")) is not None:
        routing = await row_named(session, Routing, routing_id, "routing of this bill")
        if routing.bill_id != bill.id:
            raise no_such("routing of this bill")
    copy = Copy(bill, routing, BillFormat[format.upper()] if format else None)
    [data] = await load_bills(session, [copy])
    return data


async def _receipt(session: CallerContext, request: Request) -> Data:
    id, settled = request.path_params["id"], col(Payment.receipt_number).is_not(None)
    return await load_receipt(session, await row_named(session, Payment, id, "receipt", settled))


async def _note(session: CallerContext, request: Request) -> Data:
    id, consumed = request.path_params["id"], col(Amendment.note_number).is_not(None)
    return await load_note(session, await row_named(session, Amendment, id, "note", consumed))


def _route(path: str, loader: Callable[[CallerContext, Request], Awaitable[Data]]) -> Route:
    async def download(request: Request) -> Response:
        session = await session_of(request)

        async def load() -> Data:
            async with snapshot(session) as still:
                return await loader(still, request)

        data, pdf = await request.app.state.render_queue.print(load)
        return attachment(pdf, f"{data['template']}-{data['number']}.pdf", "application/pdf")

    return Route(path, download)


ROUTES = [
    _route("/bills/{id}.pdf", _bill),
    _route("/receipts/{id}.pdf", _receipt),
    _route("/notes/{id}.pdf", _note),
]
