"""`duebook backup` and `duebook restore`."""

import asyncio
import io
import json
import tempfile
import zipfile

import asyncpg
import pytest

from billing.ids import decode_id
from billing.ledger.verify import verify
from duebook.commands.database import _new_file
from duebook.errors import CommandError
from models.db import backup
from models.db.database import Database
from models.db.jobs import enqueue
from tests.conftest import serving
from tests.released import story
from tests.support.api import MAY, Api
from tests.support.backups import backed_up
from tests.support.processes import duebook, one_line
from tests.support.waiting import until

pytestmark = pytest.mark.heavy

RELEASED = min(story.FOLDER.glob("*/backup.zip"))
ANSWERS = """{
    bills { nodes { id number status amountDue summary { endingBalance } } }
    payments { nodes { id receiptNumber amount metadata allocations { amount } } }
    auditEvents { nodes { id action occurredDate changes } }
    trialBalance { debits credits }
}"""
SHAPE = """
    select conname || pg_get_constraintdef(oid) || convalidated from pg_constraint
    where connamespace = 'public'::regnamespace
    union all select tgname || tgenabled::text from pg_trigger where not tgisinternal order by 1"""
WAITS_FOR_A_TABLE = """select exists (select from pg_stat_activity
    where datname = current_database() and wait_event = 'relation')"""


@pytest.fixture(scope="module")
async def small(new_database):
    async with serving(await new_database(migrated=True)) as server:
        await (await server.tenant()).billed(WS_CHARGE=100)
        return await backed_up(server)


@pytest.fixture(scope="module")
async def empty(new_database):
    """Shared, since each test that uses it checks that it stays empty."""
    return await new_database()


def edited(file, name, edit):
    changed = io.BytesIO()
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(changed, "w") as new:
        for member in old.namelist():
            new.writestr(member, edit(old.read(member)) if member == name else old.read(member))
    return changed


async def relations(url):
    async with Database.open(url) as database:
        return await database.column(
            "select relname from pg_class where relnamespace = 'public'::regnamespace"
        )


async def test_a_copy_that_went_through_an_embedded_database_answers_the_same(
    own_server, new_database, tmp_path
):
    api = await own_server.tenant()
    await api.billed(WS_CHARGE=100)
    await api.pay(30, metadata={"name": story.NAME}, key="till 1")
    await enqueue(own_server.database, "waiting", [{"n": 1}])
    await own_server.database.execute("update pgqueuer set status = 'picked'")
    first, second, url = tmp_path / "first.zip", tmp_path / "second.zip", await new_database()

    assert duebook("backup", first, DUEBOOK_DATABASE_URL=own_server.url).returncode == 0
    with tempfile.TemporaryDirectory() as folder:
        assert "books are in order" in duebook("restore", first, "--data-dir", folder).stdout
        assert duebook("backup", second, "--data-dir", folder).returncode == 0
    assert ({*tmp_path.iterdir()}, first.stat().st_mode & 0o777) == ({first, second}, 0o600)

    async with serving(url) as server:  # It is serving, with no tenant, as it is filled.
        await enqueue(server.database, "waiting", [{"n": 0}])
        with second.open("rb") as file:
            await backup.restore(url, file)
        copy = Api(server.http, api.token)
        assert await copy.query(ANSWERS) == await api.query(ANSWERS)
        assert await server.database.column(SHAPE) == await own_server.database.column(SHAPE)
        jobs = await server.database.records("select status::text, payload from pgqueuer")
        assert [tuple(job) for job in jobs] == [("queued", b'{"n":1}')]
        # Numbers go on from where they were, and a key that was used is still known.
        bills = [await each.billed(period=MAY, WS_CHARGE=5) for each in (copy, api)]
        numbered = [(bill["billId"], bill["number"], bill["summary"]) for bill in bills]
        assert numbered[0] == numbered[1]
        await copy.pay(30, metadata={"name": story.NAME}, key="till 1")
        assert await copy.standing() == (75, 0)


async def test_a_backup_is_of_one_moment_while_payments_go_on(
    own_server, new_database, monkeypatch
):
    api = await own_server.tenant()
    await api.billed(WS_CHARGE=100)
    copy_out = backup._copy_out

    async def paying_between_tables(*arguments):
        await api.pay(1)
        return await copy_out(*arguments)

    monkeypatch.setattr(backup, "_copy_out", paying_between_tables)
    url = await new_database()
    await backup.restore(url, await backed_up(own_server))
    async with serving(url) as server:
        copy = Api(server.http, api.token)
        assert (await api.standing())[0] < 80
        assert await copy.standing() == (100, 0)
        await copy.pay(1)
        assert await verify(server.database) == []


async def test_a_database_with_data_is_refused_even_if_the_data_is_not_duebooks(
    server, city, new_database, small
):
    await city.billed(WS_CHARGE=7)
    assert "has data" in one_line(duebook("restore", RELEASED, DUEBOOK_DATABASE_URL=server.url))
    assert await city.standing() == (7, 0)
    url = await new_database()
    async with Database.open(url) as other:
        await other.execute("create table cats as select 1")
    with pytest.raises(backup.UnusableBackup, match="has data"):
        await backup.restore(url, small)


async def test_of_two_restores_at_once_one_is_refused(new_database, small):
    url = await new_database()
    both = (backup.restore(url, io.BytesIO(small.getvalue())) for _ in range(2))
    ended = await asyncio.gather(*both, return_exceptions=True)
    assert {type(each) for each in ended} == {list, backup.UnusableBackup}


