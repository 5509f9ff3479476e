"""Waiting for something that a worker does."""

import asyncio


async def until(read, expected, seconds=45):
    """Polls `read`. The limit only ends a test that would otherwise hang."""
    for _ in range(seconds * 20):
        if (found := await read()) == expected:
            return
        await asyncio.sleep(0.05)
    assert found == expected, found
