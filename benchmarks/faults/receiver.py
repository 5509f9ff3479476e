"""A partner's webhook endpoint, on loopback."""

import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from standardwebhooks import Webhook, WebhookVerificationError


class Receiver(ThreadingHTTPServer):
    request_queue_size = 64

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/"
        self.secret = None
        # The messages whose signatures were good, by id, and how many came in all.
        self.messages = {}
        self.count = 0

    def handle_error(self, *arguments):
        """Ignore it: the sender was killed."""


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["content-length"]))
        with suppress(WebhookVerificationError):
            message = Webhook(self.server.secret).verify(body, dict(self.headers))
            self.server.messages[self.headers["webhook-id"]] = message
            self.server.count += 1
        self.send_response(204)
        self.end_headers()

    def log_message(self, *arguments):
        pass


@contextmanager
def receiving():
    with Receiver() as receiver:
        threading.Thread(target=receiver.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield receiver
        finally:
            receiver.shutdown()
