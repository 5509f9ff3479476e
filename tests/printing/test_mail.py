"""Email routings, against an SMTP server on loopback."""

import asyncio
import socket
from datetime import timedelta

import orjson
import pytest
from aiosmtpd.smtp import AuthResult
from typer.testing import CliRunner

from billing.extracts import mailing
from duebook.cli import app
from duebook.jobs import lanes
from duebook.settings import WorkerOptions
from duebook.worker import working
from gateways.mail import sending as mail
from gateways.mail import smtp
from gateways.mail.smtp import SmtpSettings
from tests.support.county import BY_HAND, County
from tests.support.downloads import pdf_text
from tests.support.mail_server import mail_server, self_signed
from tests.support.waiting import until

SENDER = "bills@county.example"


@pytest.fixture
async def inbox():
    async with mail_server() as running:
        yield running


class Post:
    """Takes a worker's turns by hand, for one tenant."""

    def __init__(self, database, county, url):
        self.database, self.county, self.url = database, county, url

    async def queued(self):
        await mail.find(self.database, {})
        sql = "delete from pgqueuer where entrypoint = :kind returning payload"
        jobs = map(orjson.loads, await self.database.column(sql, kind=mail.SEND_JOB))
        return [job for job in jobs if job["tenant"] == self.county.tenant]

    async def run(self, jobs, url=None):
        mailer = mail.Mailer(SmtpSettings(url=url or self.url, sender=SENDER), None)
        await asyncio.gather(*(mailer.send(self.database, job) for job in jobs))

    async def turn(self, url=None):
        await self.run(await self.queued(), url)

    async def let_time_pass(self):
        await self.database.execute(
            "update routing set retry_at = retry_at - interval '1 day',"
            " claimed_until = claimed_until - interval '1 day'"
            " where tenant_id = (select id from tenant where code = :code)",
            code=self.county.tenant,
        )


@pytest.fixture
def post(server, county, inbox):
    return Post(server.database, county, inbox.url)


async def issue(county, number="C1", email="owner@example.org", **details):
    await county.open(number, email=email, delivery={"method": "EMAIL"}, **details)
    return await county.issue("120.50", number=number)


async def routings(county, select="status attempts", filter="{}"):
    query = f"{{ routings(filter: {filter}, orderBy: OLDEST_FIRST) {{ nodes {{ {select} }} }} }}"
    return [tuple(routing.values()) for routing in (await county.query(query))["nodes"]]


async def test_a_worker_sends_each_email_routing_with_its_bill_attached(own_server, inbox):
    county = County.of(await own_server.tenant(clock="2026-07-01T10:00:00-05:00", document=BY_HAND))
    await issue(county)
    await county.open("BY_POST")
    await county.issue(5, number="BY_POST")
    idle = [kind.name for lane in lanes(WorkerOptions()) for kind in lane.kinds]
    assert not {mail.FIND_JOB, mail.SEND_JOB} & set(idle)

    options = WorkerOptions(smtp={"url": inbox.url, "sender": SENDER})
    async with working(own_server.url, lanes(options)):
        await until(lambda: routings(county), [("SENT", 1), ("PENDING", 0)])
    assert (inbox.envelopes[0].mail_from, inbox.recipients) == (SENDER, ["owner@example.org"])
    [message] = inbox.messages
    assert message["From"] == "County Treasurer <bills@county.example>"
    assert message["Subject"] == "Bill 2026-0000001 from County Treasurer"
    assert "Amount due: $120.50\nDue date: Jul 31, 2026" in message.get_body().get_content()
    [attachment] = message.iter_attachments()
    assert attachment.get_filename() == "bill-2026-0000001.pdf"
    assert "$120.50" in pdf_text(attachment.get_content())


async def test_a_job_run_twice_or_by_two_workers_at_once_sends_once(county, post, inbox):
    await issue(county)
    jobs = await post.queued()
    await post.run(jobs * 3)
    await post.run(jobs)
    assert (inbox.recipients, await post.queued()) == (["owner@example.org"], [])


