"""Schemathesis against a demo server of its own. `make fuzz` runs this; `make test` does not.

What it sends is committed, so later calls meet what earlier ones left, and the books must verify.
"""

import os
import sys
import tempfile
import threading
from collections import Counter, defaultdict
from datetime import UTC, datetime, timedelta

import httpx
import pytest
import schemathesis
from graphql import (
    NullValueNode,
    StringValueNode,
    TypeInfo,
    TypeInfoVisitor,
    Visitor,
    get_named_type,
    is_required_argument,
    parse_value,
    visit,
)
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st
from schemathesis.graphql import nodes

from resolvers.schema import schema
from tests.support import odd_inputs
from tests.support.access import NODE_TYPES, QUERIES
from tests.support.odd_inputs import SEED, SENT, fault_in, to_json
from tests.support.processes import duebook, serve

EXAMPLES = int(os.environ.get("EXAMPLES") or 20)
TENANTS = ("municipal", "county", "emanifest")
NOW = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
# Where to read real values for the arguments of these names.
NAMES = {
    "accountNumber billingAccount number": "{ accounts(first: 20) { nodes { number } } }",
    "consumerCode": "{ demands { nodes { obligation { consumerCode } } } }",
    "service": "{ demands { nodes { obligation { service { code } } } } }",
    "taxHead": "{ demands { nodes { lines { taxHead { code } } } } }",
    "document": "{ configuration { document } }",
}
WORDS = {
    "reason": ["WRONG_AMOUNT", "WRONG_RATE", "BILLED_IN_ERROR"],
    "roles": ["CLERK", "AUDITOR"],
    "cycle": ["MONTHLY"],
    "action": ["APPROVE", "SEND_BACK"],
    "code": ["ASSESSED_VALUE", "PAGES", "PAY_ONLINE"],
}


def mixed(good, odd):
    """Mostly good, or no call with several values would get past validation."""
    bad = st.sampled_from([parse_value(to_json(value)) for value in odd])
    return st.integers(0, 9).flatmap(lambda n: bad if n == 9 else good)


def _near(days):
    return st.integers(-days, days).map(lambda n: NOW + timedelta(days=n))


_NUMBERS = mixed(st.decimals(1, 900, places=2).map(str).map(nodes.String), odd_inputs.DECIMALS)
for _name, _strategy in {
    "Money": _NUMBERS,
    "Decimal": _NUMBERS,
    "Date": mixed(_near(400).map(lambda at: nodes.String(str(at.date()))), odd_inputs.DAYS),
    "DateTime": mixed(_near(60).map(lambda at: nodes.String(at.isoformat())), odd_inputs.MOMENTS),
    "Int": mixed(st.integers(1, 3).map(nodes.Int), odd_inputs.WHOLES),
    "JSON": mixed(st.just(parse_value('{a: [1.5, "b", null]}')), [odd_inputs.NUL, [[]], 10**30]),
}.items():
    schemathesis.graphql.scalar(_name, _strategy)


def leaves(value):
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from leaves(item)
    elif value is not None:
        yield value


def real_values(ask):
    """Ids by their type's name, and codes by the name of the argument that takes them."""
    found = defaultdict(list, WORDS)
    for names, query in NAMES.items():
        found |= dict.fromkeys(names.split(), sorted(set(leaves(ask(query)))))
    for name, field in QUERIES.items():
        page = getattr(get_named_type(field.type), "fields", {})
        needs_arguments = any(map(is_required_argument, field.args.values()))
        # A key's id would let a call revoke the key that makes the calls.
        if "nodes" not in page or needs_arguments or name == "apiKeys":
            continue
        kind = get_named_type(page["nodes"].type)
        if kind.name in NODE_TYPES:
            rows = ask(f"{{ {name}(first: 15) {{ nodes {{ id }} }} }}")
            found[kind.name] += leaves(rows)
            for inner, child in kind.fields.items():
                of = get_named_type(child.type).name
                if of in NODE_TYPES and of != "ApiKey" and not found[of]:
                    rows = ask(f"{{ {name}(first: 15) {{ nodes {{ {inner} {{ id }} }} }} }}")
                    found[of] += leaves(rows)
    return found


