"""Rate limits. Each process counts for itself, in bounded memory and without the database."""

import asyncio
import ipaddress
import math
from collections import OrderedDict
from collections.abc import AsyncIterator, Hashable
from contextlib import asynccontextmanager, nullcontext
from time import monotonic

from auth.errors import RequestError, Unauthenticated

BUCKETS_KEPT = 50_000
# Failed sign-ins that one address may make in a minute: with one API id, and with any.
FAILURES_PER_KEY = 10
FAILURES_PER_ADDRESS = 100


class RetryLater(RequestError):
    """Nothing was done, and the same request may succeed after a wait."""

    def __init__(self, code: str, message: str, seconds: float) -> None:
        self.seconds = math.ceil(seconds)
        super().__init__(code, f"{message} Try again in {self.seconds} s.")


class RateLimited(RetryLater):
    def __init__(self, message: str, seconds: float) -> None:
        super().__init__("RATE_LIMITED", message, seconds)


class Buckets:
    """A token bucket for each key. The longest idle is forgotten first, which refills it."""

    def __init__(self, per_second: float, burst: float) -> None:
        self.per_second = per_second
        self.burst = burst
        self._levels: OrderedDict[Hashable, tuple[float, float]] = OrderedDict()

    def _level(self, key: Hashable, now: float) -> float:
        level, then = self._levels.get(key, (self.burst, now))
        return min(self.burst, level + (now - then) * self.per_second)

    def is_empty(self, key: Hashable) -> bool:
        return self._level(key, monotonic()) < 1

    def take(self, key: Hashable) -> float:
        """Take a token and return 0, or return the seconds until there is one."""
        now = monotonic()
        level = self._level(key, now)
        self._levels[key] = (level - 1 if level >= 1 else level, now)
        self._levels.move_to_end(key)
        if len(self._levels) > BUCKETS_KEPT:
            self._levels.popitem(last=False)
        return max(0, (1 - level) / self.per_second)


class RateLimit:
    """Limits each caller. Only a request that proved who sent it is counted against them."""

    def __init__(self, per_second: float, burst: int | None = None) -> None:
        self._buckets = Buckets(per_second, burst or max(1, per_second)) if per_second else None

    def count(self, tenant_id: int, caller_id: str) -> None:
        if self._buckets and (wait := self._buckets.take((tenant_id, caller_id))):
            raise RateLimited(f"The limit is {self._buckets.per_second:g} requests a second.", wait)


class SignInThrottle:
    """Slows an address that keeps failing to sign in, without ever refusing the right key.

    Refusing unseen would let anybody behind the same proxy lock a key's holder out. So every
    attempt is checked, but the addresses past their limit take turns on one database connection.
    """

    def __init__(self) -> None:
        self._by_key = Buckets(FAILURES_PER_KEY / 60, FAILURES_PER_KEY)
        self._by_address = Buckets(FAILURES_PER_ADDRESS / 60, FAILURES_PER_ADDRESS)
        self._slow_lane = asyncio.Lock()

    @asynccontextmanager
    async def attempt(self, address: str, api_id: str) -> AsyncIterator[None]:
        """Wraps a check of credentials that raises `Unauthenticated` when they are wrong."""
        source = _network(address)
        pair = hash((source, api_id))  # The id is the caller's text, of any length.
        throttled = self._by_address.is_empty(source) or self._by_key.is_empty(pair)
        try:
            async with self._slow_lane if throttled else nullcontext():
                yield
        except Unauthenticated:
            if wait := max(self._by_address.take(source), self._by_key.take(pair)):
                raise RateLimited("Too many sign-ins have failed.", wait) from None
            raise


def _network(address: str) -> Hashable:
    """One IPv6 subscriber holds a whole /64."""
    try:
        parsed = ipaddress.ip_address(address)
    except ValueError:
        return None
    if isinstance(parsed, ipaddress.IPv6Address):
        return parsed.ipv4_mapped or parsed.packed[:8]
    return parsed
