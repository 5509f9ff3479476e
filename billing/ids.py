"""The opaque ids that callers see."""

import base64
import re

from models.base import Row

_DECODED = re.compile(r"([A-Za-z]+):([0-9]{1,19})")
NO_ROW = 0


def encode_id(type_name: str, row_id: int) -> str:
    return base64.urlsafe_b64encode(f"{type_name}:{row_id}".encode()).decode().rstrip("=")


def public_id(row: Row) -> str:
    return encode_id(type(row).__name__, row.id)


def decode_id(text: str) -> tuple[str, int]:
    """The type's name and the row's id. A malformed id names no row, so it looks absent."""
    try:
        match = _DECODED.fullmatch(base64.urlsafe_b64decode(text + "==").decode())
    except ValueError:
        match = None
    if match is None or int(match[2]) >= 2**63:
        return "", NO_ROW
    return match[1], int(match[2])
