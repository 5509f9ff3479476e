"""Calls to URLs that a tenant chooses, which must not become a way into the operator's network."""

import asyncio
import socket
import ssl
from collections.abc import Mapping, Sequence
from contextlib import aclosing
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address

import httpx

Address = IPv4Address | IPv6Address
Network = IPv4Network | IPv6Network

MAX_URL_LENGTH = 2000
MAX_REPLY_BYTES = 64 * 1024
# How long one address may stay silent before the host's next is tried.
_FALLBACK_SECONDS = 2

# The operator's `--allow-targets`, for the GraphQL request in hand.
allowed_targets: ContextVar[Sequence[Network]] = ContextVar("allowed_targets", default=())

_GLOBAL_UNICAST = IPv6Network("2000::/3")
_NAT64 = IPv6Network("64:ff9b::/96")
# Special-purpose ranges that `is_global` passes, in some releases of Python or in all.
_SPECIAL = (
    IPv4Network("192.0.0.0/24"),
    IPv4Network("192.88.99.0/24"),
    IPv6Network("2001::/23"),
    IPv6Network("3fff::/20"),
)


class OutboundError(Exception):
    """No answer was had. The message is a sentence for the tenant, and never holds the URL."""


class TargetRefused(OutboundError):
    """The URL is malformed, or leads where tenants may not go. Nothing was sent."""


class TimedOut(OutboundError):
    """The other side may have the request, and may still be working on it."""


@dataclass(frozen=True)
class Reply:
    status: int
    headers: Mapping[str, str]
    # Cut short at the caller's limit.
    body: bytes

    @property
    def ok(self) -> bool:
        return 200 <= self.status < 300


def is_allowed(address: Address, allowed: Sequence[Network] = ()) -> bool:
    """Whether the address is public, or in a network that the operator allows."""
    if isinstance(address, IPv6Address) and address.ipv4_mapped:
        address = address.ipv4_mapped
    return any(address in network for network in allowed) or _is_public(address)


def _is_public(address: Address) -> bool:
    if isinstance(address, IPv6Address):
        # A translator or a relay would pass these on to the IPv4 address inside.
        if address in _NAT64:
            return _is_public(IPv4Address(address.packed[-4:]))
        if address.sixtofour:
            return _is_public(address.sixtofour)
        if address not in _GLOBAL_UNICAST:
            return False
    special = address.is_multicast or any(address in network for network in _SPECIAL)
    return address.is_global and not special


def check_url(url: str, allowed: Sequence[Network] = ()) -> httpx.URL:
    """Refuse what can be refused without resolving a name, as when a URL is saved."""
    if len(url) > MAX_URL_LENGTH:
        raise TargetRefused(f"The URL is longer than {MAX_URL_LENGTH} characters.")
    try:
        target = httpx.URL(url)
        host = target.host
    except (httpx.InvalidURL, ValueError):
        raise TargetRefused("The URL is malformed.") from None
    if target.scheme not in ("http", "https") or not host:
        raise TargetRefused("The URL must start with http:// or https:// and name a host.")
    if target.userinfo:
        raise TargetRefused("The URL must not hold a user name or a password.")
    if target.port is not None and not 0 < target.port < 2**16:
        raise TargetRefused("The URL's port must be from 1 to 65535.")
    try:
        address = ip_address(host)
    except ValueError:
        return target
    permitted([address], allowed)
    return target


def permitted(addresses: Sequence[Address], allowed: Sequence[Network] = ()) -> list[Address]:
    """Those of a host's addresses that may be called. There is at least one."""
    if found := [address for address in addresses if is_allowed(address, allowed)]:
        return found
    raise TargetRefused(
        "The URL leads to a private or reserved address, which the operator has not allowed."
    )


async def post(
    url: str,
    body: bytes,
    headers: Mapping[str, str],
    *,
    allowed: Sequence[Network],
    timeout: float,
    max_reply_bytes: int = MAX_REPLY_BYTES,
) -> Reply:
    """POST once and return the answer, whatever its status. Raises `OutboundError` without one.

    `timeout` covers everything from resolving the name to the last byte of the answer.
    """
    target = check_url(url, allowed)
    try:
        async with asyncio.timeout(timeout):
            *first, last = permitted(await _resolve(target), allowed)
            for address in first:
                request = _request(target, address, body, headers, _FALLBACK_SECONDS)
                try:
                    return await _send(request, max_reply_bytes)
                except (httpx.ConnectError, httpx.ConnectTimeout):
                    continue  # Nothing was sent.
            return await _send(_request(target, last, body, headers), max_reply_bytes)
    except TimeoutError:
        raise TimedOut(f"No complete answer came within {timeout:g} seconds.") from None
    except httpx.ConnectError as error:
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            raise OutboundError("The host's TLS certificate is not valid for it.") from None
        raise OutboundError("No connection could be made.") from None
    except (httpx.TransportError, OSError):
        raise OutboundError("The connection broke, or the answer was not HTTP.") from None


async def _resolve(target: httpx.URL) -> list[Address]:
    loop = asyncio.get_running_loop()
    try:
        found = await loop.getaddrinfo(target.raw_host, None, type=socket.SOCK_STREAM)
    except (OSError, ValueError):
        raise OutboundError("The host's name could not be resolved.") from None
    return list(dict.fromkeys(ip_address(entry[4][0]) for entry in found))


def _request(
    target: httpx.URL,
    address: Address,
    body: bytes,
    headers: Mapping[str, str],
    connect_seconds: float | None = None,
) -> httpx.Request:
    """Addressed to what was checked, since a second look-up could give another answer."""
    sent = httpx.Headers({"User-Agent": "Duebook", "Accept-Encoding": "identity"})
    sent.update(headers)
    sent["Host"] = target.netloc.decode()
    return httpx.Request(
        "POST",
        target.copy_with(host=str(address)),
        content=body,
        headers=sent,
        extensions={
            "sni_hostname": target.raw_host.decode(),
            "timeout": {"connect": connect_seconds},
        },
    )


async def _send(request: httpx.Request, max_reply_bytes: int) -> Reply:
    # A bare transport follows no redirect, uses no proxy and logs no URL. It serves one request,
    # because a pool would reuse a connection verified for one name for another at that address.
    async with (
        httpx.AsyncHTTPTransport(verify=_tls()) as transport,
        aclosing(await transport.handle_async_request(request)) as response,
    ):
        content = bytearray()
        async for chunk in response.aiter_raw():
            content += chunk
            if len(content) >= max_reply_bytes:
                break
        return Reply(response.status_code, response.headers, bytes(content[:max_reply_bytes]))


@cache
def _tls() -> ssl.SSLContext:
    """Trusts the usual authorities, or those of SSL_CERT_FILE or SSL_CERT_DIR."""
    return httpx.create_ssl_context()
