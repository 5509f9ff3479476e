"""Downloading bills, receipts and notes."""

from collections.abc import Awaitable, Callable
from dataclasses import replace

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from billing.ids import decode_id
from billing.session import Session
from gateways.files import attachment, no_such
from gateways.http import bad_request, session_of
from gateways.printing.bills import Copy, load_bills
from gateways.printing.formats import Data
from gateways.printing.notes import load_note
from gateways.printing.receipts import load_receipt
from models.amendments import Amendment
from models.bills import Bill
from models.database import R
from models.payments import Payment
from models.sending import BillFormat, Routing


async def _visible(session: Session, model: type[R], id: str, where: str = "true") -> R | None:
    type_name, row_id = decode_id(id)
    if type_name != model.__name__:
        return None
    return next(iter(await session.visible(model, f"t.id = :id and {where}", id=row_id)), None)


async def _bill(session: Session, request: Request) -> Data:
    format = request.query_params.get("format")
    if format is not None and format.upper() not in BillFormat.__members__:
        raise bad_request("format must be 'detailed' or 'summary'.")
    bill = await _visible(session, Bill, request.path_params["id"])
    if bill is None:
        raise no_such("bill")
    routing = None
    if (routing_id := request.query_params.get("routing")) is not None:
        routing = await _visible(session, Routing, routing_id)
        if routing is None or routing.bill_id != bill.id:
            raise no_such("routing of this bill")
    copy = Copy(bill, routing, BillFormat[format.upper()] if format else None)
    [data] = await load_bills(session, [copy])
    return data


async def _receipt(session: Session, request: Request) -> Data:
    id = request.path_params["id"]
    if payment := await _visible(session, Payment, id, "t.receipt_number is not null"):
        return await load_receipt(session, payment)
    raise no_such("receipt")


async def _note(session: Session, request: Request) -> Data:
    id = request.path_params["id"]
    if amendment := await _visible(session, Amendment, id, "t.note_number is not null"):
        return await load_note(session, amendment)
    raise no_such("note")


def _route(path: str, loader: Callable[[Session, Request], Awaitable[Data]]) -> Route:
    async def download(request: Request) -> Response:
        session = await session_of(request)

        async def load() -> Data:
            # One snapshot, so that the figures add up whatever is committed meanwhile.
            async with session.database.transaction(snapshot=True) as db:
                return await loader(replace(session, db=db), request)

        data, pdf = await request.app.state.press.print(load)
        return attachment(pdf, f"{data['template']}-{data['number']}.pdf", "application/pdf")

    return Route(path, download)


ROUTES = [
    _route("/bills/{id}.pdf", _bill),
    _route("/receipts/{id}.pdf", _receipt),
    _route("/notes/{id}.pdf", _note),
]
