"""One PostgreSQL and one server for the run, and a fresh tenant for each test."""

import os
import tempfile
import uuid
from contextlib import asynccontextmanager
from datetime import datetime
from pathlib import Path
from urllib.parse import urlsplit

import asyncpg
import httpx
import pytest
from hypothesis import settings

from billing.ledger.verify import verify
from billing.tenants import actions as tenants
from duebook.app import create_app
from duebook.embedded import embedded_postgresql
from duebook.gc_tuning import BULK, collect_every
from duebook.presets import preset
from duebook.settings import Settings
from models.db.migrate import migrate
from tests.support.api import Api
from tests.support.county import BY_HAND, County
from tests.support.facility import Facility

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
collect_every(BULK)

START = "2026-07-01T10:00:00+05:30"
# Workers take whole files in order, so these go first and the run ends on short ones.
SLOWEST = (
    "tests/promises/",
    "tests/simulation/",
    "tests/api/test_sql_json.py",
    "tests/bills/test_numbers.py",
    "tests/docs/",
    "tests/fairness/test_reports.py",
    "tests/server/",
)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not item.nodeid.startswith(SLOWEST))
    collect_every(BULK)  # Again, now that the tests are loaded too.


@pytest.fixture(scope="session")
def postgresql():
    """The URL of a server on which databases can be created."""
    if url := os.environ.get("DUEBOOK_TEST_DATABASE_URL"):
        yield url
    else:
        with (
            tempfile.TemporaryDirectory() as folder,
            embedded_postgresql(Path(folder), durable=False) as url,
        ):
            yield url


@pytest.fixture(scope="session")
async def new_database(postgresql):
    """Makes databases. One that is `migrated` is a copy, which is much quicker than migrating."""
    admin = await asyncpg.connect(postgresql)
    names = []

    async def create(*, migrated=False):
        names.append(f"duebook_test_{uuid.uuid4().hex}")
        template = names[0] if migrated else "default"
        await admin.execute(f"create database {names[-1]} template {template}")
        return urlsplit(postgresql)._replace(path=f"/{names[-1]}").geturl()

    await migrate(await create())
    yield create
    if "DUEBOOK_TEST_DATABASE_URL" in os.environ:  # The embedded server goes with its folder.
        for name in names:
            await admin.execute(f"drop database {name} with (force)")
    await admin.close()


class Server:
    """The application, called without a socket."""

    def __init__(self, app, http):
        self.app = app
        self.http = http
        self.database = app.state.database
        self.url = app.state.settings.database_url

    async def tenant(self, name="municipal", clock=START, document=None):
        code = f"t{uuid.uuid4().hex[:12]}"
        start = clock and datetime.fromisoformat(clock)
        new = await tenants.create(
            self.database, code, document or preset(name), sandbox_clock=start
        )
        return await Api.sign_in(self.http, new.key.api_id, new.secret, code)


@asynccontextmanager
async def serving(url, **options):
    await migrate(url)
    app = create_app(Settings(database_url=url, **{"jobs": False} | options))
    transport = httpx.ASGITransport(app)
    async with (
        app.router.lifespan_context(app),
        httpx.AsyncClient(transport=transport, base_url="http://localhost") as http,
    ):
        yield Server(app, http)


@pytest.fixture(scope="session")
async def server(new_database):
    async with serving(await new_database(migrated=True)) as running:
        yield running


@pytest.fixture
async def own_server(new_database):
    """For a test that damages its database, or fills it."""
    async with serving(await new_database(migrated=True)) as running:
        yield running


@pytest.fixture
async def tenant(server):
    """Makes tenants, and checks their books when the test ends."""
    made = []

    async def create(*args, **kwargs):
        made.append(await server.tenant(*args, **kwargs))
        return made[-1]

    yield create
    for api in made:
        assert await verify(server.database, api.tenant) == []


@pytest.fixture
async def city(tenant):
    """The ADMIN of a municipal sandbox whose clock reads 1 July 2026."""
    return await tenant()


@pytest.fixture
async def county(tenant):
    """The ADMIN of a county sandbox whose clock reads Wednesday 1 July 2026. No run starts unasked."""
    return County.of(await tenant(clock="2026-07-01T10:00:00-05:00", document=BY_HAND))


@pytest.fixture
async def epa(tenant):
    """The ADMIN of an e-Manifest sandbox on 4 June 2021, with one facility."""
    return await Facility.of(await tenant("emanifest", "2021-06-04T16:26:43-04:00"))
