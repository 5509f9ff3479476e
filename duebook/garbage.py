"""Python's garbage collector, tuned for a process that serves or works."""

import gc


def collect_less_often() -> None:
    """By default it scans the schema and a chunk's rows again and again, and frees neither.

    What exists when this is called is never scanned again, so call it again once all is loaded.
    """
    gc.freeze()
    gc.set_threshold(50_000, 10, 10)
