"""Python's garbage collector, tuned for each kind of work."""

import gc

# For starting up and for bill runs, which make many objects that stay.
BULK = 50_000
# A request's garbage is cheapest to free while it is still in the processor's cache.
REQUESTS = 1000


def collect_every(allocations: int) -> None:
    """What exists by now is never scanned again, so call this once all is loaded."""
    gc.freeze()
    gc.set_threshold(allocations, 10, 10)