async def test_a_bill_withdrawn_after_its_job_was_queued_is_not_sent(county, post, inbox):
    reopened, cancelled = await issue(county), await issue(county, "C2", "other@example.org")
    jobs = await post.queued()
    await county.do("billReopen", id=reopened["id"])
    await county.do("billCancel", id=cancelled["id"], reason="Mistake")
    await post.run(jobs)
    assert (len(jobs), inbox.recipients) == (2, [])
    await county.complete(reopened)
    await post.turn()
    assert inbox.recipients == ["owner@example.org"]


async def test_a_bill_corrected_while_its_email_is_on_the_way_is_sent_again(county, post, inbox):
    bill = await issue(county)
    seen = []

    async def correct():
        inbox.meanwhile = None
        [(id, status)] = await routings(county, "id status")
        seen.extend([status, await county.refused("routingUpdate", id=id, doNotSend=True)])
        await county.do("billReopen", id=bill["id"])
        await county.issue(5)

    inbox.meanwhile = correct
    await post.turn()
    await post.turn()
    assert seen == ["SENDING", ("INVALID_STATE", "id")]
    first, second = (message.get_body().get_content() for message in inbox.messages)
    assert ("$120.50" in first, "$125.50" in second) == (True, True)


async def test_a_deferred_email_waits_and_is_tried_again(county, post, inbox):
    await issue(county)
    inbox.answers = ["451 4.7.1 Come back later"]
    jobs = await post.queued()
    await post.run(jobs)
    assert await routings(county, "status lastError") == [
        ("PENDING", "The mail server answered: 451 4.7.1 Come back later")
    ]
    await post.run(jobs)
    assert (await post.queued(), inbox.recipients) == ([], [])
    await post.let_time_pass()
    await post.turn()
    assert await routings(county, "status attempts lastError retryDate") == [
        ("SENT", 2, None, None)
    ]


def test_the_wait_doubles_from_a_minute_to_four_hours():
    waits = [mailing.wait_after(n) / timedelta(minutes=1) for n in (1, 2, 3, 8, 9, 10_000)]
    assert waits == [1, 2, 4, 128, 240, 240]


@pytest.mark.parametrize("answers", [["550 5.1.1 No such user"], ["452 Mailbox full"] * 2])
async def test_a_failure_is_recorded_until_staff_correct_the_routing(
    county, post, inbox, answers, monkeypatch
):
    monkeypatch.setattr(mailing, "MAX_DEFERRALS", 2)
    await issue(county)
    inbox.answers = list(answers)
    for _ in range(3):
        await post.turn()
        await post.let_time_pass()
    [(id, *shown)] = await routings(county, "id status attempts lastError", "{failed: true}")
    assert shown == ["FAILED", len(answers), f"The mail server answered: {answers[0]}"]
    trail = '{ auditEvents(filter: {action: "routing.failed"}) { totalCount } }'
    assert await county.query(trail) == {"totalCount": 1}
    assert 'duebook_emails{status="failed"}' in (await county.http.get("/metrics")).text

    await county.do("routingUpdate", id=id, address="right@example.org")
    await post.turn()
    assert (inbox.recipients, await routings(county)) == (["right@example.org"], [("SENT", 1)])


async def test_no_email_is_given_up_for_a_fault_of_the_operators(county, post, inbox, monkeypatch):
    monkeypatch.setattr(mailing, "MAX_DEFERRALS", 1)
    await issue(county)
    inbox.answers = ["530 5.7.0 Authentication required"]
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        down = f"smtp+plain://127.0.0.1:{closed.getsockname()[1]}"
        # The second offers no STARTTLS, so nothing may be sent to it.
        for url in (down, f"smtp://{inbox.address}", inbox.url):
            await post.turn(url)
            assert await routings(county, "status lastError") == [
                ("PENDING", "The mail server cannot be used just now.")
            ]
            await post.let_time_pass()
    await post.turn()
    assert (inbox.recipients, await routings(county)) == (["owner@example.org"], [("SENT", 4)])


