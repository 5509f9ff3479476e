"""A page of bills and one bill, from Duebook and from PostGraphile."""

import random
from decimal import Decimal, InvalidOperation
from functools import partial

from benchmarks.speed.clients import duebook, in_turn, postgraphile
from benchmarks.speed.history import BILLS_EACH, ITEMS_EACH
from benchmarks.stage import peak_megabytes
from billing.ids import encode_id

BILL = "number status totalAmount currentAmount amountDue billDate dueDate"
ITEMS = "{ nodes { status amount periodFrom periodTo description } }"
FEE = "{ interestAmount penaltyAmount lateFeeAmount }"
OUR_ITEMS = f"items: billItems(first: 10) {ITEMS}"
THEIR_ITEMS = f"items: billItemsByBillId(first: 10, orderBy: PRIMARY_KEY_ASC) {ITEMS}"

OUR_PAGE = f"""query ($key: String) {{ bills(filter: {{accountNumber: $key}}, first: 50) {{
    nodes {{ {BILL} {OUR_ITEMS} fees: lateFees {FEE} }} }} }}"""
THEIR_PAGE = f"""query ($key: BigInt) {{
    allBills(condition: {{accountId: $key}}, first: 50, orderBy: PRIMARY_KEY_DESC) {{
    nodes {{ {BILL} {THEIR_ITEMS} fees: lateFeesByBillId {{ nodes {FEE} }} }} }} }}"""
OUR_BILL = f"query ($key: ID!) {{ node(id: $key) {{ ... on Bill {{ {BILL} {OUR_ITEMS} }} }} }}"
THEIR_BILL = f"query ($key: BigInt!) {{ billByRowId(rowId: $key) {{ {BILL} {THEIR_ITEMS} }} }}"


async def measure(bench):
    found = await bench.records(
        "select number, id, latest_bill_id from account where number like 'H-%'"
    )
    accounts = random.Random(1).sample(found, len(found))
    works = {
        "A page of 50 bills": (
            (OUR_PAGE, [number for number, _, _ in accounts]),
            (THEIR_PAGE, [str(id) for _, id, _ in accounts]),
        ),
        "One bill": (
            (OUR_BILL, [encode_id("Bill", bill) for _, _, bill in accounts]),
            (THEIR_BILL, [str(bill) for _, _, bill in accounts]),
        ),
    }
    with (
        duebook(bench.url, bench.key) as one,
        duebook(bench.url, bench.key, processes=2) as two,
        postgraphile(bench.url) as peer,
    ):
        for work, (ours, theirs) in works.items():
            for mine, its in zip(ours[1][:20], theirs[1][:20], strict=True):
                answer = _values(one.ask(ours[0], key=mine))
                assert answer == _values(peer.ask(theirs[0], key=its))
                bills = answer if isinstance(answer, list) else [answer] * BILLS_EACH
                assert [len(bill["items"]) for bill in bills] == [ITEMS_EACH] * BILLS_EACH
            runs = {
                "Duebook": _run(one, *ours),
                "PostGraphile": _run(peer, *theirs),
                "Duebook, two processes": _run(two, *ours),
            }
            bench.report(work, in_turn(runs, bench.rounds, bench.seconds), beside="PostGraphile")
        for name, target in (("Duebook", one), ("PostGraphile", peer)):
            print(f"  {name}: peak memory {peak_megabytes(target.started):.0f} MB")


def _run(target, query, keys):
    return partial(target.load, query, [{"key": key} for key in keys])


def _values(answer):
    """Return an answer without its `nodes` wrappers, and with amounts as numbers."""
    if isinstance(answer, list):
        return [_values(item) for item in answer]
    if isinstance(answer, dict):
        values = {key: _values(value) for key, value in answer.items()}
        return values.get("nodes", values)
    try:
        return Decimal(answer)
    except (InvalidOperation, TypeError):
        return answer
