"""Rendering for requests: off the event loop, a few at a time, with a short queue."""

import asyncio
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from auth.throttle import RetryLater
from gateways.printing.formats import Data
from gateways.printing.renderer import Renderer

T = TypeVar("T")

AT_ONCE = 2
MAX_WAITING = 64
RETRY_SECONDS = 5


class RenderQueue:
    def __init__(self, templates: Path | None) -> None:
        self.renderer = Renderer(templates)
        self._threads = ThreadPoolExecutor(AT_ONCE, thread_name_prefix="render_queue")
        self._turn = asyncio.Semaphore(AT_ONCE)
        self._admitted = 0

    async def print(self, load: Callable[[], Awaitable[Data]]) -> tuple[Data, bytes]:
        """Data is loaded only when its turn comes, so the queue holds no rows or connections."""
        if self._admitted >= AT_ONCE + MAX_WAITING:
            raise RetryLater("PRINTING_BUSY", "Too many documents are waiting.", RETRY_SECONDS)
        self._admitted += 1
        try:
            async with self._turn:
                data = await load()
                loop = asyncio.get_running_loop()
                return data, await loop.run_in_executor(self._threads, self.renderer.render, data)
        finally:
            self._admitted -= 1

    async def in_turn(self, work: Callable[[], T]) -> T:
        """One step of a long job. It is never turned away, and lets requests in between steps."""
        async with self._turn:
            return await asyncio.get_running_loop().run_in_executor(self._threads, work)

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)
        self.renderer.close()
