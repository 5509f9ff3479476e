"""`paymentCreate` beside pgbench's TPC-B transaction."""

import random
import re
import shutil
import subprocess
from functools import partial

from benchmarks.speed.clients import CLIENTS, duebook, in_turn

PAY = """mutation ($input: PaymentCreateInput!) { paymentCreate(input: $input) {
    payment { id status receiptNumber amount } userErrors { message } } }"""


def cash(number, amount="1.00"):
    return {"accountNumber": number, "amount": amount, "method": "CASH"}


async def measure(bench):
    numbers = [
        n for [n] in await bench.records("select number from account where number like 'H-%'")
    ]
    inputs = [{"input": cash(number)} for number in random.Random(1).sample(numbers, len(numbers))]
    _compare(bench, inputs, await bench.new_database("tpcb"))


def _compare(bench, inputs, tpcb):
    pgbench = shutil.which("pgbench")
    assert pgbench, "Install pgbench, and put it on the PATH."
    subprocess.run([pgbench, "-i", "-q", "-s", "10", tpcb], check=True, capture_output=True)

    def peer(seconds):
        output = subprocess.check_output(
            [pgbench, f"-c{CLIENTS}", f"-T{seconds}", "-n", tpcb], text=True
        )
        return {"rate": float(re.search(r"tps = ([\d.]+)", output)[1])}

    with duebook(bench.url, bench.key) as one, duebook(bench.url, bench.key, processes=2) as two:
        runs = {
            "Duebook": partial(one.load, PAY, inputs),
            "pgbench": peer,
            "Duebook, two processes": partial(two.load, PAY, inputs),
        }
        bench.report("paymentCreate", in_turn(runs, bench.rounds, bench.seconds), beside="pgbench")
