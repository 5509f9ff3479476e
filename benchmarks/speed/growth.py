"""Latency as the database grows tenfold, and as an account's history does."""

import random
import re
from statistics import median

from benchmarks.speed.clients import duebook
from benchmarks.speed.history import AGED_COPIES, BILLS_EACH
from benchmarks.speed.payments import PAY, cash

SAMPLES = 40
SEARCHES = ("bills", "billItems", "demands", "payments", "ledgerEntries", "auditEvents")
ORDERS = """query ($name: String!) { __type(name: $name) { enumValues { name } } }"""
ORDERED = {
    "accounts": "AccountOrder",
    "bills": "BillOrder",
    "billItems": "BillItemOrder",
    "demands": "DemandOrder",
    "payments": "PaymentOrder",
    "ledgerEntries": "CreationOrder",
    "auditEvents": "CreationOrder",
}
# `#` stands for the number of an account.
FILTERS = [
    *((search, 'accountNumber: "H-#"') for search in SEARCHES),
    *((search, 'consumerCode: "H-#"') for search in ("accounts", *SEARCHES[:4])),
    ("accounts", 'number: "H-#"'),
    ("accounts", 'email: "H-#@example.org"'),
    ("accounts", 'mobileNumber: "5550100-#"'),
    ("accounts", 'name: "payer-#"'),
    ("bills", 'number: "B-#"'),
    ("bills", "status: READY_FOR_PAYMENT"),
    ("bills", "status: SENT_TO_COLLECTIONS"),
    ("bills", 'updatedFrom: "2026-07-02T00:00:00Z"'),
    ("bills", 'dueFrom: "2027-01-01"'),
    ("demands", "status: OPEN"),
    ("payments", "status: PENDING"),
    ("payments", 'receiptNumber: "R-#"'),
    ("payments", 'reference: "C1-#"'),
]
LOOKUPS = [
    'account(number: "H-#") { balance }',
    'obligation(service: "FEES", consumerCode: "H-#") { id }',
    'billLookup(billingAccount: "H-#", monthYear: "07/2026") { bill { id } }',
]
FEE = """mutation ($n: String!) { demandCreate(input: {service: "FEES", consumerCode: $n,
    periodFrom: "2026-06-01", periodTo: "2026-06-30", lines: [{taxHead: "FEE", amount: 100}]})
    { userErrors { message } } }"""
FETCH = """mutation ($n: String!) { billFetch(input: {accountNumber: $n}) {
    bill { number amountDue } userErrors { message } } }"""


async def measure(bench):
    tenth = await bench.filled(bench.bills // 10)
    with duebook(tenth.url, tenth.key) as small, duebook(bench.url, bench.key) as large:
        sizes = {small: tenth.bills // BILLS_EACH, large: bench.bills // BILLS_EACH}
        print(f"\nMilliseconds at {tenth.bills:,} and at {bench.bills:,} bills")
        for name, query, variables in _cases(small):
            _compare(name, sizes, query, variables)
        _compare("paymentCreate", sizes, PAY, lambda n: {"input": cash(f"H-{n}")})

        print("\nMilliseconds with one year and with ten years of bills")
        times = {1: [], 10: []}
        for n in range(1, AGED_COPIES + 1):
            for years, taken in times.items():
                number = f"Y{years}-{n}"
                large.ask(FEE, n=number)
                fetch = large.milliseconds(FETCH, n=number)
                taken.append(fetch + large.milliseconds(PAY, input=cash(number, "100")))
        _print("billFetch and paymentCreate", *map(median, times.values()))


def _cases(server):
    for search, kind in ORDERED.items():
        for order in server.ask(ORDERS, name=kind)["enumValues"]:
            field = f"{search}(orderBy: {order['name']})"
            yield field, f"{{ {field} {{ nodes {{ id }} }} }}", lambda _: {}
    fields = [f"{search}(filter: {{{given}}}) {{ nodes {{ id }} }}" for search, given in FILTERS]
    for field in (*fields, *LOOKUPS):
        name = field.partition(") ")[0] + ")"
        varying = re.search(r'"([^"]*#[^"]*)"', field)
        if varying is None:
            yield name, f"{{ {field} }}", lambda _: {}
        else:
            query = f"query ($v: String!) {{ {field.replace(varying[0], '$v')} }}"
            yield name, query, lambda n, text=varying[1]: {"v": text.replace("#", str(n))}


def _compare(name, sizes, query, variables):
    pick, times = random.Random(name), {server: [] for server in sizes}
    for _ in range(SAMPLES):
        for server, accounts in sizes.items():
            times[server].append(server.milliseconds(query, **variables(pick.randint(1, accounts))))
        if len(times[server]) >= 3 and median(times[server]) > 100:  # Too slow to sample longer.
            break
    _print(name, *map(median, times.values()))


def _print(name, before, after):
    print(f"  {name:<72} {before:8.1f} {after:8.1f} {after / before:6.2f}x", flush=True)
