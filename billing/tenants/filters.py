"""What the search for API keys can filter and order by."""

from typing import Annotated

from sqlmodel import col

from billing.core.search import Filter, Where
from billing.inputs import Key
from models.db.statements import is_in
from models.tenants import ApiKey


class ApiKeyFilter(Filter):
    """Which API keys to find. Every field given must match."""

    model = ApiKey

    role: Annotated[Key | None, Where(lambda value: is_in(value, col(ApiKey.roles)))] = None
    """It has this role."""
    revoked: Annotated[
        bool | None, Where(lambda value: col(ApiKey.revoked_at).is_not(None) == value)
    ] = None
    """Whether it was revoked."""
