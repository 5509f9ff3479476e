"""What is known about the request in hand. Each of its log lines carries it, and so does its span."""

from contextvars import ContextVar

NOTES: ContextVar[dict[str, str] | None] = ContextVar("notes", default=None)


def add_log_fields(**facts: str) -> None:
    """Never note a secret, a raw path or a query string."""
    if (notes := NOTES.get()) is not None:
        notes.update(facts)
