"""The bill history service."""

import pytest

from tests.emanifest.services import answer, months, over_rest
from tests.support.facility import SITE

SINCE = "invalid date, returning bill history since inception date (07/2018)"
UNTIL = "invalid date, returning bill history to 10/2021"


@pytest.mark.parametrize(
    ("start", "end", "found", "warnings"),
    [
        (None, None, "06 07 08 09", []),
        ("07/2021", "08/2021", "07 08", []),
        ("21/2000", "x", "06 07 08 09", [SINCE, UNTIL]),
        ("08/2021", "07/2021", "06 07 08 09", [SINCE, UNTIL]),
        ("08/2021", None, "08 09", []),
        ("08/2021", "13/2021", "08 09", [UNTIL]),
        (None, "07/2021", "06 07", []),
        ("01/2000", "07/2021", "06 07", [SINCE]),
    ],
)
async def test_history_4_1_to_6_fall_back_from_bad_months(users, start, end, found, warnings):
    arguments = {"billingAccount": SITE, "startMonthYear": start, "endMonthYear": end}
    page = await answer(users["industry"], "billHistory", **arguments)
    assert (months(page), [warning["message"] for warning in page["warnings"]]) == (found, warnings)
    body = (await over_rest(users["industry"], "billHistory", **arguments)).json()
    assert len(body["billsInfo"]) == len(found.split())
    if SINCE in warnings:
        assert body["startMonthYear"] == f"{start}: {SINCE}"
