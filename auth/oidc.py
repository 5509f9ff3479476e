"""Tokens from the operator's OpenID Connect provider, and who they say their bearer is."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Any

import jwt
from pydantic import AfterValidator, BaseModel, ConfigDict, StringConstraints

from auth.credentials import digest
from auth.errors import Unauthenticated
from auth.jwks import ALGORITHMS, SigningKeys, check_url

# How far the provider's clock may differ from ours.
LEEWAY_SECONDS = 30
MAX_TOKEN_LENGTH = 32_768
MAX_TEXT_LENGTH = 255
MAX_LIST_LENGTH = 1000

_ABSENT = object()

Text = Annotated[str, StringConstraints(min_length=1)]
Url = Annotated[str, AfterValidator(check_url)]


class OidcSettings(BaseModel):
    """Only the operator sets these, so no tenant can make the server fetch a URL."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    issuer: Url
    audience: Text
    # Skips discovery.
    jwks_url: Url | None = None
    # The only tenant that the provider speaks for. Its tokens then need no tenant claim.
    tenant: Text | None = None
    tenant_claim: Text = "tenant"
    roles_claim: Text = "roles"
    accounts_claim: Text = "accounts"


@dataclass(frozen=True)
class Identity:
    id: str
    name: str
    tenant_code: str
    roles: list[str]
    # None if the token does not mention accounts. An empty list is a limit to no accounts.
    account_numbers: list[str] | None
    expires_at: datetime


def _invalid(reason: str) -> Unauthenticated:
    return Unauthenticated("TOKEN_INVALID", f"The token is not valid: {reason}.")


class Provider:
    def __init__(self, settings: OidcSettings) -> None:
        self._settings = settings
        self._keys = SigningKeys(settings.issuer, settings.jwks_url)
        # An API id has no colon. A subject is unique only within its issuer.
        self._id_prefix = f"oidc:{digest(settings.issuer)[:8]}:"

    async def identify(self, token: str) -> Identity:
        claims = await self._verify(token)
        if not _is_text(claims["sub"]):
            raise _invalid(f"'sub' must be 1 to {MAX_TEXT_LENGTH} printable characters")
        names = (claims.get(name) for name in ("name", "preferred_username", "sub"))
        return Identity(
            id=self._id_prefix + claims["sub"],
            name=str(next(filter(_is_text, names))),
            tenant_code=self._tenant_code(claims),
            roles=_texts(claims, self._settings.roles_claim, spaced=True) or [],
            account_numbers=_texts(claims, self._settings.accounts_claim),
            expires_at=_expiry(claims),
        )

    async def _verify(self, token: str) -> dict[str, Any]:
        if len(token) > MAX_TOKEN_LENGTH or not token.isascii():
            raise _invalid(f"it must be at most {MAX_TOKEN_LENGTH} ASCII characters")
        try:
            header = jwt.get_unverified_header(token)
            if header.get("alg") not in ALGORITHMS:
                raise _invalid(f"its algorithm must be one of {', '.join(ALGORITHMS)}")
            key = await self._keys.find((header.get("kid"), header["alg"]))
            if key is None:
                raise _invalid("the provider does not publish the key that signed it")
            return jwt.decode(
                token,
                key,
                algorithms=ALGORITHMS,
                issuer=self._settings.issuer,
                audience=self._settings.audience,
                leeway=LEEWAY_SECONDS,
                options={"require": ["exp", "sub"], "enforce_minimum_key_length": True},
            )
        except jwt.ExpiredSignatureError:
            raise Unauthenticated(
                "TOKEN_EXPIRED", "The token has expired. Get a new one."
            ) from None
        except jwt.PyJWTError as error:
            raise _invalid(str(error)[:200].rstrip(".")) from None

    def _tenant_code(self, claims: dict[str, Any]) -> str:
        name, only = self._settings.tenant_claim, self._settings.tenant
        code = _claim(claims, name)
        if only is not None and code not in (_ABSENT, only):
            raise _invalid(f"'{name}' names a tenant that this provider does not speak for")
        if only is None and not _is_text(code):
            raise _invalid(f"'{name}' must be a tenant's code")
        return only or str(code)


def _claim(claims: dict[str, Any], name: str) -> Any:
    """A claim by its whole name, which may be a URL, or else by a path such as `realm.roles`."""
    if name in claims:
        return claims[name]
    value: Any = claims
    for step in name.split("."):
        if not isinstance(value, dict):
            return None
        if step not in value:
            return _ABSENT
        value = value[step]
    return value


def _texts(claims: dict[str, Any], name: str, *, spaced: bool = False) -> list[str] | None:
    """None only for a claim that is absent: one that is null or blank is an empty list."""
    value = _claim(claims, name)
    if value is _ABSENT:
        return None
    if value is None or value == "":
        return []
    if isinstance(value, str):
        value = value.split() if spaced else [value]
    if not isinstance(value, list) or len(value) > MAX_LIST_LENGTH or not all(map(_is_text, value)):
        raise _invalid(f"'{name}' must be a list of at most {MAX_LIST_LENGTH} short strings")
    return value


def _is_text(value: object) -> bool:
    """Printable, so that PostgreSQL can store it: no NUL and no lone surrogate."""
    return isinstance(value, str) and 0 < len(value) <= MAX_TEXT_LENGTH and value.isprintable()


def _expiry(claims: dict[str, Any]) -> datetime:
    try:
        return datetime.fromtimestamp(int(claims["exp"]) + LEEWAY_SECONDS, UTC)
    except (OverflowError, OSError, ValueError):
        raise _invalid("'exp' must be a time in seconds") from None
