"""Compares what the clients were told with the rows, and with what the webhooks said."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from decimal import Decimal

from billing.ids import decode_id
from billing.ledger.verify import verify

_EVENTS = {
    "demandCreate": "demand.created",
    "demandCreateMany": "demand.created",
    "paymentCreate": "payment.settled",
    "paymentCancel": "payment.cancelled",
    "billRunStart": "bill_run.queued",
    "billRunCancel": "bill_run.queued",
}


@dataclass
class Stored:
    # By a request's key: the rows that it made or cancelled, as (id, account, amount).
    rows: dict
    # By account: its balance and its unbilled demands.
    owed: dict
    runs: list
    bills: set
    event_ids: set
    faults: list


async def read(database, after_position):
    rows = defaultdict(list)
    for key, *row in await database.records(
        """
        select key, r.id, a.number, r.amount from (
            select description, id, account_id, amount from demand
            union all select reference, id, account_id, -amount from payment
            union all select cancel_reason, id, account_id, amount from payment
        ) r (key, id, account_id, amount) join account a on a.id = r.account_id
        where key ~ '^k[0-9]+$'
        """
    ):
        rows[key].append(tuple(row))
    owed = await database.records(
        "select number, balance + (select coalesce(sum(amount), 0) from demand"
        " where account_id = a.id and status = 'UNBILLED') from account a"
    )
    faults = [str(fault) for fault in await verify(database)]
    faults += await database.column(
        "select 'A bill run is ' || status from bill_run where status <> 'FINISHED' union all"
        " select 'A bill run failed on an account' from bill_run_exception"
        " where error->>'code' = 'INTERNAL_ERROR'"
    )
    events = "select id from event where position > :after"
    return Stored(
        rows,
        dict(map(tuple, owed)),
        await database.column("select id from bill_run"),
        set(await database.column("select id from bill")),
        set(await database.column(events, after=after_position)),
        faults,
    )


def problems(requests, opening, stored, messages):
    """List what is wrong. `opening` is what each account owed before the first request."""
    found, owed, runs = list(stored.faults), defaultdict(Decimal, opening), []
    told = Counter((m["type"], _number(m["data"]["subjectId"])) for m in messages.values())
    payments = {made: request.rows for request in requests for made in request.ids if request.rows}
    for request in requests:
        rows, ids = stored.rows.get(request.key, []), sorted(map(_number, request.ids))
        whole = request.rows
        if request.name == "paymentCancel":
            whole = [(account, -amount) for account, amount in payments[request.input["id"]]]
        allowed = {"acknowledged": [whole], "unknown": [whole, []]}.get(request.outcome, [[]])
        if sorted(row[1:] for row in rows) not in map(sorted, allowed):
            found.append(f"{request} left these rows: {rows}")
        if whole and ids and ids != sorted(row[0] for row in rows):
            found.append(f"{request} was told of other rows than {rows}")
        if request.name == "billFetch" and not stored.bills.issuperset(ids):
            found.append(f"{request} was shown a bill that is not there")
        if request.name.startswith("billRun"):
            runs += ids
        if rows or request.outcome == "acknowledged":
            for account, amount in whole:
                owed[account] += amount
        if event := _EVENTS.get(request.name):
            subjects = {*ids, *(row[0] for row in rows)}
            found += [
                f"{request} had {told[event, s]} events" for s in subjects if told[event, s] != 1
            ]

    if sorted(runs) != sorted(stored.runs):
        found.append(f"{len(runs)} bill runs were acknowledged, and {len(stored.runs)} are there")
    found += [
        f"{account} should owe {amount}, and owes {stored.owed[account]}"
        for account, amount in owed.items()
        if amount != stored.owed[account]
    ]
    if differ := stored.event_ids ^ set(map(_number, messages)):
        found.append(f"These events were not both stored and delivered: {sorted(differ)}")
    return found


def _number(id):
    return decode_id(id)[1]