class Realistic(Visitor):
    """Puts real ids and codes in place of most generated ones, so that lookups find something."""

    def __init__(self, types, operation, real, chance):
        super().__init__()
        self.types, self.operation, self.real, self.chance = types, operation, real, chance
        self.name = None

    def enter_argument(self, node, *_):
        self.name = node.name.value

    enter_object_field = enter_argument

    def enter_string_value(self, node, *_):
        kind = getattr(get_named_type(self.types.get_input_type()), "name", None)
        if "url" in self.name.lower():  # Without a scheme it is refused before any lookup.
            return StringValueNode(value=node.value.replace(":", ""))
        if kind not in ("ID", "String") or self.chance.random() < 0.1:
            return None
        if self.name in ("after", "before", "idempotencyKey"):
            return NullValueNode()
        known = self.real[self.type_meant() if kind == "ID" else self.name]
        usual = f"T{self.chance.randrange(10**6)}"
        return StringValueNode(value=self.chance.choice(known) if known else usual)

    def type_meant(self):
        hint = (self.operation if self.name in ("id", "ids") else self.name).lower()
        named = [kind for kind in NODE_TYPES if hint.startswith(kind.lower())]
        return max(named, key=len, default=self.chance.choice(NODE_TYPES))


def outcome(body):
    if "data" not in body:
        return "invalid"
    [result] = body["data"].values() or [None]
    if result is None:
        return "absent or refused"
    refused = any(isinstance(v, list) and k == "userErrors" and v for k, v in result.items())
    return "absent or refused" if refused else "answered"


@pytest.fixture(scope="module")
def demo():
    with (
        tempfile.TemporaryDirectory() as folder,
        serve("--demo", "--no-jobs", "--data-dir", folder) as running,
        httpx.Client(base_url=running.url, timeout=60) as running.http,
    ):
        # The log is read as it comes, or the server would wait once the pipe is full.
        log = running.process.stdout
        threading.Thread(target=sys.stderr.writelines, args=(log,), daemon=True).start()
        running.folder = folder
        yield running


@pytest.mark.parametrize("tenant", TENANTS)
def test_no_generated_operation_is_a_server_error(demo, tenant):
    url, faults, outcomes = f"{demo.url}/graphql", {}, Counter()
    loaded = schemathesis.graphql.from_url(url)

    def sign_in():
        form = {"grant_type": "client_credentials"}
        reply = demo.http.post("/oauth/token", data=form, auth=demo.keys()[tenant])
        return {"Authorization": f"Bearer {reply.json()['access_token']}"}

    def ask(query):
        return demo.http.post(url, json={"query": query}, headers=sign_in()).json()["data"]

    real = real_values(ask)

    @loaded.hook
    def flatmap_body(context, body):
        def rewrite(chance):
            types, name = TypeInfo(schema._schema), context.operation.definition.field_name
            return visit(body, TypeInfoVisitor(types, Realistic(types, name, real, chance)))

        return st.randoms(use_true_random=True).map(rewrite)

    for result in loaded.get_all_operations():
        operation, headers = result.ok(), sign_in()

        # Nothing is shrunk: a call changes the books, so it cannot be replayed.
        @seed(f"{SEED} {tenant} {operation.label}")
        @settings(
            max_examples=EXAMPLES, phases=[Phase.generate], suppress_health_check=list(HealthCheck)
        )
        @given(case=operation.as_strategy())
        def send(headers, case):
            response = case.call(headers=headers, timeout=120)
            body = response.json()
            outcomes[outcome(body)] += 1
            if response.status_code >= 500 or fault_in(body):
                faults[case.operation.label] = case.body, body["errors"][:1]

        send(headers)

    SENT.update({f"Schemathesis calls, {end}": count for end, count in outcomes.items()})
    assert not faults, f"SEED={SEED}"
    assert outcomes["answered"] > outcomes.total() / 10
    verified = duebook("verify", "--data-dir", demo.folder)
    assert verified.returncode == 0, verified.stdout