async def test_an_email_whose_worker_died_goes_when_the_claim_lapses(county, post, inbox):
    await issue(county)
    reached, hang_up = asyncio.Event(), asyncio.Event()

    async def stall():
        inbox.meanwhile = None
        reached.set()
        await hang_up.wait()

    inbox.meanwhile = stall
    worker = asyncio.create_task(post.turn())
    await reached.wait()
    worker.cancel()
    await asyncio.gather(worker, return_exceptions=True)
    hang_up.set()
    assert await post.queued() == []
    await post.let_time_pass()
    await post.turn()
    assert (inbox.recipients, await routings(county)) == (["owner@example.org"], [("SENT", 2)])


async def test_users_text_stays_text_in_headers(county, post, inbox):
    issuer = "=?utf-8?q?x=0D=0ABcc:_a@example.org?="
    await county.configure(('name = "County Treasurer"', f'name = "{issuer}"'))
    names = ['Smith, "Jo" <jo@example.org>', issuer, "Zoë Müller", "O'Neil, Pat (Jr.)"]
    for n, name in enumerate(names):
        await issue(county, f"C{n}", "owner@straße.example", name=name)
        await post.turn()
    assert inbox.recipients == ["owner@xn--strae-oqa.example"] * 4
    for name, message in zip(names, inbox.messages, strict=True):
        [to] = message["To"].addresses
        assert (to.display_name, to.addr_spec) == (name, "owner@xn--strae-oqa.example")
        assert message["Subject"].endswith(f" from {issuer}")
        assert "Bcc" not in message
    await issue(county, "LONG", name="é" * 256)
    await post.turn()
    assert inbox.messages[-1]["To"].addresses[0].display_name.replace(" ", "") == "é" * 256


async def test_an_address_that_smtp_cannot_carry_fails_and_is_never_altered(county, post, inbox):
    for n, address in enumerate(["zoë@example.org", "a\\b@example.org", "a@[127.0.0.1]"]):
        await issue(county, f"C{n}", address)
    await post.turn()
    assert (await routings(county), inbox.recipients) == ([("FAILED", 1)] * 3, [])


@pytest.mark.filterwarnings("ignore:Session.login_data")
@pytest.mark.parametrize("scheme", ["smtp", "smtps"])
async def test_the_password_goes_only_to_a_trusted_server(scheme, tmp_path, monkeypatch):
    logins, tls = [], self_signed(tmp_path / "server.pem")

    def authenticator(server, session, envelope, mechanism, given):
        logins.append((given.login, given.password))
        return AuthResult(success=True)

    how = {"tls_context": tls}
    if scheme == "smtps":  # aiosmtpd does not know that the socket is encrypted.
        how = {"implicit_tls": tls, "auth_require_tls": False}
    async with mail_server(authenticator=authenticator, **how) as inbox:
        settings = SmtpSettings(url=f"{scheme}://me:p%40ss@{inbox.address}", sender=SENDER)
        with pytest.raises(mailing.NotSent):
            await smtp.send(settings, "a@example.org", b"Hello")
        assert logins == []
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "server.pem"))
        await smtp.send(settings, "a@example.org", b"Hello")
    assert (logins, inbox.recipients) == ([(b"me", b"p@ss")], ["a@example.org"])


@pytest.mark.parametrize("command", ["serve", "worker"])
@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--smtp-url smtp://127.0.0.1", "--smtp-sender is needed"),
        ("--smtp-url smtp://127.0.0.1 --smtp-sender nobody", "--smtp-sender: must be one"),
        ("--smtp-url smtp://me:hunter2/x@127.0.0.1 --smtp-sender a@b.example", "must be like"),
        ("--smtp-url smtp+plain://me:hunter2@127.0.0.1 --smtp-sender a@b.example", "unencrypted"),
    ],
)
def test_a_mistaken_mail_flag_is_named_without_the_password(command, flags, reason, tmp_path):
    arguments = [command, "--data-dir", str(tmp_path), *flags.split()]
    message = str(CliRunner().invoke(app, arguments).exception)
    assert reason in message
    assert "hunter2" not in message
