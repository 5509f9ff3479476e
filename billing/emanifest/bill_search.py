"""EPA's bill search service, with its codes and its words."""

from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time
from typing import Any

from sqlalchemy import false
from sqlmodel import and_, col, select

from billing.core.paging import Listing, Order, Page, PageRequest, fetch_page
from billing.core.session import CallerContext
from billing.emanifest.lookups import ACCOUNT_NAMED, OF_ACCOUNT, error, require_reader, well_formed
from billing.errors import Notice
from billing.rules.periods import DAY
from models.accounts import Account, AccountStatus
from models.bills import Bill, BillStatus
from models.db.statements import param

_NOT_SEARCHED = (BillStatus.ACTIVE, BillStatus.CANCELLED)
_BAD_PAGE = "Provided pageNumber must be equal or greater than one. pagenumber is set to 1"

_IN_RANGE = and_(col(Bill.updated_at) >= param("start"), col(Bill.updated_at) < param("end"))
_IS_SEARCHED = col(Bill.status).not_in(_NOT_SEARCHED)
_HAS_STATUS = col(Bill.status) == param("status")
_AMOUNT_CHANGED = col(Bill.total_amount) != Bill.original_amount


@dataclass(frozen=True)
class Criteria:
    billing_account: str | None = None
    bill_status: str | None = None
    start_date: str | None = None
    end_date: str | None = None
    amount_changed: bool | None = None


async def search(session: CallerContext, criteria: Criteria, request: PageRequest) -> Page:
    require_reader(session)
    if session.caller.account_ids == frozenset():
        raise error("E_IndustryPermissions")
    warnings: list[Notice] = []
    start, end = _range(session, criteria, warnings)
    conditions = [_IN_RANGE, _IS_SEARCHED]
    params: dict[str, Any] = {"start": start, "end": _after(session, end)}
    used = [("startDate", start.isoformat()), ("endDate", end.isoformat())]

    if criteria.billing_account is not None:
        account = await _account(session, criteria.billing_account, warnings)
        conditions.append(OF_ACCOUNT if account else false())
        params["account"] = account and account.id
        used += [("billingAccount", criteria.billing_account)] if account else []
    if (status := criteria.bill_status) in BillStatus.__members__ and status not in _NOT_SEARCHED:
        conditions.append(_HAS_STATUS)
        params["status"] = status
        used.append(("billStatus", str(status)))
    elif status is not None:
        conditions.append(false())
        warnings.append(
            Notice("INVALID_FILTER", "Provided billStatus is invalid", "billStatus", status)
        )
    if criteria.amount_changed is not None:
        conditions += [_AMOUNT_CHANGED] if criteria.amount_changed else []
        used.append(("amountChanged", str(criteria.amount_changed).lower()))

    page = await fetch_page(
        session, Listing(Bill, Order("updated_at"), conditions, params), request
    )
    page.warnings = [*warnings, *(replace(warning, message=_BAD_PAGE) for warning in page.warnings)]
    page.searched_parameters = used
    return page


async def _account(session: CallerContext, number: str, warnings: list[Notice]) -> Account | None:
    problem = "invalid"
    if well_formed(session, number):
        problem = "not found"
        for account in await session.visible(ACCOUNT_NAMED, number=number):
            if account.status is AccountStatus.ACTIVE:
                return account
            problem = "not active"
    message = f"Provided billingAccount is {problem}"
    warnings.append(Notice("INVALID_FILTER", message, "billingAccount", number))
    if session.caller.account_ids is not None:
        active = select(Account).where(Account.status == AccountStatus.ACTIVE)
        for own in await session.visible(active.order_by(col(Account.number))):
            warnings.append(
                Notice("VALID_ACCOUNT", "Valid billing account", "billingAccount", own.number)
            )
    return None


def _range(
    session: CallerContext, criteria: Criteria, warnings: list[Notice]
) -> tuple[datetime, datetime]:
    """A bound that cannot be used gives way to the inception, or to now, with a warning."""
    given = {"StartDate": criteria.start_date, "EndDate": criteria.end_date}
    if missing := "".join(name for name, text in given.items() if not text):
        raise error(f"E_SearchParameterRequired{missing}")
    start, end = (_moment(session, text or "") for text in given.values())
    if start and end and start >= _after(session, end):
        raise error("E_StartDateLaterThanEndDate")

    inception = session.config.billing.inception
    problems = {
        "startDate": (criteria.start_date, _start_problem(session, start, inception)),
        "endDate": (criteria.end_date, _end_problem(session, end, inception)),
    }
    warnings += [
        Notice(*problem, field, text) for field, (text, problem) in problems.items() if problem
    ]
    if start is None or problems["startDate"][1]:
        start = datetime.combine(inception, time.min, session.config.zone)
    if end is None or problems["endDate"][1]:
        end = session.now.astimezone(session.config.zone)
    return start, end


def _start_problem(
    session: CallerContext, start: datetime | None, inception: date
) -> tuple[str, str] | None:
    if start is None:
        return "INVALID_DATE", "Provided StartDate is invalid"
    if start.date() < inception:
        return (
            "E_StartDateEarlierThanEmanifestStart",
            "Provided StartDate is earlier than emanifest start",
        )
    return (
        ("INVALID_DATE", "Provided StartDate later than Current date")
        if start > session.now
        else None
    )


def _end_problem(
    session: CallerContext, end: datetime | None, inception: date
) -> tuple[str, str] | None:
    if end is None:
        return "INVALID_DATE", "Provided EndDate is invalid"
    if end.date() < inception:
        return "INVALID_DATE", "Provided EndDate is earlier than emanifest start date"
    late = end.date() > session.today and end > session.now
    return ("INVALID_DATE", "Provided EndDate is later than Current date") if late else None


def _moment(session: CallerContext, text: str) -> datetime | None:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    # Kept away from the ends of the calendar, where adding a day or an offset overflows.
    moment = moment.replace(year=1000, day=1) if moment.year < 1000 else moment
    moment = moment.replace(year=9998) if moment.year > 9998 else moment
    return moment if moment.tzinfo else moment.replace(tzinfo=session.config.zone)


def _after(session: CallerContext, end: datetime) -> datetime:
    """The whole end day is included: the day as it was written, in the tenant's zone."""
    midnight = datetime.combine(end.date() + DAY, time.min, session.config.zone)
    return max(midnight, end).astimezone(UTC)
