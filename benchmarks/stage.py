"""What the benchmarks share: processes that they start themselves, and tenants to work on."""

import subprocess
import sys
import tempfile
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from billing.accounts import actions as accounts
from billing.core.perform import transact
from billing.core.session import system_session
from billing.demands import creation as demands
from billing.inputs import parse
from billing.tenants import actions as tenants
from duebook.embedded import embedded_postgresql
from duebook.presets import preset

JULY = datetime.fromisoformat("2026-07-01T10:00:00-05:00")


@contextmanager
def scratch_postgresql():
    with tempfile.TemporaryDirectory() as folder, embedded_postgresql(Path(folder)) as url:
        yield url


@contextmanager
def process(*arguments):
    """Start a `duebook` process, wait until it is ready, and stop it afterwards."""
    command = [sys.executable, "-m", "duebook", *map(str, arguments)]
    started = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
    try:
        started.banner = ""
        while "Ctrl-C" not in started.banner:
            line = started.stdout.readline()
            assert line, f"{command} ended: {started.banner}"
            started.banner += line
        yield started
    finally:
        started.terminate()
        started.wait(60)
        started.stdout.close()


def peak_megabytes(started):
    status = Path(f"/proc/{started.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


async def county_with_fees(database, code, size):
    """Make a county sandbox whose accounts each have one unbilled fee, by the real operations."""
    document = preset("county").replace("[accounts]", '[accounts]\nopens_service = "FEES"')
    key = await tenants.create(database, code, document, sandbox_clock=JULY)
    session = await system_session(database, code, "benchmark")
    unit = session.config.unit

    async def fill(tx, numbers):
        opened = [
            {"number": f"A{n}", "name": f"Taxpayer {n}", "mailing_address": "1 Main St"}
            for n in numbers
        ]
        await accounts.create_each(
            tx, [parse(accounts.AccountCreateInput, a, unit) for a in opened]
        )
        await tx.flush()
        fee = {"service": "FEES", "period_from": "2026-06-01", "period_to": "2026-06-30"}
        raised = [
            fee | {"consumer_code": f"A{n}", "lines": [{"tax_head": "FEE", "amount": 10 + n % 90}]}
            for n in numbers
        ]
        await demands.create_each(tx, [parse(demands.DemandCreateInput, d, unit) for d in raised])

    for start in range(0, size, 1000):
        await transact(session, lambda tx, n=start: fill(tx, range(n, min(n + 1000, size))))
        if start in (0, 10_000):
            await database.execute("analyze")
    await database.execute("analyze")
    return session, key
