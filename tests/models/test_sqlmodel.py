"""The tables as SQLModel classes: sessions, relationships, and changes that cannot be lost."""

import subprocess
import sys
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest
import sqlalchemy as sa
from sqlalchemy.exc import InvalidRequestError
from sqlalchemy.orm import MANYTOONE, selectinload
from sqlmodel import select

from models import Account, Bill, Person, Tenant
from models.base import metadata
from models.bills import BillStatus
from models.db.column_types import Array
from models.db.light_rows import light
from models.db.sessions import open_session
from models.db.unit_of_work import UnitOfWork
from tests.support.api import MAY
from tests.support.manual import blocks, page
from tests.support.processes import ROOT

MAPPERS = sorted(sa.inspect(Bill).registry.mappers, key=lambda mapper: mapper.class_.__name__)
TABLES = [mapper.class_ for mapper in MAPPERS if not mapper.class_.is_view]
RELATIONSHIPS = [each for mapper in MAPPERS for each in mapper.relationships]
# By the type that PostgreSQL gets, so that one declared without our column types is not missed.
CONTAINERS = [
    getattr(model, column.name)
    for model in TABLES
    for column in model.__table__.columns
    if isinstance(getattr(column.type, "impl", column.type), sa.JSON | sa.ARRAY)
]


def of_tenant(model, api):
    return select(model).join(Tenant, Tenant.id == model.tenant_id).where(Tenant.code == api.tenant)


async def test_a_session_selects_bills_by_a_typed_condition(city, server):
    await city.billed(WS_CHARGE=100)
    await city.billed(period=MAY, WS_CHARGE="20.50")
    async with open_session(server.url) as session:
        latest = of_tenant(Bill, city).where(Bill.status == BillStatus.READY_FOR_PAYMENT)
        bill = (await session.exec(latest)).one()
    assert type(bill) is Bill
    assert bill.status is BillStatus.READY_FOR_PAYMENT
    assert (bill.amount_due, bill.due_date) == (Decimal("120.50"), date(2026, 7, 16))


async def test_the_session_on_the_architecture_page_runs(city, server):
    await city.demand(WS_CHARGE=100)
    await city.billed(period=MAY, WS_CHARGE=20)
    await city.billed("C2", WS_CHARGE=7)
    await city.billed("PAID", WS_CHARGE=1)
    await city.pay(1, "PAID")
    [example] = [b for b in blocks(page("architecture.md"), "python") if "open_session" in b]
    exec(example, names := {})
    found = await names["bills_to_pay"](server.url, city.tenant)
    assert found == [("C1", 2, 120), ("C2", 1, 7)]


def test_every_table_is_mapped():
    assert {model.table for model in TABLES} == set(metadata.tables)


def test_every_foreign_key_has_a_relationship_unless_a_parent_leads_to_the_account():
    missing = []
    for mapper in MAPPERS:
        upward = [each for each in mapper.relationships if each.direction is MANYTOONE]
        linked = {column.name for each in upward for column in each.local_columns}
        if any(not column.nullable for each in upward for column in each.local_columns):
            linked.add("account_id")
        missing += [
            f"{mapper.class_.__name__}.{key.column_keys[-1]}"
            for key in mapper.local_table.foreign_key_constraints
            if key.column_keys[-1] not in linked
        ]
    assert missing == []


def test_no_relationship_loads_lazily():
    assert {each.lazy for each in RELATIONSHIPS} == {"raise"}


async def test_a_relationship_loads_only_when_it_is_asked_for(city, server):
    await city.billed(WS_CHARGE=100)
    await city.billed(period=MAY, WS_CHARGE=20)
    latest = of_tenant(Bill, city).where(Bill.status == BillStatus.READY_FOR_PAYMENT)
    wanted = map(selectinload, (Bill.account, Bill.items, Bill.previous_bill))
    async with open_session(server.url) as session:
        bill = (await session.exec(latest.options(*wanted))).one()
        assert (bill.account.number, bill.previous_bill.total_amount) == ("C1", 100)
        assert [item.amount for item in bill.items] == [20]
        with pytest.raises(InvalidRequestError, match=r"'Bill\.dues' is not available"):
            _ = bill.dues

    [light_row] = await server.database.rows(latest)
    with pytest.raises(AttributeError):
        _ = light_row.account


async def test_a_session_saves_a_new_row_and_a_new_json_value(city, server):
    await city.do("accountCreate", number="C1", name="Asha", metadata={"ward": 1})
    async with open_session(server.url) as session:
        account = (await session.exec(of_tenant(Account, city))).one()
        account.meta = account.meta | {"zone": "B"}
        owner = {"tenant_id": account.tenant_id, "account_id": account.id}
        session.add(Person(**required_values(Person) | owner | {"name": "Ravi"}))
        await session.commit()
    assert await city.account("metadata people { name }") == {
        "metadata": {"ward": 1, "zone": "B"},
        "people": [{"name": "Ravi"}],
    }


