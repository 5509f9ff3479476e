"""API keys, and the short-lived tokens that they are exchanged for.

Both are long random strings, stored only as hashes. Nothing is signed, so the server has no
secret to configure, and a copy of the database lets nobody sign in.
"""

import hashlib
import hmac
import re
import secrets
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from sqlmodel import col, select

from auth.errors import Unauthenticated
from models.db.database import Queries
from models.db.statements import param, whole
from models.db.unit_of_work import IDS_PER_BLOCK, NEXT_ID_BLOCK
from models.tenants import AccessToken, ApiKey, Tenant

TOKEN_LIFETIME = timedelta(minutes=20)

_API_ID = re.compile(r"[0-9a-f]{24}")
# A token states its expiry, so that it is still known as expired once its row is purged.
_TOKEN = re.compile(r"dbt_([0-9]{10})_[0-9a-f]{64}")

_KEY = select(ApiKey).where(ApiKey.api_id == param("api_id"))
_HOLDER_OF_TOKEN = (
    select(whole(ApiKey), whole(Tenant))
    .select_from(AccessToken)
    .join(ApiKey, col(ApiKey.id) == AccessToken.api_key_id)
    .join(Tenant, col(Tenant.id) == AccessToken.tenant_id)
    .where(AccessToken.token_hash == param("hash"))
)


@dataclass(frozen=True)
class Token:
    value: str
    expires_at: datetime


def real_time() -> datetime:
    return datetime.now(UTC)


def new_key() -> tuple[str, str]:
    """An API id and its secret."""
    return secrets.token_hex(12), f"dbk_{secrets.token_hex(32)}"


def digest(secret: str) -> str:
    # A fast hash is enough: 256 random bits cannot be guessed.
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


async def check_key(db: Queries, api_id: str, secret: str, *, demo: bool) -> ApiKey:
    """Demo keys work only on a server that runs the demo.

    A route calls `gateways.shared.http.exchange_key` instead, which throttles failures.
    """
    keys = await db.rows(_KEY, api_id=api_id) if _API_ID.fullmatch(api_id) else []
    key = keys[0] if keys else None
    if (
        key is None
        or not hmac.compare_digest(key.secret_hash, digest(secret))
        or key.revoked_at is not None
        or (key.demo and not demo)
    ):
        raise Unauthenticated("INVALID_CREDENTIALS", "The API id or key is wrong, or revoked.")
    return key


async def issue_token(db: Queries, key: ApiKey) -> Token:
    now = real_time()
    expires_at = (now + TOKEN_LIFETIME).replace(microsecond=0)
    token = f"dbt_{int(expires_at.timestamp())}_{secrets.token_hex(32)}"
    await db.execute(
        f"""
        with purged as (
            delete from access_token where id in (
                select id from access_token where api_key_id = :key and expires_at < :now
                for update skip locked))
        insert into access_token (id, tenant_id, api_key_id, token_hash, expires_at)
        values ({NEXT_ID_BLOCK} * {IDS_PER_BLOCK}, :tenant, :key, :hash, :expires_at)
        """,
        tenant=key.tenant_id,
        key=key.id,
        hash=digest(token),
        now=now,
        expires_at=expires_at,
    )
    return Token(token, expires_at)


async def check_token(
    db: Queries, token: str | None, *, demo: bool
) -> tuple[ApiKey, Tenant, datetime]:
    """A token's key, tenant and expiry, read afresh so that revoking takes effect at once."""
    if token is None:
        raise Unauthenticated(
            "UNAUTHENTICATED",
            "Send 'Authorization: Bearer <token>', with a token from /oauth/token.",
        )
    invalid = Unauthenticated("TOKEN_INVALID", "The token is not valid.")
    match = _TOKEN.fullmatch(token)
    if match is None:
        raise invalid
    if int(match[1]) <= real_time().timestamp():
        raise Unauthenticated("TOKEN_EXPIRED", "The token has expired. Get a new one.")

    found = await db.records(_HOLDER_OF_TOKEN, hash=digest(token))
    if not found:
        raise invalid
    key, tenant = ApiKey.of(found[0][0]), Tenant.of(found[0][1])
    if key.demo and not demo:
        raise invalid
    if key.revoked_at is not None:
        raise Unauthenticated("TOKEN_REVOKED", "The API key behind this token was revoked.")
    return key, tenant, datetime.fromtimestamp(int(match[1]), UTC)
