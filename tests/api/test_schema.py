"""The committed schema, and the migrations."""

import asyncio
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from graphql import build_schema, is_introspection_type, is_specified_scalar_type

from models.base import metadata
from models.db.migrate import migrate, with_connection
from resolvers.schema import schema
from tests.support.processes import duebook

ROOT = Path(__file__).parents[2]
SDL = (ROOT / "schema.graphql").read_text(encoding="utf-8")


def test_the_committed_schema_is_current():
    assert SDL.strip() == schema.as_str().strip(), "Run `make schema`."


def test_everything_in_the_schema_has_a_description():
    bare = []
    for name, kind in build_schema(SDL).type_map.items():
        if is_introspection_type(kind) or is_specified_scalar_type(kind):
            continue
        parts = {name: kind}
        for part, member in (getattr(kind, "fields", None) or getattr(kind, "values", {})).items():
            parts[f"{name}.{part}"] = member
            parts |= {f"{name}.{part}({a})": v for a, v in getattr(member, "args", {}).items()}
        bare += [path for path, part in parts.items() if not part.description]
    assert bare == []


def test_every_root_field_shows_what_it_requires():
    built = build_schema(SDL)
    for root in filter(None, (built.query_type, built.mutation_type, built.subscription_type)):
        for field in root.fields.values():
            assert [directive.name.value for directive in field.ast_node.directives] == ["requires"]


@pytest.mark.heavy
async def test_concurrent_starts_migrate_once(new_database):
    url = await new_database()
    starts = (asyncio.to_thread(duebook, "migrate", "--database-url", url) for _ in range(3))
    assert [process.returncode for process in await asyncio.gather(*starts)] == [0, 0, 0]


async def test_the_migrations_build_what_the_models_declare(new_database):
    url = await new_database()
    await migrate(url)

    def differences(connection):
        ours = {"include_name": lambda name, *_: not str(name).startswith("pgqueuer")}
        return compare_metadata(MigrationContext.configure(connection, opts=ours), metadata)

    assert await with_connection(url, differences) == []
