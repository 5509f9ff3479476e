"""Times a bill of many manifests at several sizes, to show that each step grows linearly.

python -m benchmarks.large_bill [SIZE ...]
"""

import json
import re
import subprocess
import sys
import time
from contextlib import contextmanager

import httpx

from benchmarks.stage import peak_megabytes, process, scratch_postgresql

SITE = "VATESTTSDF001"
ITEMS = """query ($after: String) { billLookup(billingAccount: "VATESTTSDF001", monthYear: "06/2026") {
    bill { billItems(first: 500, after: $after) {
        nodes { amount manifestTrackingNumber } pageInfo { hasNextPage endCursor } } } } }"""


def measure(url, size):
    create = f"tenant create t{size} --preset emanifest --sandbox --clock 2026-06-10T12:00 --json"
    command = [sys.executable, "-m", "duebook", *create.split(), "--database-url", url]
    key = json.loads(subprocess.check_output(command))
    seconds = {}

    @contextmanager
    def timed(step):
        began = time.perf_counter()
        yield
        seconds[step] = time.perf_counter() - began

    with (
        process("serve", "--port", 0, "--no-jobs", "--database-url", url) as server,
        httpx.Client(base_url=re.search(r"http://[^/]+", server.banner)[0], timeout=300) as http,
    ):
        token = http.get(f"/rcrainfo/rest/api/v1/auth/{key['apiId']}/{key['apiKey']}").json()[
            "token"
        ]
        http.headers["Authorization"] = f"Bearer {token}"

        def ask(query, **variables):
            reply = http.post("/graphql", json={"query": query, "variables": variables}).json()
            [result] = reply["data"].values()
            assert not result.get("userErrors"), reply
            return result

        def change(name, input):
            kind = f"{name[0].upper()}{name[1:]}Input"
            ask(
                f"mutation ($i: {kind}!) {{ {name}(input: $i) {{ userErrors {{ message }} }} }}",
                i=input,
            )

        change("accountCreate", {"number": SITE, "name": "Facility"})
        scan = {
            "billingAccount": SITE,
            "submissionType": "IMAGE",
            "originType": "WEB",
            "generatorSiteId": "G",
        }
        with timed("record"):
            for start in range(0, size, 500):
                numbers = range(start, min(start + 500, size))
                change(
                    "manifestRecordMany",
                    {"manifests": [scan | {"manifestTrackingNumber": str(n)} for n in numbers]},
                )
        with timed("complete"):
            change("clockAdvance", {"to": "2026-07-01T12:00:00Z"})
        with timed("page"):
            seen, info = set(), {"hasNextPage": True, "endCursor": None}
            while info["hasNextPage"]:
                page = ask(ITEMS, after=info["endCursor"])["bill"]["billItems"]
                seen |= {item["manifestTrackingNumber"] for item in page["nodes"]}
                info = page["pageInfo"]
        with timed("REST"):
            body = {"billingAccount": SITE, "monthYear": "06/2026"}
            bill = http.post("/rcrainfo/rest/api/v1/emanifest/billing/bill", json=body).json()
        assert (len(seen), len(bill["billItems"]), bill["totalAmount"]) == (size, size, 22 * size)
        with timed("pay"):
            change("paymentCreate", {"accountNumber": SITE, "amount": 22 * size, "method": "ACH"})
        return seconds, peak_megabytes(server)


if __name__ == "__main__":
    for manifests in map(int, sys.argv[1:] or (5000, 10_000, 20_000)):
        with scratch_postgresql() as scratch:
            steps, peak = measure(scratch, manifests)
        print(
            f"{manifests:>6}:",
            *(f"{step} {took:.1f} s," for step, took in steps.items()),
            f"{peak:.0f} MB",
        )
