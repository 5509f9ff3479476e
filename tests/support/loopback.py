"""Small servers on loopback that stand in for an identity provider and a trace collector."""

import json
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import jwt
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

AUDIENCE = "duebook"
DISCOVERY = "/.well-known/openid-configuration"
KEYS = {
    "RS256": rsa.generate_private_key(65537, 2048),
    "ES256": ec.generate_private_key(ec.SECP256R1()),
    "EdDSA": ed25519.Ed25519PrivateKey.generate(),
}


@contextmanager
def http_server(answer):
    """Yields its URL. `answer(path, body)` returns a status and bytes."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            status, content = answer(self.path, body)
            self.send_response(status)
            self.send_header("Content-Length", str(len(content)))
            self.send_header("Location", "/moved")
            self.end_headers()
            self.wfile.write(content)

        do_POST = do_GET

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def jwk(key, algorithm, **members):
    return jwt.get_algorithm_by_name(algorithm).to_jwk(key.public_key(), as_dict=True) | members


class Issuer:
    def __init__(self):
        self.url = None
        self.status = 200
        self.discovery = {}
        self.keys = [jwk(key, algorithm, kid=algorithm) for algorithm, key in KEYS.items()]
        self.asked = []

    def answer(self, path, body):
        self.asked.append(path)
        discovery = {"issuer": self.url, "jwks_uri": f"{self.url}/keys"} | self.discovery
        document = discovery if path == DISCOVERY else {"keys": self.keys}
        return self.status, json.dumps(document).encode()

    def token(self, claims, algorithm="RS256", key=None, without=(), **header):
        usual = {"iss": self.url, "aud": AUDIENCE, "sub": "u1", "exp": int(time.time()) + 600}
        claims = {name: value for name, value in (usual | claims).items() if name not in without}
        header = {name: value for name, value in ({"kid": algorithm} | header).items() if value}
        payload = json.dumps(claims).encode()
        return jwt.api_jws.encode(payload, key or KEYS.get(algorithm), algorithm, header)


@contextmanager
def local_issuer():
    issuer = Issuer()
    with http_server(issuer.answer) as issuer.url:
        yield issuer