def required_values(model):
    """Any value of the right type for each column that cannot be null and has no default."""
    samples = {
        sa.BigInteger: 1,
        sa.Numeric: 1,
        sa.Boolean: False,
        sa.Text: "x",
        sa.LargeBinary: b"x",
        sa.Date: date(2026, 7, 1),
        sa.DateTime: datetime(2026, 7, 1, tzinfo=UTC),
    }
    values = {}
    for name in model.model_fields.keys() - model.defaults.keys():
        kind = model.__table__.columns[name].type
        if name in model.choices:
            values[name] = next(iter(model.choices[name].values()))
        else:
            values[name] = next(value for of, value in samples.items() if isinstance(kind, of))
    return values


@pytest.fixture
async def loose_tables(server):
    """A session whose temporary tables have our columns and no constraints, so any row will do."""
    async with open_session(server.url) as session:
        connection = await session.connection()
        for model in TABLES:
            await connection.exec_driver_sql(shadowing(model))
        yield session


def shadowing(model):
    return f"create temporary table {model.table} as table public.{model.table} with no data"


async def test_every_relationship_finds_the_row_that_its_key_names(loose_tables):
    session = loose_tables
    for model in TABLES:
        keys = {key.parent.name: 1 for key in model.__table__.foreign_keys}
        session.add(model(**required_values(model) | keys | {"id": 1}))
    await session.flush()
    for each in RELATIONSHIPS:
        session.expunge_all()
        loading = select(each.parent.class_).options(selectinload(each.class_attribute))
        found = getattr((await session.exec(loading)).one(), each.key)
        rows = found if each.uselist else [found]
        assert [(type(row), row.id) for row in rows] == [(each.mapper.class_, 1)], each


def before_and_after(column):
    """A value for the column, and that value after `change`."""
    if not isinstance(column.type, Array):
        return {"deep": [{"list": [1]}]}, {"deep": [{"list": [1, 1]}]}
    item = 1 if isinstance(column.type.item_type, sa.BigInteger) else "x"
    return [item], [item, item]


def change(value):
    innermost = value["deep"][0]["list"] if isinstance(value, dict) else value
    innermost.append(innermost[0])


@pytest.mark.parametrize("column", CONTAINERS, ids=str)
async def test_a_change_inside_a_light_rows_value_is_saved(server, column):
    model, (before, after) = column.class_, before_and_after(column)
    async with server.database.transaction(shadowing(model)) as db:
        work = UnitOfWork(db, id_block=1)
        work.add(light(model)(**required_values(model) | {column.key: before}))
        await work.forget()

        [row] = await work.load(select(model))
        change(getattr(row, column.key))
        await work.flush()
        assert await db.value(select(column)) == after

        change(getattr(row, column.key))
        assert list(work.changes(row)) == [column.key], "It is still watched after a flush."


async def test_a_change_inside_a_mapped_rows_value_is_impossible(loose_tables):
    session = loose_tables
    for n, column in enumerate(CONTAINERS, 1):
        model, (before, after) = column.class_, before_and_after(column)
        made = model(**required_values(model) | {"id": n, column.key: before})
        session.add(made)
        await session.flush()
        session.expunge(made)
        loaded, assigned = await session.get(model, n), model(**required_values(model))
        setattr(assigned, column.key, after)
        for row in (made, loaded, assigned):
            with pytest.raises(TypeError, match="Assign a new value"):
                change(getattr(row, column.key))
        assert getattr(loaded, column.key) == before, column


@pytest.mark.parametrize("column", CONTAINERS, ids=str)
def test_no_default_can_be_changed_for_the_rows_that_share_it(column):
    assert column.class_.defaults[column.key] in (None, ())


@pytest.mark.parametrize("model", TABLES, ids=lambda model: model.__name__)
def test_both_constructors_refuse_a_misspelt_column(model):
    values = required_values(model)
    # Beside the required columns, and in place of one of them.
    for given in (values, dict(list(values.items())[1:])):
        for construct in (model, light(model)):
            with pytest.raises(TypeError, match=f"{model.__name__} has no column amuont"):
                construct(**given, amuont=1)


MISSPELT = """\
from sqlmodel import select
from models import Person
from models.db.light_rows import light

person = Person(account_id=1, name="x")
light(Person)(account_id=1, name="x")
select(Person).where(Person.name == "x")
Person(account_id=1, name="x", emial="x")
light(Person)(account_id=1, name="x", emial="x")
select(Person).where(Person.emial == "x")
person.emial = "x"
"""


@pytest.mark.heavy
def test_a_misspelt_column_fails_mypy(tmp_path):
    (script := tmp_path / "misspelt.py").write_text(MISSPELT)
    command = [sys.executable, "-m", "mypy", script]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    errors = [line for line in output.splitlines() if ": error: " in line]
    assert [int(line.split(":")[1]) for line in errors] == [8, 9, 10, 11], output
