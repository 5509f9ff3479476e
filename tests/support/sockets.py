"""A `graphql-transport-ws` client for tests, and a socket for it to reach the application by."""

import asyncio
import json
import socket
from contextlib import asynccontextmanager, nullcontext

import pytest
import uvicorn
from websockets import ConnectionClosed, connect

PROTOCOL = "graphql-transport-ws"


@asynccontextmanager
async def listening(server):
    """Yields the URL of the application of a `conftest.Server`."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        running = uvicorn.Server(uvicorn.Config(server.app, lifespan="off", log_config=None))
        running.capture_signals = nullcontext
        task = asyncio.create_task(running.serve([listener]))
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            running.should_exit = True
            await task


class Socket:
    def __init__(self, raw):
        self.raw = raw
        self.early = []

    async def send(self, **message):
        await self.raw.send(json.dumps(message))

    async def _read(self):
        async with asyncio.timeout(45):  # Only ends a test that would otherwise hang.
            return json.loads(await self.raw.recv())

    async def receive(self):
        return self.early.pop(0) if self.early else await self._read()

    async def settle(self):
        """Returns once the server has acted on everything that was sent."""
        await self.send(type="ping")
        while (message := await self._read())["type"] != "pong":
            self.early.append(message)

    async def subscribe(self, query, id="1", /, **variables):
        await self.send(type="subscribe", id=id, payload={"query": query, "variables": variables})
        await self.settle()

    async def event(self):
        message = await self.receive()
        assert (message["type"], list(message["payload"])) == ("next", ["data"]), message
        [event] = message["payload"]["data"].values()
        return event

    async def error(self):
        message = await self.receive()
        assert message["type"] == "error", message
        return message["payload"][0]

    async def closed(self):
        """The code and reason that the server closes with, having sent nothing more."""
        with pytest.raises(ConnectionClosed) as closing:
            pytest.fail(str(await self.receive()))
        return closing.value.rcvd.code, closing.value.rcvd.reason


@asynccontextmanager
async def connected(url, api=None, protocol=PROTOCOL, **options):
    """With `api`, the connection is signed in as it."""
    address = f"ws{url.removeprefix('http')}/graphql"
    async with connect(address, subprotocols=[protocol], proxy=None, **options) as raw:
        client = Socket(raw)
        if api is not None:
            await client.send(type="connection_init", payload=api.headers)
            assert await client.receive() == {"type": "connection_ack"}
        yield client
