"""Sends a real server requests past its limits, with its memory capped. Linux only.

Each must be refused in the stated way, within the time allowed. Run: python -m benchmarks.limits
"""

import io
import json
import re
import resource
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import httpx
import psutil
from graphql import get_introspection_query

from benchmarks.stage import peak_megabytes, process, scratch_postgresql

MEBIBYTE = 1024 * 1024
# Beyond what the server holds when it is ready.
HEADROOM = 256 * MEBIBYTE
MOST_CPU_SECONDS = 3
SCHEMA = (Path(__file__).parent.parent / "schema.graphql").read_text(encoding="utf-8")
HEADER = b"service,consumer_code,period_from,period_to,tax_head,amount\n"
DEMAND = {
    "service": "WS",
    "consumerCode": "C",
    "periodFrom": "2026-04-01",
    "periodTo": "2026-04-30",
}
LINE = {"taxHead": "WS_CHARGE", "amount": "1"}


def post(path, content, media_type="application/json"):
    return path, content, {"Content-Type": media_type}


def graphql(query, **variables):
    return post("/graphql", json.dumps({"query": query, "variables": variables}, separators=",:"))


def mutation(name, /, **input):
    kind = re.search(rf"  {name}\(.*?input: (\w+)", SCHEMA, re.DOTALL)[1]
    return graphql(
        f"mutation ($i: {kind}!) {{ {name}(input: $i) {{ userErrors {{ message }} }} }}", i=input
    )


def configure(document):
    return mutation("configurationApply", document=document)


def stream(mebibytes):
    """Send a body in chunks, so that no header gives its size away."""
    return (b"x" * MEBIBYTE for _ in range(mebibytes))


