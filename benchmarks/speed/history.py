"""Fills a database: one account's history is made by the real operations, and then copied."""

from datetime import date, timedelta

from benchmarks.stage import county_with_fees
from billing.accounts import actions as accounts
from billing.bills import fetching
from billing.core.perform import transact
from billing.demands import creation as demands
from billing.inputs import parse
from billing.payments import actions as payments
from models.base import metadata
from models.db.unit_of_work import IDS_PER_BLOCK

BILLS_EACH, ITEMS_EACH = 50, 10
# Accounts with one year and with ten years of bills, each used once.
AGED_COPIES = 60
TABLES = (
    "account", "obligation", "bill", "demand", "demand_line", "bill_item", "late_fee", "payment",
    "allocation", "ledger_entry", "posting", "audit_event",
)  # fmt: skip
_UNIQUE_TEXT = ("number", "consumer_code", "receipt_number", "reference", "name", "mobile_number")


async def fill(database, bills):
    """Make accounts `H-1` and on with 50 bills each, and `Y1-1` and `Y10-1` with 12 and 120."""
    session, key = await county_with_fees(database, "bench", 0)
    paying = await _account(session, "H", BILLS_EACH, last_fee=1_000_000)
    await _pad(database, paying)
    aged = [await _account(session, f"Y{years}", 12 * years) for years in (1, 10)]
    stride = (await database.value("select nextval('id_block')") + 1) * IDS_PER_BLOCK
    for account_id in aged:
        await _copy(database, account_id, AGED_COPIES, stride)
    await _copy(database, paying, bills // BILLS_EACH, stride)
    last = (max(bills // BILLS_EACH, AGED_COPIES) + 1) * stride // IDS_PER_BLOCK
    await database.execute(f"select setval('id_block', {last})")
    await database.execute("vacuum (analyze, freeze)")
    await database.execute("checkpoint")
    return key


async def _account(session, number, months, last_fee=None):
    """Make a fee, a bill and a payment for each month. A `last_fee` is left unpaid."""

    async def do(operation, kind, **input):
        request = parse(kind, input, session.config.unit)
        return await transact(session, lambda tx: operation(tx, request))

    holder = {"name": "Taxpayer", "mailing_address": "1 Main St", "mobile_number": "5550100"}
    account = await do(accounts.create, accounts.AccountCreateInput, number=number, **holder)
    for month in range(months):
        first, unpaid = (
            date(2016, 1, 1) + timedelta(days=30 * month),
            month == months - 1 and last_fee,
        )
        period = {"period_from": first, "period_to": first + timedelta(days=29)}
        fee = {"lines": [{"tax_head": "FEE", "amount": unpaid or 100}], "consumer_code": number}
        await do(demands.create, demands.DemandCreateInput, service="FEES", **fee, **period)
        await do(fetching.fetch, fetching.BillFetchInput, account_number=number)
        if not unpaid:
            cheque = {"amount": 100, "method": "CHEQUE", "reference": f"C{month}"}
            await do(payments.create, payments.PaymentCreateInput, account_number=number, **cheque)
    return account.id


async def _pad(database, account_id):
    """Add items and a late fee to each bill. They are there to be read, and are not posted."""
    items = _columns("bill_item", id="t.id + 1000 + n", demand_id="null", amount="n * 1.25")
    await database.execute(
        f"insert into bill_item ({_names('bill_item')}) select {items} from bill_item t,"
        f" generate_series(1, {ITEMS_EACH - 1}) n where account_id = :id",
        id=account_id,
    )
    await database.execute(
        "insert into late_fee (id, tenant_id, account_id, bill_id, overdue_bill_id, demand_id,"
        " interest_amount, penalty_amount, flat_fee_amount, late_fee_amount, status, created_at)"
        " select id + 2000, tenant_id, account_id, bill_id, bill_id, demand_id, 1.5, 6, 15, 22.5,"
        " 'ACTIVE', created_at from bill_item where account_id = :id and demand_id is not null",
        id=account_id,
    )


def _names(table):
    return ", ".join(metadata.tables[table].columns.keys())


def _columns(table, **replaced):
    return ", ".join(replaced.get(c.name, f"t.{c.name}") for c in metadata.tables[table].columns)


async def _copy(database, account_id, copies, stride):
    async with database.transaction("set local session_replication_role = replica") as db:
        for table in TABLES:
            changed = {"serial": "t.serial + 1000000::bigint * n"}
            for column in metadata.tables[table].columns:
                name = column.name
                if name in _UNIQUE_TEXT:
                    changed[name] = f"t.{name} || '-' || n"
                elif name == "asked_by":
                    changed[name] = f"array(select b + n * {stride} from unnest(t.asked_by) b)"
                elif name.endswith("id") and name != "tenant_id" and str(column.type) == "BIGINT":
                    changed[name] = f"t.{name} + n * {stride}"
            await db.execute(
                f"with own as materialized (select * from {table} t"
                f" where t.{'id' if table == 'account' else 'account_id'} = :id order by id)"
                f" insert into {table} ({_names(table)}) select copy.*"
                f" from generate_series(1, :copies::bigint) n,"
                f" lateral (select {_columns(table, **changed)} from own t offset 0) copy",
                id=account_id,
                copies=copies,
            )
        await db.commit()
