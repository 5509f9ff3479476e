"""What a series of numbers keeps beside its sequences.

A run is the numbers of one series between two restarts. It has the name of its sequence.
"""

from datetime import datetime

from sqlalchemy import UniqueConstraint

from models.base import TenantRow, index


class NumberCounter(TenantRow, table=True):
    """Takes the place of a run's sequence while its series may have no gaps."""

    run: str
    last: int

    constraints = (UniqueConstraint("run"),)


class SpareNumber(TenantRow, table=True):
    """A number that was drawn from a sequence by work that was then undone."""

    run: str
    value: int

    constraints = (UniqueConstraint("run", "value"),)


class NumberFloor(TenantRow, table=True):
    """Numbers up to `last` may have been given in any year that had begun by `set_at`.

    A change of how a series restarts leaves one, and so does a restore that skips numbers.
    """

    # None for every series.
    series: str | None = None
    last: int
    set_at: datetime

    constraints = (index("tenant_id"),)
