"""An OpenID Connect provider's public keys: found by discovery, cached, and followed as they rotate."""

import asyncio
import ipaddress
import json
import logging
import math
from collections import Counter
from collections.abc import Iterator
from time import monotonic
from typing import Any
from urllib.parse import urlsplit

import httpx
import jwt

from auth.throttle import RetryLater

log = logging.getLogger("duebook")

# Asymmetric only: with a shared secret, whoever can verify a token can also make one.
_ALGORITHMS_BY_KIND = {
    "RSA": ("RS256", "RS384", "RS512", "PS256", "PS384", "PS512"),
    "P-256": ("ES256",),
    "P-384": ("ES384",),
    "P-521": ("ES512",),
    "Ed25519": ("EdDSA",),
}
ALGORITHMS = tuple(name for names in _ALGORITHMS_BY_KIND.values() for name in names)

FRESH_SECONDS = 300
# How long the last keys serve while the provider cannot be reached.
STALE_SECONDS = 3600
# The least time between two fetches, however many tokens name an unknown key.
RETRY_SECONDS = 10
FETCH_SECONDS = 5
MAX_DOCUMENT_BYTES = 1024 * 1024

# A key's id, if it has one, and an algorithm.
KeyName = tuple[str | None, str]


def check_url(url: str) -> str:
    """Keys that travel in the clear could be replaced on the way."""
    parts = urlsplit(url)
    secure = parts.scheme == "https" or (parts.scheme == "http" and _is_loopback(url))
    if not (secure and parts.hostname and parts.port != 0) or "@" in parts.netloc:
        raise ValueError("must be an https URL (or http on loopback) without a user name")
    return url


def _is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class SigningKeys:
    def __init__(self, issuer: str, url: str | None) -> None:
        self._issuer = issuer
        self._url = url
        self._keys: dict[KeyName, jwt.PyJWK] = {}
        self._fetched_at = self._tried_at = -math.inf
        self._fetching = asyncio.Lock()

    async def find(self, name: KeyName) -> jwt.PyJWK | None:
        """The key, or None if the provider does not publish it."""
        key = self._cached(name)
        # One request renews old keys. The others do not wait for it.
        if key and (monotonic() - self._fetched_at < FRESH_SECONDS or self._fetching.locked()):
            return key
        async with self._fetching:
            if monotonic() - self._tried_at >= RETRY_SECONDS:
                await self._refresh()
        key = self._cached(name)
        if key is None and self._fetched_at < self._tried_at:
            message = "The identity provider's keys could not be read."
            raise RetryLater("UNAVAILABLE", message, RETRY_SECONDS)
        return key

    def _cached(self, name: KeyName) -> jwt.PyJWK | None:
        return self._keys.get(name) if monotonic() - self._fetched_at < STALE_SECONDS else None

    async def _refresh(self) -> None:
        try:
            async with asyncio.timeout(FETCH_SECONDS):
                self._keys = _read_keys(await _fetch(self._url or await self._discover()))
        except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError, RecursionError) as error:
            log.warning("Cannot read the keys of %s: %r", self._issuer, error)
            self._tried_at = monotonic()
        else:
            self._fetched_at = self._tried_at = monotonic()

    async def _discover(self) -> str:
        document = await _fetch(f"{self._issuer.rstrip('/')}/.well-known/openid-configuration")
        if document.get("issuer") != self._issuer:
            raise ValueError(f"discovery names another issuer, {document.get('issuer')!r:.200}")
        try:
            return check_url(str(document.get("jwks_uri")))
        except ValueError as error:
            raise ValueError(f"jwks_uri {error}") from None


async def _fetch(url: str) -> dict[str, Any]:
    body = bytearray()
    async with (
        # An outbound proxy from the environment could not reach this machine's loopback.
        httpx.AsyncClient(follow_redirects=False, trust_env=not _is_loopback(url)) as client,
        client.stream("GET", url) as response,
    ):
        if response.status_code != 200:
            raise ValueError(f"the provider answered {response.status_code}")
        async for chunk in response.aiter_bytes():
            body += chunk
            if len(body) > MAX_DOCUMENT_BYTES:
                raise ValueError(f"the answer is larger than {MAX_DOCUMENT_BYTES} bytes")
    document = json.loads(body)
    if not isinstance(document, dict):
        raise ValueError("the answer is not a JSON object")
    return document


def _read_keys(document: dict[str, Any]) -> dict[KeyName, jwt.PyJWK]:
    published = document.get("keys")
    if not isinstance(published, list):
        raise ValueError("the answer has no list of keys")
    usable = [key for jwk in published if isinstance(jwk, dict) for key in _usable(jwk)]
    keys: dict[KeyName, jwt.PyJWK] = {(k.key_id, k.algorithm_name): k for k in usable}
    # A token need not name its key where only one could have signed it.
    candidates = Counter(key.algorithm_name for key in usable)
    return keys | {(None, k.algorithm_name): k for k in usable if candidates[k.algorithm_name] == 1}


def _usable(jwk: dict[str, Any]) -> Iterator[jwt.PyJWK]:
    """The key, once for each algorithm that it may be used with. One bad key spoils no other."""
    is_private = "d" in jwk
    if is_private or jwk.get("use", "sig") != "sig" or not isinstance(jwk.get("kid", ""), str):
        return
    for algorithm in _ALGORITHMS_BY_KIND.get(str(jwk.get("crv", jwk.get("kty"))), ()):
        if jwk.get("alg", algorithm) == algorithm:
            try:
                yield jwt.PyJWK(jwk, algorithm)
            except jwt.PyJWTError:
                return
