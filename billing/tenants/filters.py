"""What the search for API keys can filter and order by."""

from typing import Annotated

from billing.core.search import Filter, Where
from billing.inputs import Key
from models.tenants import ApiKey


class ApiKeyFilter(Filter):
    """Which API keys to find. Every field given must match."""

    model = ApiKey

    role: Annotated[Key | None, Where("? = any(t.roles)")] = None
    """It has this role."""
    revoked: Annotated[bool | None, Where("(t.revoked_at is not null) = ?")] = None
    """Whether it was revoked."""
