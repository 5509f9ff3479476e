"""Python's garbage collector, tuned for a process that serves or works."""

import gc


def collect_less_often() -> None:
    """By default it scans the schema and a chunk's rows again and again, and frees neither."""
    gc.freeze()
    gc.set_threshold(50_000, 10, 10)