def workbook(parts):
    with zipfile.ZipFile(
        packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as book:
        for name, mebibytes in parts.items():
            with book.open(name, "w") as part:
                part.writelines(stream(mebibytes))
    return post("/imports/demands", packed.getvalue())


def many(template, count):
    return " ".join(template.replace("#", str(n)) for n in range(count))


def cases():
    """List what is sent, the request, and words that the answer must hold."""
    yield "Body of 64 MiB, chunked", post("/graphql", stream(64)), "BODY_TOO_LARGE"
    yield "Token request of 64 MiB", post("/oauth/token", stream(64)), "larger than 8192"
    bill = "/rcrainfo/rest/api/v1/emanifest/billing/bill"
    yield "e-Manifest body of 64 MiB", post(bill, stream(64)), "BODY_TOO_LARGE"
    digit = "/billing-service/demand/_create"
    yield "DIGIT body of 64 MiB", post(digit, stream(64)), "BODY_TOO_LARGE"
    yield "Document of 64 MiB", post("/documents", stream(64)), "BODY_TOO_LARGE"
    yield "JSON 1,000,000 deep", post("/graphql", "[" * 10**6), "nested too deeply"
    yield "JSON number 1e999999999", post(digit, '{"a": 1e999999999}'), "exponent"
    yield "JSON number of 1,000,000 digits", post("/graphql", "9" * 10**6), "not valid JSON"

    yield "400,000 tokens", graphql("{" + "a " * 400_000 + "}"), "tokens"
    yield "300,000 comments", graphql("#\n" * 300_000 + "{a}"), "tokens"
    yield "Query 3,000 deep", graphql("{a" * 3000 + "}" * 3000), "deeper"
    yield "3,000 aliases", graphql("{" + many("a#: __typename", 3000) + "}"), "aliases"
    yield "One field 9,000 times", graphql("{viewer{" + "name " * 9000 + "}}"), "errors"
    doubling = " ".join(f"fragment F{n} on Query {{...F{n + 1} ...F{n + 1}}}" for n in range(60))
    last = "fragment F60 on Query {viewer {name}}"
    yield "Fragments that double 60 times", graphql(f"{{...F0}} {doubling} {last}"), "cost"
    pages = "{accounts(first: 500) {nodes {bills(first: 500) {nodes {id}}}}}"
    yield "Pages of 500 in pages of 500", graphql(pages), "cost"
    yield "Page of 501", graphql("{bills(first: 501) {nodes {id}}}"), "500 rows"
    fragments = "".join(get_introspection_query().partition("fragment")[1:])
    schemas = "{" + many("a#: __schema {types {...FullType}}", 100) + "}" + fragments
    yield "The schema 100 times", graphql(schemas), "QUERY_TOO_COMPLEX"
    texts = many("a#: __schema {types {fields {description args {name description}}}}", 100)
    yield "Its descriptions 100 times", graphql(f"{{{texts}}}"), "QUERY_TOO_COMPLEX"
    lines = "\n" * 450_000 + "{" + many("a#: bills(first: 501) {totalCount}", 100) + "}"
    yield "100 errors after 450,000 lines", graphql(lines), "errors"
    echoes = many("a#: accounts(filter: {name: $n}) {warnings {value}}", 100)
    yield (
        "1 MB filter, 100 times",
        graphql(f"query ($n: String) {{{echoes}}}", n="x" * 10**6),
        "variables again",
    )
    yield (
        "90,000 unknown keys",
        mutation("billFetch", **{f"k{n}": 1 for n in range(90_000)}),
        "errors",
    )

    yield "10,000 demands", mutation("demandCreateMany", demands=[DEMAND] * 10_000), "at most"
    yield "25,000 lines", mutation("demandCreate", **DEMAND, lines=[LINE] * 25_000), "at most"
    yield "250,000 ids", mutation("billItemFreeze", ids=["x"] * 250_000), "at most"
    freezes = many("a#: billItemFreeze(input: $i) {userErrors {message}}", 100)
    again = graphql(
        f"mutation ($i: BillItemPostingInput!) {{{freezes}}}", i={"ids": ["x"] * 240_000}
    )
    yield "240,000 ids, 100 times", again, "variables again"
    yield "300,000 DIGIT demands", post(digit, '{"Demands":[' + "{}," * 300_000 + "{}]}"), "at most"
    account = {"number": "A", "name": "A"}
    yield "Name of 1 MB", mutation("accountCreate", number="A", name="x" * 10**6), "at most 256"
    wide = mutation("accountCreate", **account, metadata={"a": [0] * 450_000})
    yield "Metadata of 900 kB", wide, "at most"
    yield "Clock on by 900 years", mutation("clockAdvance", to="2926-01-01T00:00:00Z"), "ten years"

    yield "Configuration of 1 MB", configure("#" * 10**6), "at most"
    yield "Key of 400,000 parts", configure("a" + ".a" * 400_000 + "=1"), "dots"
    tables = "\n".join(f"k{n}{'.a' * 15}=1" for n in range(22_000))
    yield "22,000 keys of 16 parts", configure(tables), "userErrors"
    yield "TOML 400,000 deep", configure("a=" + "[" * 400_000), "not valid TOML"
    yield (
        "TOML number 1e999999999",
        configure("[billing]\nexpires_after_days=1e999999999"),
        "exponent",
    )

    demands = "/imports/demands"
    yield "Upload of 300 MiB, chunked", post(demands, stream(300)), "BODY_TOO_LARGE"
    yield "Row of 100 MiB", post(demands, stream(100)), "longer than"
    yield "3,000,000 rows", post(demands, HEADER + b"a\n" * 3_000_000), "2000000 rows"
    columns = HEADER.strip() + many(",c#", 5000).encode() + b"\n1\n"
    yield "5,000 columns", post(demands, columns), "200 columns"
    yield "Workbook that unpacks to 600 MiB", workbook({"xl/worksheets/sheet1.xml": 600}), "512"
    yield "Workbook of 20,000 parts", workbook(dict.fromkeys(map(str, range(20_000)), 0)), "parts"


def sign_in(http, url):
    arguments = ["tenant", "create", "limits", "--preset", "municipal", "--sandbox", "--json"]
    command = [sys.executable, "-m", "duebook", *arguments, "--database-url", url]
    key = json.loads(subprocess.check_output(command))
    form = {"grant_type": "client_credentials"}
    reply = http.post("/oauth/token", data=form, auth=(key["apiId"], key["apiKey"]))
    http.headers["Authorization"] = f"Bearer {reply.json()['access_token']}"


def measure(http, server, request):
    """Return the answer's text, wall and CPU seconds, and how far the server's memory rose."""
    path, content, headers = request
    Path(f"/proc/{server.pid}/clear_refs").write_text("5")  # Resets the peak.
    usage = psutil.Process(server.pid)
    before, cpu, started = peak_megabytes(server), sum(usage.cpu_times()[:2]), time.perf_counter()
    try:
        answer = http.post(path, content=content, headers=headers).text
    except httpx.TransportError as error:
        answer = repr(error)
    seconds = time.perf_counter() - started
    return answer, seconds, sum(usage.cpu_times()[:2]) - cpu, peak_megabytes(server) - before


def main(only=""):
    failed = 0
    with (
        scratch_postgresql() as url,
        process("serve", "--port", 0, "--no-jobs", "--database-url", url) as server,
        httpx.Client(base_url=re.search(r"http://[^/]+", server.banner)[0], timeout=120) as http,
    ):
        sign_in(http, url)
        cap = psutil.Process(server.pid).memory_info().data + HEADROOM
        resource.prlimit(server.pid, resource.RLIMIT_DATA, (cap, cap))
        print(
            f"Ready in {peak_megabytes(server):.0f} MB, and capped at {HEADROOM // MEBIBYTE} more."
        )
        print(f"{'Request':36} {'Wall s':>7} {'CPU s':>6} {'MB':>4}")
        for name, request, words in cases():
            if not re.search(only, name):
                continue
            answer, seconds, cpu, grown = measure(http, server, request)
            good = words in answer and "INTERNAL_ERROR" not in answer and cpu <= MOST_CPU_SECONDS
            failed += not good
            verdict = "" if good else f"FAILED: {answer[:200]}"
            print(f"{name:36} {seconds:7.2f} {cpu:6.2f} {grown:4.0f} {verdict}", flush=True)
        assert http.get("/readyz").status_code == 200
    return failed


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
