"""The bill search service."""

import pytest

from tests.emanifest.services import CLOSED, STRANGER, YEAR, answer, months, over_rest
from tests.support.facility import OTHER_SITE, SITE


@pytest.mark.parametrize(
    ("who", "sites"), [("ocfo", {SITE, OTHER_SITE, STRANGER}), ("industry", {SITE, OTHER_SITE})]
)
async def test_search_4_2_and_6_scope_by_site_and_leave_out_active_bills(users, who, sites):
    body = (await over_rest(users[who], "billSearch", **YEAR)).json()
    assert {bill["billingAccount"] for bill in body["bills"]} == sites
    assert "Active" not in {bill["billStatus"] for bill in body["bills"]}
    updated = [bill["updatedDate"] for bill in body["bills"]]
    assert updated == sorted(updated)
    assert (body["totalNumberOfBills"], body["totalNumberOfPages"]) == (2 + 2 * len(sites), 1)


@pytest.mark.parametrize(
    ("site", "problem"),
    [("x", "invalid"), (CLOSED, "not active"), ("XX0000", "not found"), (STRANGER, "not found")],
)
async def test_search_5_1_warns_of_a_bad_account_and_lists_an_industry_users_own(
    users, site, problem
):
    page = await answer(users["industry"], "billSearch", billingAccount=site, **YEAR)
    assert page["nodes"] == []
    assert [(warning["message"], warning["value"]) for warning in page["warnings"]] == [
        (f"Provided billingAccount is {problem}", site),
        ("Valid billing account", SITE),
        ("Valid billing account", OTHER_SITE),
    ]
    if site != STRANGER:
        assert (
            len(
                (await answer(users["ocfo"], "billSearch", billingAccount=site, **YEAR))["warnings"]
            )
            == 1
        )


EARLY_START = "Provided StartDate is earlier than emanifest start"
LATE_END = "Provided EndDate is later than Current date"


@pytest.mark.parametrize(
    ("start", "end", "found", "warnings"),
    [
        ("2021-09-01T00:00:00.000-0400", "2021-10-01T00:00:00.000-0400", "06 07 08 09", []),
        ("2021-09-07", "2021-09-07", "06 07 08", []),
        ("2021-09-08", "2021-09-30", "", []),
        ("2021-09-08", "2021-10-06", "09", [LATE_END]),
        ("2018-06-29", "2021-09-30", "06 07 08", [EARLY_START]),
        (
            "0001-01-01T00:00+14:00",
            "9999-12-31T23:59-12:00",
            "06 07 08 09",
            [EARLY_START, LATE_END],
        ),
        (
            "2017-01-01",
            "2017-12-31",
            "06 07 08 09",
            [EARLY_START, "Provided EndDate is earlier than emanifest start date"],
        ),
        (
            "2022-01-01",
            "2022-02-01",
            "06 07 08 09",
            ["Provided StartDate later than Current date", LATE_END],
        ),
        (
            "soon",
            "later",
            "06 07 08 09",
            ["Provided StartDate is invalid", "Provided EndDate is invalid"],
        ),
    ],
)
async def test_search_5_2_and_5_7_to_9_10_fall_back_from_bad_dates(
    users, start, end, found, warnings
):
    page = await answer(
        users["industry"], "billSearch", billingAccount=SITE, startDate=start, endDate=end
    )
    assert (months(page), [warning["message"] for warning in page["warnings"]]) == (found, warnings)


@pytest.mark.parametrize(
    ("number", "page", "found"), [(2, 2, "09"), (3, 1, "06 07 08"), (0, 1, "06 07 08")]
)
async def test_search_9_11_sets_a_bad_page_number_to_1(users, number, page, found):
    result = await answer(
        users["industry"], "billSearch", billingAccount=SITE, first=3, pageNumber=number, **YEAR
    )
    message = "Provided pageNumber must be equal or greater than one. pagenumber is set to 1"
    assert (result["currentPageNumber"], months(result)) == (page, found)
    assert [warning["message"] for warning in result["warnings"]] == [message] * (page != number)


async def test_search_6_filters_by_status_and_by_changed_amount(users):
    body = (await over_rest(users["ocfo"], "billSearch", amountChanged=True, **YEAR)).json()
    [bill] = body["bills"]
    assert (bill["billingAccount"], bill["totalAmount"], bill["paymentType"]) == (
        STRANGER,
        20,
        "Credit",
    )
    assert bill["recalculationsInfo"] == [{"recalculationReason": "OriginalSiteBill"}]
    assert {"field": "amountChanged", "value": "true"} in body["searchedParameters"]
    for status, count, warned in (
        ("Paid", 4, False),
        ("SendToCollections", 0, False),
        ("Active", 0, True),
        ("x", 0, True),
    ):
        body = (await over_rest(users["ocfo"], "billSearch", billStatus=status, **YEAR)).json()
        assert (body["totalNumberOfBills"], "warnings" in body) == (count, warned)
