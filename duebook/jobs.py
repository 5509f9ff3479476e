"""The jobs that a worker runs."""

from datetime import timedelta
from functools import partial
from typing import Any

from billing import schedule
from billing.events import numbering
from billing.ledger import verify
from billing.runs import chunks, jobs
from duebook.settings import WorkerOptions
from duebook.worker import JobKind, Lane
from gateways.mail import sending as mail
from gateways.outbound.webhooks import dispatch
from models.db.database import Database

RUN_JOBS = [
    JobKind(chunks.PLAN_JOB, jobs.plan_job),
    JobKind(chunks.CHUNK_JOB, jobs.chunk_job),
]


def lanes(options: WorkerOptions) -> list[Lane]:
    scheduled = [
        JobKind(
            schedule.FIND_JOB, schedule.find_tenants, every=timedelta(seconds=30), at_start=True
        ),
        JobKind(schedule.TENANT_JOB, schedule.catch_up_tenant),
        JobKind("verify", verify.verify_when_due, every=timedelta(hours=1), at_start=True),
        JobKind("tidy", _tidy, every=timedelta(hours=1)),
    ]
    webhooks = [
        JobKind(dispatch.JOB, partial(dispatch.take_turn, allowed=options.allow_targets)),
        JobKind("webhook_tidy", dispatch.forget_old, every=timedelta(hours=1)),
        JobKind("number_events", numbering.number_all, every=timedelta(minutes=1)),
    ]
    # Billing is bound by the processor: with two slots one job computes while the other waits.
    return [
        Lane(2, RUN_JOBS),
        Lane(2, scheduled),
        Lane(dispatch.ENDPOINTS_AT_ONCE, webhooks, dispatch.find_work),
        *_mail(options),
    ]


def _mail(options: WorkerOptions) -> list[Lane]:
    if options.smtp is None:
        return []
    find = JobKind(mail.FIND_JOB, mail.find, every=timedelta(seconds=30), at_start=True)
    send = JobKind(mail.SEND_JOB, mail.Mailer(options.smtp, options.templates).send)
    return [Lane(4, [find, send])]


async def _tidy(database: Database, payload: Any) -> None:
    """PgQueuer keeps its own log for ever."""
    await database.execute(
        "delete from pgqueuer_log where created < now() - interval '7 days';"
        " delete from pgqueuer_statistics where created < now() - interval '7 days'"
    )
