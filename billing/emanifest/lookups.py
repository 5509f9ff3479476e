"""EPA's bill and bill history services, with its codes and its words."""

import re
from dataclasses import dataclass
from datetime import date

from sqlalchemy import Select
from sqlmodel import col, select

from auth.errors import RequestError, Unauthenticated
from auth.permissions import Permission
from billing.core.paging import OLDEST_FIRST, Listing, Page, PageRequest, fetch_page
from billing.core.session import CallerContext
from billing.errors import Notice
from billing.inputs import is_key
from billing.rules.periods import DAY
from models.accounts import Account, AccountStatus
from models.bills import Bill, BillStatus
from models.db.statements import constant, param

_MONTH = re.compile(r"(0[1-9]|1[0-2])/([1-9][0-9]{3})")
_BILL_ID = re.compile(r"[0-9]{1,18}")
_MESSAGES = {
    "E_SecurityApiTokenInvalid": "Invalid Security Token",
    "E_SecurityApiTokenExpired": "Security Token is Expired",
    "E_SecurityApiInvalidStatus": "This API Id is no longer active",
    "E_BillingAdminPermissions": "The user does not have billing administration permission",
    "E_IndustryPermissions": "The industry user does not have industry permissions for any Site",
    "E_NoAdditionalParametersProvided": "No additional parameters are provided",
    "E_InvalidBillingAccount": "Provided Billing Account has invalid format",
    "E_NoBillingAccount": "Billing account doesn't exist",
    "E_BillingAccountNotActive": "Billing Account is not active",
    "E_BillingAccountPermissions": (
        "The user does not have Industry Permissions to the site with provided billing account"
    ),
    "E_BillStatusActive": "Bill Status is Active. Cannot be viewed by the industry",
    "E_SearchParameterRequiredStartDate": "Missing required search parameter startDate",
    "E_SearchParameterRequiredEndDate": "Missing required search parameter endDate",
    "E_SearchParameterRequiredStartDateEndDate": (
        "Missing required search parameters startDate and endDate"
    ),
    "E_StartDateLaterThanEndDate": "Provided StartDate is later than EndDate",
}

ACCOUNT_NAMED = select(Account).where(Account.number == param("number"))
OF_ACCOUNT = col(Bill.account_id) == param("account")
_NOT_CANCELLED = col(Bill.status) != BillStatus.CANCELLED
_IN_MONTHS = col(Bill.month).between(param("first"), param("last"))
_latest = (
    select(Bill).where(OF_ACCOUNT, _NOT_CANCELLED).order_by(col(Bill.id).desc()).limit(constant(1))
)
_BY_SERIAL = _latest.where(Bill.serial == param("value"))
_BY_MONTH = _latest.where(Bill.month == param("value"))


def error(code: str) -> RequestError:
    return RequestError(code, _MESSAGES[code])


def token_error(cause: Unauthenticated) -> RequestError:
    codes = {
        "TOKEN_EXPIRED": "E_SecurityApiTokenExpired",
        "TOKEN_REVOKED": "E_SecurityApiInvalidStatus",
    }
    return error(codes.get(cause.code, "E_SecurityApiTokenInvalid"))


def require_reader(session: CallerContext) -> None:
    session.caller.require(Permission.BILL_LOOKUP)
    if not session.caller.may(Permission.BILL_READ):
        raise error("E_BillingAdminPermissions")


def well_formed(session: CallerContext, number: str) -> bool:
    return is_key(number) and session.config.accounts.allows(number)


async def _accounts(session: CallerContext, number: str) -> tuple[Account | None, bool]:
    """The account, seen or not, and whether the caller may see it: EPA tells the two apart."""
    if seen := await session.visible(ACCOUNT_NAMED, number=number):
        return seen[0], True
    if session.config.manifests is None:  # Only EPA's sites are known to all.
        return None, False
    in_tenant = ACCOUNT_NAMED.where(Account.tenant_id == session.tenant.id)
    unseen = await session.db.rows(in_tenant, number=number)
    return (unseen[0] if unseen else None), False


def _registered_and_active(account: Account | None) -> Account:
    if account is None:
        raise error("E_NoBillingAccount")
    if account.status is not AccountStatus.ACTIVE:
        raise error("E_BillingAccountNotActive")
    return account


def _first_month(session: CallerContext) -> date:
    return (session.config.billing.inception + DAY).replace(day=1)


