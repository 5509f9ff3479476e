"""One tenant that all of these tests read."""

import pytest

from tests.emanifest.services import CLOSED, STRANGER
from tests.support.facility import OTHER_SITE, SITE, Facility, manifest


@pytest.fixture(scope="session")
async def users(server):
    """On 5 October 2021, SITE has had EPA's example year, and its October bill is ACTIVE."""
    admin = await Facility.of(await server.tenant("emanifest", "2021-06-04T12:00:00Z"))
    closed = await admin.do("accountCreate", number=CLOSED, name="Closed")
    await admin.do("accountDeactivate", **closed)
    await admin.fifty_four()
    await admin.go_to("2021-08-10")
    for number in (OTHER_SITE, STRANGER):
        await admin.do("accountCreate", number=number, name="Other")
    await admin.do("manifestRecordMany", manifests=[manifest(STRANGER), manifest(STRANGER, "M")])
    await admin.go_to("2021-09-07")
    await admin.revise(
        "08/2021", "FULL_PAYMENT", "TOTAL", publicComments="TEST", internalComments="Hush"
    )
    move = {
        "manifestTrackingNumber": "M",
        "explanation": "x",
        "dateOfEmail": "2021-09-06T10:00:00Z",
    }
    await admin.do("manifestMove", billingAccount=OTHER_SITE, **move)
    await admin.pay(20, STRANGER, "CARD")
    await admin.go_to("2021-10-05")
    return {
        "admin": admin,
        "industry": await admin.as_role("INDUSTRY", accounts=[SITE, OTHER_SITE, CLOSED]),
        "siteless": await admin.as_role("INDUSTRY"),
        "state": await admin.as_role("STATE"),
        "ocfo": await admin.as_role("STATE", "BILLING_ADMIN"),
    }
