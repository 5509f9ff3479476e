"""The guard is tested on addresses alone. Only servers started here, on loopback, are called."""

import asyncio
import ssl
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from hypothesis import given
from hypothesis import strategies as st

from gateways.outbound import client as outbound
from gateways.outbound.client import OutboundError, TargetRefused, check_url, is_allowed, permitted
from tests.support.loopback import KEYS, http_server

LOOPBACK = [ip_network("127.0.0.1")]
NO_CONTENT = b"HTTP/1.1 204 No Content\r\n\r\n"
NOT_PUBLIC = """
    0.0.0.0 0.1.2.3 10.0.0.1 100.64.0.1 100.127.255.255 127.0.0.1 127.255.0.9 169.254.7.7
    172.16.0.1 172.31.255.255 192.0.0.100 192.0.2.1 192.88.99.1 192.168.1.1 198.18.0.1
    198.51.100.1 203.0.113.1 224.0.0.1 239.1.1.1 240.0.0.1 255.255.255.255
    :: ::1 ::10.0.0.1 ::ffff:0:10.0.0.1 64:ff9b:1::1 100::1 2001::1 2001:db8::1 3fff::1
    fc00::1 fd12::1 fe80::1 fe80::1%eth0 fec0::1 ff02::1 ff0e::1
"""
PUBLIC = "11.0.0.1 100.63.255.255 100.128.0.1 172.15.255.255 172.32.0.1 223.1.1.1 2600::1"


@pytest.mark.parametrize("address", NOT_PUBLIC.split())
def test_an_address_that_is_not_public_is_refused(address):
    assert not is_allowed(ip_address(address))


@pytest.mark.parametrize("address", PUBLIC.split())
def test_a_public_address_is_allowed(address):
    assert is_allowed(ip_address(address))


@given(st.ip_addresses(v=4) | st.ip_addresses(network="10.0.0.0/8"))
def test_an_ipv4_address_inside_an_ipv6_one_is_judged_as_itself(address):
    six_to_four = IPv6Address(0x2002 << 112 | int(address) << 80 | 1)
    for form in (IPv6Address(f"::ffff:{address}"), IPv6Address(f"64:ff9b::{address}"), six_to_four):
        assert is_allowed(form) == is_allowed(address)


def test_the_operator_allows_the_networks_named_and_no_others():
    allowed = [ip_network("10.1.0.0/16"), ip_network("fd00::7")]
    for address in ("10.1.2.3", "::ffff:10.1.2.3", "fd00::7"):
        assert is_allowed(ip_address(address), allowed)
    for address in ("10.2.0.1", "127.0.0.1", "fd00::8", "64:ff9b::10.1.2.3"):
        assert not is_allowed(ip_address(address), allowed)


def test_only_the_public_addresses_of_a_host_may_be_called():
    private, public = IPv4Address("10.0.0.1"), IPv4Address("11.0.0.1")
    assert permitted([private, public]) == [public]
    with pytest.raises(TargetRefused, match="private or reserved"):
        permitted([private])


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("ftp://example.org/", "http://"),
        ("example.org", "http://"),
        ("https://", "name a host"),
        ("https://user:secret@example.org/", "user name"),
        ("https://example.org:0/", "port"),
        ("https://example.org:70000/", "port"),
        ("https://example.org/\r\nHost: other", "malformed"),
        ("https://example.org/\ud800", "malformed"),
        ("https://xn--/", "malformed"),
        ("https://example.org/" + "a" * 2000, "longer"),
        ("http://10.0.0.1/", "private"),
        ("http://[::ffff:10.0.0.1]/", "private"),
    ],
    ids=range(12),
)
def test_a_bad_url_is_refused_without_resolving_it(url, cause):
    with pytest.raises(TargetRefused, match=cause):
        check_url(url)


@asynccontextmanager
async def raw_server(reply, tls=None):
    """Yields its port and the heads of its requests. It sends `reply` and never hangs up."""
    heads = []

    async def serve(reader, writer):
        with suppress(OSError, asyncio.IncompleteReadError):
            heads.append((await reader.readuntil(b"\r\n\r\n")).decode())
            writer.write(reply)
            await reader.read()
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0, ssl=tls) as server:
        yield server.sockets[0].getsockname()[1], heads


