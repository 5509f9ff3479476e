"""An SMTP server on loopback."""

import asyncio
import email.policy
import ipaddress
import ssl
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta

from aiosmtpd.smtp import SMTP
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


class Inbox:
    def __init__(self):
        self.envelopes = []
        # What the next recipients are answered.
        self.answers = []
        self.meanwhile = None

    async def handle_RCPT(self, server, session, envelope, address, options):
        if self.meanwhile:
            await self.meanwhile()
        if self.answers:
            return self.answers.pop(0)
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.envelopes.append(envelope)
        return "250 OK"

    @property
    def recipients(self):
        return [address for envelope in self.envelopes for address in envelope.rcpt_tos]

    @property
    def messages(self):
        policy = email.policy.default
        return [email.message_from_bytes(e.content, policy=policy) for e in self.envelopes]


@asynccontextmanager
async def mail_server(implicit_tls=None, **options):
    inbox = Inbox()
    async with await asyncio.get_running_loop().create_server(
        lambda: SMTP(inbox, hostname="localhost", **options), "127.0.0.1", 0, ssl=implicit_tls
    ) as listening:
        inbox.address = f"127.0.0.1:{listening.sockets[0].getsockname()[1]}"
        inbox.url = f"smtp+plain://{inbox.address}"
        yield inbox


def self_signed(file):
    """A server's TLS context. A client trusts it by reading `file`."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=loopback")
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    day = timedelta(days=1)
    certificate = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    pem = serialization.Encoding.PEM
    file.write_bytes(
        certificate.add_extension(loopback, False).sign(key, hashes.SHA256()).public_bytes(pem)
        + key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(file)
    return context
