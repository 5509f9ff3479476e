"""Automatic persisted queries, as Apollo's clients speak them: a hash stands for a query sent before."""

import hashlib
import re
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

from gateways.shared.http import HttpError, bad_request

MAX_QUERIES = 5000
MAX_BYTES = 16 * 1024 * 1024
MAX_QUERY_BYTES = 100_000

_HASH = re.compile(r"[0-9a-fA-F]{64}")


def _encoded(query: str) -> bytes:
    return query.encode(errors="surrogatepass")


def query_hash(parameters: Mapping[str, Any]) -> str | None:
    """The hash that a request names, checked against its query if it has one."""
    extension = (parameters.get("extensions") or {}).get("persistedQuery")
    if extension is None:
        return None
    if not isinstance(extension, dict) or extension.get("version") != 1:
        raise bad_request("'extensions.persistedQuery' must be an object with 'version' 1.")
    given, query = extension.get("sha256Hash"), parameters.get("query")
    if not isinstance(given, str) or not _HASH.fullmatch(given):
        raise bad_request("'extensions.persistedQuery.sha256Hash' must be 64 hexadecimal digits.")
    if query and hashlib.sha256(_encoded(query)).hexdigest() != given.lower():
        raise bad_request("'extensions.persistedQuery.sha256Hash' is not the hash of 'query'.")
    return given.lower()


class PersistedQueries:
    """The queries used most recently. Forgetting one costs its client a round trip, no more.

    A query can have an account's details written into it, so tenants do not share theirs.
    """

    def __init__(self) -> None:
        self._queries: OrderedDict[tuple[int | None, str], bytes] = OrderedDict()
        self._bytes = 0

    def find(self, tenant_id: int | None, hash: str) -> str:
        query = self._queries.get((tenant_id, hash))
        if query is None:
            # Clients match this message, and some give up on hashes after any other status.
            raise HttpError(200, "PERSISTED_QUERY_NOT_FOUND", "PersistedQueryNotFound")
        self._queries.move_to_end((tenant_id, hash))
        return query.decode(errors="surrogatepass")

    def keep(self, tenant_id: int | None, hash: str, query: str) -> None:
        if (tenant_id, hash) in self._queries or len(encoded := _encoded(query)) > MAX_QUERY_BYTES:
            return
        self._queries[tenant_id, hash] = encoded
        self._bytes += len(encoded)
        while len(self._queries) > MAX_QUERIES or self._bytes > MAX_BYTES:
            self._bytes -= len(self._queries.popitem(last=False)[1])
