"""Sending email routings from the queue, each with its bill attached."""

import logging
import re
from email.header import Header
from email.mime.application import MIMEApplication
from email.mime.multipart import MIMEMultipart
from email.mime.text import MIMEText
from email.utils import format_datetime
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy import exists
from sqlmodel import col, not_, select

from auth.credentials import real_time
from billing.core.perform import transact
from billing.core.session import system_session
from billing.core.transaction import Transaction
from billing.extracts import mailing, outbox
from billing.extracts.mailing import Cause, NotSent
from gateways.mail import smtp
from gateways.mail.smtp import SmtpSettings
from gateways.printing.bills import Copy, load_bills
from gateways.printing.formats import Data
from gateways.printing.render_queue import RenderQueue
from gateways.printing.renderer import TemplateError
from models.db.database import Database
from models.db.jobs import enqueue
from models.sending import RouteMethod, Routing
from models.tenants import Tenant

log = logging.getLogger("duebook")

FIND_JOB = "mail_find"
SEND_JOB = "mail_send"
# For each tenant in each turn, so that one's bill run does not keep the others waiting for hours.
MAX_QUEUED = 2000
_ACTOR = "mail"


async def find(database: Database, payload: Any) -> None:
    """Queue each routing that is ready, whether it is new, released or due another attempt."""
    unsent = exists().where(
        col(Routing.tenant_id) == Tenant.id,
        col(Routing.method) == RouteMethod.EMAIL,
        col(Routing.sent_at).is_(None),
        not_(col(Routing.do_not_send)),
    )
    for code in await database.column(select(Tenant.code).where(unsent)):
        session = await system_session(database, code, _ACTOR)
        found = await outbox.find_pending(session, mailing.METHODS, MAX_QUEUED)
        jobs = [{"tenant": code, "routing": id, "account": account} for id, account in found]
        await enqueue(database, SEND_JOB, jobs, once=True)


class Mailer:
    def __init__(self, settings: SmtpSettings, templates: Path | None) -> None:
        self._settings = settings
        self._render_queue = RenderQueue(templates)

    async def send(self, database: Database, job: Any) -> None:
        async def claim(tx: Transaction) -> tuple[Routing, Data] | None:
            if (claimed := await mailing.claim(tx, job["routing"], job["account"])) is None:
                return None
            routing, bill = claimed
            [data] = await load_bills(tx.session, [Copy(bill, routing)])
            return routing, data

        session = await system_session(database, job["tenant"], _ACTOR)
        if (claimed := await transact(session, claim)) is None:
            return
        routing, data = claimed
        failure = None
        try:
            await self._deliver(routing, data)
        except NotSent as error:
            failure = error
        await transact(session, lambda tx: mailing.record(tx, routing, failure))

    async def _deliver(self, routing: Routing, data: Data) -> None:
        try:
            recipient = smtp.mailbox(routing.address)
        except ValueError as error:
            raise NotSent(Cause.REFUSED, f"The address {error}.") from None
        try:
            pdf = await self._render_queue.in_turn(
                partial(self._render_queue.renderer.render, data)
            )
        except TemplateError as error:
            log.error("A bill cannot be sent: %s", error)
            raise NotSent(Cause.UNAVAILABLE, "The bill's template cannot be used.") from None
        message = _message(self._settings, routing, recipient, data, pdf)
        await smtp.send(self._settings, recipient, message)


def _message(
    settings: SmtpSettings, routing: Routing, recipient: str, data: Data, pdf: bytes
) -> bytes:
    # These classes write a header as it is given. EmailMessage would first decode any text of a
    # user's that looks like an encoded word.
    issuer = data["issuer"]["name"]
    message = MIMEMultipart()
    message["From"] = f"{_words(issuer, quote=True)} <{settings.sender}>"
    message["To"] = f"{_words(routing.name, quote=True)} <{recipient}>"
    message["Subject"] = _words(f"Bill {data['number']} from {issuer}")
    message["Date"] = format_datetime(real_time())
    # The same at each attempt, so that a mailbox can drop one that arrives twice.
    message["Message-ID"] = f"<{data['tenant']}.{routing.id}@{settings.domain}>"
    message["Auto-Submitted"] = "auto-generated"
    message.attach(MIMEText(_body(data), "plain", "utf-8"))
    attachment = MIMEApplication(pdf, "pdf")
    name = f"bill-{outbox.file_stem(data['number'])}.pdf"
    attachment.add_header("Content-Disposition", "attachment", filename=name)
    message.attach(attachment)
    return message.as_bytes(policy=message.policy.clone(linesep="\r\n"))


def _words(text: str, *, quote: bool = False) -> str:
    """Text that is not plainly harmless is encoded, whole."""
    if re.fullmatch(r"[A-Za-z0-9 .,'&/()-]+", text):
        return f'"{text}"' if quote else text
    return Header(" ".join(text.split()), "utf-8").encode()


def _body(data: Data) -> str:
    due, issuer = data["due"], data["issuer"]
    asked = f"Amount due: {due['amount']}\nDue date: {due['date']}"
    automatic = due["automatic_payment"]
    paragraphs = [
        f"Bill {data['number']} for account {data['account']['number']} is attached.",
        asked if due["payable"] else "Nothing is due.",
        automatic and f"{automatic['amount']} will be paid automatically on {automatic['date']}.",
        due["payable"] and (not automatic or automatic["rest"]) and issuer["how_to_pay"],
        "\n".join(filter(None, [issuer["name"], issuer["contact"]])),
    ]
    return "\n\n".join(filter(None, paragraphs)) + "\n"
