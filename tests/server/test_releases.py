"""What a release promised: its backups still open, and its clients' queries still run."""

import shutil

import pytest
import sqlalchemy as sa
from graphql import build_schema, find_breaking_changes

from billing.ledger.verify import verify
from models.base import metadata
from models.db import backup, migrate
from tests.conftest import serving
from tests.released import story
from tests.support.processes import ROOT
from tools.migration import draft

RELEASES = sorted(file.parent.name for file in story.FOLDER.glob("*/backup.zip"))
SDL = (ROOT / "schema.graphql").read_text(encoding="utf-8")


def breaking(released, current):
    changes = find_breaking_changes(build_schema(released), build_schema(current))
    return [change.description for change in changes]


def test_there_is_a_release_to_compare_with():
    assert RELEASES


@pytest.mark.parametrize("release", RELEASES)
async def test_a_released_backup_opens_verifies_and_gives_its_answers(new_database, release):
    url = await new_database()
    with (story.FOLDER / release / "backup.zip").open("rb") as file:
        assert await backup.restore(url, file) == []
    async with serving(url) as server:
        await story.check(server)
        assert await verify(server.database) == []


@pytest.mark.parametrize("release", RELEASES)
def test_the_schema_breaks_no_client_of_a_release(release):
    released = (story.FOLDER / release / "schema.graphql").read_text(encoding="utf-8")
    assert breaking(released, SDL) == []


@pytest.mark.heavy
def test_a_removed_field_and_a_new_required_input_are_breaking_and_an_addition_is_not():
    grown = SDL + "\nextend type Bill { colour: String }"
    assert breaking(SDL, grown) == []
    [removed] = breaking(grown, SDL)
    [required] = breaking(SDL, SDL + "\nextend input PaymentCreateInput { till: String! }")
    assert ("colour" in removed, "till" in required) == (True, True)


@pytest.mark.heavy
async def test_a_drafted_migration_runs_and_an_older_backup_is_brought_up_to_it(
    new_database, tmp_path, monkeypatch
):
    shutil.copytree(ROOT / "models" / "migrations", tmp_path / "migrations")
    monkeypatch.setattr(migrate, "__file__", str(tmp_path / "db" / "migrate.py"))
    scratch, restored = await new_database(), await new_database()

    def drafting(connection):
        return draft(connection, "Add notes")

    assert await migrate.with_connection(scratch, drafting) is None
    table = sa.Table("a_note", metadata, sa.Column("text", sa.Text))
    try:
        assert (await migrate.with_connection(scratch, drafting)).endswith("_add_notes.py")
    finally:
        metadata.remove(table)

    with (story.FOLDER / RELEASES[0] / "backup.zip").open("rb") as file:
        await migrate.migrate(scratch)
        with pytest.raises(backup.UnusableBackup, match="Restore into a new database"):
            await backup.restore(scratch, file)
        await backup.restore(restored, file)
    async with serving(restored) as server:
        assert await server.database.value("select count(*) from a_note") == 0
        await story.check(server)
