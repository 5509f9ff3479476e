"""The tenants in which the promises' examples take place."""

import pytest

from tests.fairness.town import POLICY, Town
from tests.support.county import BY_HAND, County


@pytest.fixture
async def fined(tenant):
    """The ADMIN of a town on 10 August 2025. A bill of 100.00 costs 16.00 for each late month."""
    api = await tenant(clock="2025-08-10T10:00:00+05:30")
    await api.configure(append=POLICY)
    return Town(api.http, api.token, api.tenant, api.key)


@pytest.fixture
async def fining_county(tenant):
    """The ADMIN of a county on Wednesday 10 June 2026, with the same late fees and one account."""
    api = County.of(await tenant(clock="2026-06-10T10:00:00-05:00", document=BY_HAND + POLICY))
    await api.open()
    return api
