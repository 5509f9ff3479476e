"""The operator's mail server, and handing it one message."""

import asyncio
import logging
import re
from contextlib import suppress
from typing import Annotated, NamedTuple
from urllib.parse import unquote, urlsplit

import idna
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from billing.extracts.mailing import Cause, NotSent

log = logging.getLogger("duebook")

# For a whole conversation. Well under the lifetime of a claim.
TIMEOUT_SECONDS = 120
_PORTS = {"smtp": 587, "smtps": 465, "smtp+plain": 25}
_ATOM = r"[A-Za-z0-9!#$%&'*+/=?^_`{|}~-]+"
_SIGN_IN_FIRST = 530
_LONGEST_REPLY = 300


def mailbox(address: str) -> str:
    """The address in ASCII, in a form that no header or SMTP command can read as anything else."""
    local, _, domain = address.rpartition("@")
    if re.fullmatch(rf"{_ATOM}(\.{_ATOM})*", local) and "=?" not in local:
        with suppress(UnicodeError):
            return f"{local}@{idna.encode(domain, uts46=True).decode()}"
    raise ValueError("must be one email address, with only ASCII before the @")


class _Server(NamedTuple):
    scheme: str
    host: str
    port: int
    user: str | None
    password: str | None


def _server(url: str) -> _Server:
    # The parser's own messages may quote the password.
    malformed = ValueError("must be like smtp://user:password@host:587, smtps:// or smtp+plain://")
    try:
        parts = urlsplit(url)
        port = parts.port or _PORTS[parts.scheme]
    except (ValueError, KeyError):
        raise malformed from None
    extras = parts.path.strip("/") or parts.query or parts.fragment
    if parts.scheme not in _PORTS or not parts.hostname or extras:
        raise malformed
    if parts.username and parts.scheme == "smtp+plain":
        raise ValueError("smtp+plain:// would send the password unencrypted")
    user, password = (part and unquote(part) for part in (parts.username, parts.password))
    return _Server(parts.scheme, parts.hostname, port, user, password)


def _url(url: str) -> str:
    _server(url)
    return url


class SmtpSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    url: Annotated[str, AfterValidator(_url), Field(repr=False)]
    sender: Annotated[str, AfterValidator(mailbox)]

    @property
    def domain(self) -> str:
        return self.sender.rpartition("@")[2]


async def send(settings: SmtpSettings, recipient: str, message: bytes) -> None:
    """Returns once the server has taken the message. Otherwise raises `NotSent`."""
    import aiosmtplib  # A process that sends nothing need not load it.

    server = _server(settings.url)
    client = aiosmtplib.SMTP(
        hostname=server.host,
        port=server.port,
        username=server.user,
        password=server.password,
        local_hostname=settings.domain,
        use_tls=server.scheme == "smtps",
        start_tls=server.scheme == "smtp",
    )
    try:
        async with asyncio.timeout(TIMEOUT_SECONDS):
            await client.connect()
            await client.mail(settings.sender)
            await client.rcpt(recipient)
            await client.data(message)
    except (aiosmtplib.SMTPException, OSError) as error:
        about_message = (aiosmtplib.SMTPRecipientRefused, aiosmtplib.SMTPDataError)
        if isinstance(error, about_message) and error.code != _SIGN_IN_FIRST:
            reply = re.sub(r"[^ -~]+", " ", error.message)[:_LONGEST_REPLY]
            cause = Cause.REFUSED if error.code >= 500 else Cause.DEFERRED
            raise NotSent(cause, f"The mail server answered: {error.code} {reply}") from None
        # The server's name and account are the operator's, and not for a tenant to read.
        log.warning("The mail server cannot be used: %r", error)
        raise NotSent(Cause.UNAVAILABLE, "The mail server cannot be used just now.") from None
    else:
        with suppress(aiosmtplib.SMTPException, OSError):  # The message has gone all the same.
            await client.quit(timeout=5)
    finally:
        client.close()
