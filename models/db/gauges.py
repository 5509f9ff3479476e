"""Metrics that are facts in the database, such as the length of a queue.

A module declares its own at import time:

    database_gauge("duebook_jobs", "Jobs that wait.", "select kind, count(*) from job group by 1", "kind")

`/metrics` runs the statement at each scrape, so every process gives the same answer.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class DatabaseGauge:
    name: str
    description: str
    sql: str
    labels: tuple[str, ...]


GAUGES: dict[str, DatabaseGauge] = {}


def database_gauge(name: str, description: str, sql: str, *labels: str) -> None:
    """Declare a gauge. Each row of `sql` holds the labels' values, then a number.

    Keep it cheap, and name no tenant or account in it: `/metrics` needs no token.
    """
    if name in GAUGES:
        raise ValueError(f"The gauge {name} is declared twice.")
    GAUGES[name] = DatabaseGauge(name, description, sql, labels)
