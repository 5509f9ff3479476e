"""The routes, under both of the bases and both of the spellings that clients use."""

import re
from collections.abc import Awaitable, Callable
from dataclasses import replace
from decimal import Decimal

from pydantic.alias_generators import to_camel, to_snake
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route

from auth.errors import RequestError, Unauthenticated
from auth.throttle import RetryLater
from billing.core import paging
from billing.core.paging import MAX_PAGE_SIZE, PageRequest
from billing.core.session import CallerContext
from billing.emanifest import bill_search, lookups
from gateways.emanifest import responses
from gateways.emanifest.responses import Json, present
from gateways.shared.http import (
    HttpError,
    bad_request,
    exchange_key,
    json_response,
    parse_json,
    read_body,
    session_of,
    status_of,
)
from gateways.shared.log_context import add_log_fields
from gateways.shared.snapshot_reads import snapshot
from gql.errors import describe

_MAX_BODY_BYTES = 16_384
_NO_ACCOUNT = 'Object has missing required properties (["billingAccount"]): null'


def _failure(error: Exception) -> Response:
    status, headers = status_of(error)
    if isinstance(error, Unauthenticated) and error.code != "INVALID_CREDENTIALS":
        error = lookups.token_error(error)
    elif isinstance(error, RequestError) and not isinstance(error, HttpError | RetryLater):
        status, headers = 400, {}
    message, stamp = describe(error)
    add_log_fields(errorCode=stamp["code"])
    when = stamp["errorDate"]
    body = {"code": stamp["code"], "message": message[:255], "errorId": stamp["errorId"]}
    return json_response(body | {"errorDate": when, "date": when}, status, headers)


async def _token(request: Request) -> Response:
    try:
        token = await exchange_key(request, *request.path_params.values())
    except Exception as error:
        return _failure(error)
    return json_response({"token": token.value, "expiration": responses.moment(token.expires_at)})


def _service(
    answer: Callable[[CallerContext, Json], Awaitable[Json]],
) -> Callable[[Request], Awaitable[Response]]:
    async def endpoint(request: Request) -> Response:
        try:
            session = await session_of(request)
            body = parse_json(await read_body(request, _MAX_BODY_BYTES))
            if not isinstance(body, dict):
                raise bad_request("The body must be one JSON object.")
            # EPA's Python client sends its keyword arguments as they were written.
            given = {to_camel(key) if "_" in key else key: value for key, value in body.items()}
            async with snapshot(session) as reading:
                return json_response(await answer(reading, given))
        except ClientDisconnect:
            raise
        except Exception as error:
            return _failure(error)

    return endpoint


def _text(given: Json, name: str) -> str | None:
    value = given.get(name)
    if isinstance(value, bool) or not isinstance(value, str | int | Decimal | None):
        raise bad_request(f"{name} must be a string.")
    return None if value is None else str(value)


def _account(given: Json) -> str:
    number = _text(given, "billingAccount")
    if number is None:
        raise bad_request(_NO_ACCOUNT)
    return number


async def _bill(session: CallerContext, given: Json) -> Json:
    number, month = _account(given), _text(given, "monthYear")
    found = await lookups.lookup(session, number, _text(given, "billId"), month)
    if found.bill is None:
        return {"billingAccount": number, "report": found.report}
    return await responses.in_full(session, found.bill) | present(
        monthYear=month, report=found.report
    )


async def _history(session: CallerContext, given: Json) -> Json:
    number = _account(given)
    months = {name: _text(given, name) for name in ("startMonthYear", "endMonthYear")}
    request = PageRequest(first=MAX_PAGE_SIZE)
    start, end = months.values()
    page = await lookups.history(session, number, start, end, request)
    months |= {
        str(warning.field): f"{warning.value}: {warning.message}" for warning in page.warnings
    }
    bills = list(page.rows)
    while page.has_next_page:
        following = replace(request, after=page.listing.order.cursor(page.rows[-1]))
        page = await paging.fetch_page(session, page.listing, following)
        bills += page.rows
    shown = [responses.in_history(session, bill) for bill in bills]
    return present(billingAccount=number, **months) | {"billsInfo": shown}


def _page(number: str | None) -> int:
    """What is no number becomes 0, of which the search warns."""
    if number is None:
        return 1
    return int(number) if re.fullmatch("[0-9]{1,9}", number) else 0


async def _search(session: CallerContext, given: Json) -> Json:
    status, number = _text(given, "billStatus"), _text(given, "pageNumber")
    changed = given.get("amountChanged")
    if not isinstance(changed, bool | None):
        raise bad_request("amountChanged must be true or false.")
    criteria = bill_search.Criteria(
        _text(given, "billingAccount"),
        status and to_snake(status.replace("SendTo", "SentTo")).upper(),
        _text(given, "startDate"),
        _text(given, "endDate"),
        changed,
    )
    page = await bill_search.search(session, criteria, PageRequest(page_number=_page(number)))
    count = await paging.count(session, page.listing)
    as_sent = {"billStatus": status, "pageNumber": number}
    warnings = [
        {"message": w.message, "field": w.field, "value": as_sent.get(w.field or "", w.value)}
        for w in page.warnings
    ]
    return {
        "totalNumberOfBills": count,
        "totalNumberOfPages": page.request.pages_for(count),
        "currentPageNumber": page.number,
        "searchedParameters": [
            {"field": field, "value": as_sent.get(field, value)}
            for field, value in page.searched_parameters
        ],
        **present(warnings=warnings),
        "bills": await responses.in_search(session, page.rows),
    }


_SERVICES = {
    "emanifest/billing/bill": _bill,
    "emanifest/manifest/bill": _bill,
    "emanifest/billing/bill-history": _history,
    "emanifest/manifest/get-bill-history": _history,
    "emanifest/billing/bill-search": _search,
    "emanifest/manifest/search-bill": _search,
    "state/emanifest/billing/bill-search": _search,
}
ROUTES = [
    route
    for base in ("/rcrainfo/rest/api/v1", "/rcrainfoprod/rest/api/v1")
    for route in (
        Route(f"{base}/auth/{{api_id}}/{{api_key}}", _token),
        *(
            Route(f"{base}/{path}", _service(answer), methods=["POST"])
            for path, answer in _SERVICES.items()
        ),
    )
]