def _month(text: str | None) -> date | None:
    match = _MONTH.fullmatch(text or "")
    return date(int(match[2]), int(match[1]), 1) if match else None


def _in_range(session: CallerContext, month: date | None) -> date | None:
    return month if month and _first_month(session) <= month <= session.today else None


@dataclass(frozen=True)
class Lookup:
    bill: Bill | None
    report: str


async def lookup(
    session: CallerContext, number: str, bill_id: str | None, month_year: str | None
) -> Lookup:
    require_reader(session)
    if not bill_id and not month_year:
        raise error("E_NoAdditionalParametersProvided")
    if not well_formed(session, number):
        raise error("E_InvalidBillingAccount")
    found, permitted = await _accounts(session, number)
    account = _registered_and_active(found)
    if not permitted:
        raise error("E_BillingAccountPermissions")

    # Each way that a parameter can turn out has two wordings: with a bill found, and without.
    month = _in_range(session, _month(month_year))
    if not month_year:
        of_month = "monthYear is not provided", "monthYear not provided"
    elif _month(month_year) is None:
        of_month = "invalid monthYear is provided", f"Invalid monthYear is provided [{month_year}]"
    elif month is None:
        of_month = (
            "provided monthYear is out of date range",
            f"monthYear is out of date range [{month_year}]",
        )
    else:
        of_month = (
            "valid monthYear is provided",
            f"Bill for provided monthYear [{month_year}] not found",
        )

    if not bill_id:
        of_id = "Valid monthYear is provided, bill id is not provided", "BillId is not provided"
    elif not _BILL_ID.fullmatch(bill_id):
        of_id = (
            f"Invalid bill id is provided, {of_month[0]}",
            f"Invalid billId is provided [{bill_id}]",
        )
    elif bill := await _bill(session, account, _BY_SERIAL, int(bill_id)):
        report = f"The service returning bill by bill id. Valid bill id is provided, {of_month[0]}"
        return Lookup(bill, report)
    else:
        of_id = f"provided bill id is not found, {of_month[0]}", f"not found billId [{bill_id}]"

    if month and (bill := await _bill(session, account, _BY_MONTH, month)):
        return Lookup(bill, f"The service returning bill by monthYear. {of_id[0]}")
    return Lookup(None, f"{of_id[1]}, {of_month[1]}")


async def _bill(
    session: CallerContext, account: Account, latest: Select[Bill], value: object
) -> Bill | None:
    for bill in await session.visible(latest, account=account.id, value=value):
        return bill
    active = latest.where(col(Bill.status) == BillStatus.ACTIVE).with_only_columns(col(Bill.id))
    if await session.db.value(active, account=account.id, value=value):
        raise error("E_BillStatusActive")
    return None


async def history(
    session: CallerContext, number: str, start: str | None, end: str | None, request: PageRequest
) -> Page:
    require_reader(session)
    if not well_formed(session, number):
        raise RequestError(
            "E_InvalidBillingAccount", "Provided Billing Account has an invalid format"
        )
    found, permitted = await _accounts(session, number)
    if not permitted and (found is not None or session.caller.account_ids is not None):
        raise error("E_BillingAccountPermissions")
    account = _registered_and_active(found)

    first, last = _in_range(session, _month(start)), _in_range(session, _month(end))
    if first and last and first > last:
        first = last = None
    earliest, current = _first_month(session), session.today.replace(day=1)
    warnings = []
    if start and first is None:
        message = f"invalid date, returning bill history since inception date ({earliest:%m/%Y})"
        warnings.append(Notice("INVALID_DATE", message, "startMonthYear", start))
    if end and last is None:
        message = f"invalid date, returning bill history to {current:%m/%Y}"
        warnings.append(Notice("INVALID_DATE", message, "endMonthYear", end))

    first, last = first or earliest, last or current
    conditions = [OF_ACCOUNT, _IN_MONTHS, _NOT_CANCELLED]
    params = {"account": account.id, "first": first, "last": last}
    page = await fetch_page(session, Listing(Bill, OLDEST_FIRST, conditions, params), request)
    page.warnings += warnings
    page.searched_parameters += [
        ("billingAccount", number),
        ("startMonthYear", f"{first:%m/%Y}"),
        ("endMonthYear", f"{last:%m/%Y}"),
    ]
    return page
