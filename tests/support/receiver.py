"""A webhook receiver on loopback."""

import json
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from ipaddress import ip_network

from standardwebhooks import Webhook

from billing.ids import decode_id
from gateways.outbound.webhooks import dispatch

LOOPBACK = (ip_network("127.0.0.1"),)


@dataclass
class Received:
    path: str
    headers: dict
    body: bytes

    @property
    def id(self):
        return self.headers["webhook-id"]

    @property
    def type(self):
        return json.loads(self.body)["type"]

    def verified(self, secret):
        return Webhook(secret).verify(self.body, self.headers)


class Receiver(ThreadingHTTPServer):
    request_queue_size = 64

    def __init__(self):
        # Bound from the start, so that the port is this test's even while it refuses connections.
        super().__init__(("127.0.0.1", 0), _Handler, bind_and_activate=False)
        self.server_bind()
        self.url = f"http://127.0.0.1:{self.server_port}/hook"
        self.status, self.reply_headers = 204, {}
        self.received = []
        self.answering = threading.Event()
        self.answering.set()
        self.up = False

    def come_up(self):
        self.server_activate()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        self.up = True

    async def count(self):
        return len(self.received)

    def handle_error(self, *arguments):
        """A sender that gave up has closed its end."""


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["content-length"]))
        self.server.received.append(Received(self.path, dict(self.headers), body))
        self.server.answering.wait()
        self.send_response(self.server.status)
        for name, value in self.server.reply_headers.items():
            self.send_header(name, value)
        self.end_headers()

    def log_message(self, *arguments):
        pass


@contextmanager
def receiving(up=True):
    with Receiver() as receiver:
        if up:
            receiver.come_up()
        try:
            yield receiver
        finally:
            receiver.answering.set()
            if receiver.up:
                receiver.shutdown()


async def take_turn(server, endpoint, allowed=LOOPBACK):
    """What a worker does for an endpoint."""
    job = {"endpoint": decode_id(endpoint["id"])[1]}
    await dispatch.take_turn(server.database, job, allowed=allowed)