async def post(url, **options):
    options = {"allowed": LOOPBACK, "timeout": 20} | options
    return await outbound.post(url, b"{}", {"X-Kind": "test"}, **options)


@pytest.fixture
def lookups(monkeypatch):
    """Every name leads to loopback, without asking any resolver."""
    asked = []

    async def resolve(target):
        asked.append(target.host)
        return [ip_address("127.0.0.1")]

    monkeypatch.setattr(outbound, "_resolve", resolve)
    return asked


async def test_the_body_is_posted_and_the_answer_returned():
    with http_server(lambda path, body: (201, path.encode() + body)) as url:
        reply = await post(f"{url}/hook?a=1")
    assert (reply.ok, reply.status, reply.body) == (True, 201, b"/hook?a=1{}")


async def test_a_name_is_judged_by_the_address_that_it_resolves_to():
    async with raw_server(NO_CONTENT) as (port, heads):
        with pytest.raises(TargetRefused):
            await post(f"http://localhost:{port}/", allowed=[])
        assert heads == []
        assert (await post(f"http://localhost:{port}/")).status == 204


async def test_the_checked_address_is_called_under_the_urls_name(lookups):
    async with raw_server(NO_CONTENT) as (port, heads):
        await post(f"http://partner.test:{port}/")
    assert lookups == ["partner.test"]
    assert f"Host: partner.test:{port}\r\n" in heads[0]
    assert "X-Kind: test\r\n" in heads[0]


async def test_a_redirect_is_an_answer_and_is_not_followed():
    with http_server(lambda path, body: (200 if path == "/moved" else 307, b"")) as url:
        reply = await post(url)
    assert (reply.ok, reply.status) == (False, 307)


async def test_the_environments_proxy_is_not_used(monkeypatch):
    with (
        http_server(lambda path, body: (200, b"proxy")) as proxy,
        http_server(lambda path, body: (200, b"target")) as url,
    ):
        for name in ("http_proxy", "all_proxy"):
            monkeypatch.setenv(name, proxy)
        monkeypatch.setenv("no_proxy", "")
        assert (await post(url)).body == b"target"


async def test_an_endless_answer_is_cut_short():
    async with raw_server(b"HTTP/1.1 200 OK\r\n\r\n" + b"x" * 5000) as (port, _):
        reply = await post(f"http://127.0.0.1:{port}", max_reply_bytes=100)
    assert reply.body == b"x" * 100


@pytest.mark.parametrize("reply", [b"", b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf"])
async def test_the_timeout_covers_the_whole_answer(reply):
    async with raw_server(reply) as (port, _):
        with pytest.raises(OutboundError, match="within"):
            await post(f"http://127.0.0.1:{port}", timeout=0.1)


async def test_an_answer_that_is_not_http_is_an_error():
    async with raw_server(b"hello\r\n\r\n") as (port, _):
        with pytest.raises(OutboundError, match="not HTTP"):
            await post(f"http://127.0.0.1:{port}")


async def test_tls_verifies_the_name_and_not_the_address(lookups, monkeypatch, tmp_path):
    key, name = KEYS["ES256"], x509.Name.from_rfc4514_string("CN=partner.test")
    years = datetime(2020, 1, 1, tzinfo=UTC), datetime(2120, 1, 1, tzinfo=UTC)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, *years)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName("partner.test")]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem, file = serialization.Encoding.PEM, tmp_path / "partner.pem"
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    file.write_bytes(certificate.public_bytes(pem) + secret)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(file)
    monkeypatch.setattr(outbound, "_tls", lambda: ssl.create_default_context(cafile=file))

    async with raw_server(NO_CONTENT, tls) as (port, heads):
        assert (await post(f"https://partner.test:{port}/")).status == 204
        with pytest.raises(OutboundError, match="certificate"):
            await post(f"https://other.test:{port}/")
    assert len(heads) == 1