def flipped(file):
    """One bit of a late table, so that much has been loaded by then."""
    data = bytearray(file.getvalue())
    data[zipfile.ZipFile(file).getinfo("posting.tsv").header_offset + 70] ^= 1
    return io.BytesIO(data)


def with_manifest(file, **changes):
    return edited(file, backup.MANIFEST, lambda text: json.dumps(json.loads(text) | changes))


@pytest.mark.parametrize(
    ("damage", "says"),
    [
        (lambda file: io.BytesIO(file.getvalue()[:-100]), "is damaged"),
        (flipped, "is damaged"),
        (
            lambda file: edited(file, "posting.tsv", lambda _: b""),
            "posting does not have its 2 rows",
        ),
        (lambda file: with_manifest(file, schema_version="9999"), "newer than this Duebook"),
        (lambda file: with_manifest(file, tables={}), "is not that of schema version"),
    ],
    ids=["cut short", "one bit", "rows missing", "newer", "tables missing"],
)
async def test_a_bad_file_is_refused_and_leaves_nothing_behind(empty, small, damage, says):
    with pytest.raises(backup.UnusableBackup, match=says):
        await backup.restore(empty, damage(small))
    assert await relations(empty) == []


async def test_a_row_that_refers_to_nothing_is_refused(empty, small):
    with pytest.raises(asyncpg.ForeignKeyViolationError):
        await backup.restore(empty, edited(small, "demand.tsv", lambda rows: b"9" + rows))
    assert await relations(empty) == []


async def test_a_backup_replaces_no_file_and_a_failed_one_leaves_none(empty, tmp_path):
    file = tmp_path / "books.zip"
    assert "nothing of Duebook's" in one_line(duebook("backup", file, DUEBOOK_DATABASE_URL=empty))
    assert list(tmp_path.iterdir()) == await relations(empty) == []
    file.write_text("Yesterday's")
    assert "exists already" in one_line(duebook("backup", file, DUEBOOK_DATABASE_URL=empty))
    assert file.read_text() == "Yesterday's"


def test_a_file_that_appears_during_a_backup_is_not_replaced(tmp_path):
    file = tmp_path / "books.zip"
    with pytest.raises(CommandError, match="exists already"), _new_file(file):
        file.write_text("Another backup's")
    assert (list(tmp_path.iterdir()), file.read_text()) == ([file], "Another backup's")


async def test_a_backup_that_waited_for_a_migration_has_the_rows_that_it_rewrote(own_server):
    await (await own_server.tenant()).billed(WS_CHARGE=100)
    database = own_server.database
    rewrite = "alter table posting alter amount type numeric using amount + 0"
    async with database.transaction(rewrite) as migration:
        writing = asyncio.create_task(backed_up(own_server))
        await until(lambda: database.value(WAITS_FOR_A_TABLE), True)
        await migration.commit()
    assert backup.manifest_of(await writing).tables["posting"].rows == 2


async def test_a_job_that_a_worker_queues_during_a_restore_does_not_fail_it(
    own_server, new_database, monkeypatch
):
    await enqueue(own_server.database, "periodic", [{}], once=True)
    file, url, copy_in = await backed_up(own_server), await new_database(), backup._copy_in
    async with serving(url) as server:

        async def queueing_meanwhile(raw, archive, table, columns):
            if table == "account":
                await enqueue(server.database, "periodic", [{}], once=True)
            return await copy_in(raw, archive, table, columns)

        monkeypatch.setattr(backup, "_copy_in", queueing_meanwhile)
        await backup.restore(url, file)
        assert await server.database.column("select entrypoint from pgqueuer") == ["periodic"]


async def test_a_restore_gives_no_lost_id_again_and_skips_the_numbers_that_it_is_told_to(
    own_server, new_database, tmp_path
):
    api, file, url = await own_server.tenant(), tmp_path / "books.zip", await new_database()
    await api.billed(WS_CHARGE=100)
    file.write_bytes((await backed_up(own_server)).getvalue())
    lost = await api.pay(1)
    restored = duebook("restore", file, "--skip-numbers", 1000, DUEBOOK_DATABASE_URL=url)
    assert restored.returncode == 0
    async with serving(url) as server:
        copy = Api(server.http, api.token)
        new = await copy.pay(1)
        assert decode_id(new["id"]) > decode_id(lost["id"])
        assert [int(each["receiptNumber"][-6:]) for each in (lost, new)] == [1, 1001]
        assert int((await copy.billed(period=MAY, WS_CHARGE=5))["billId"]) == 1002


async def test_another_programs_database_is_not_backed_up_as_if_it_were_the_books(new_database):
    async with Database.open(await new_database()) as other:
        await other.execute(
            "create table alembic_version as select 'a' as version_num;"
            " create table cats as select 1"
        )
        with pytest.raises(backup.UnusableBackup, match="nothing of Duebook's"):
            await backup.write(other, io.BytesIO())


@pytest.mark.parametrize(
    ("offset", "byte"), [(10, 12), (10, 14), (10, 99), (45, 255)], ids=["bzip2", "lzma", "?", "far"]
)
async def test_a_damaged_directory_is_called_damage(empty, small, tmp_path, offset, byte):
    data, file = bytearray(small.getvalue()), tmp_path / "books.zip"
    data[data.rindex(b"posting.tsv") - 46 + offset] = byte
    file.write_bytes(data)
    with pytest.raises(backup.UnusableBackup, match="is damaged"), file.open("rb") as opened:
        await backup.restore(empty, opened)
