"""The fast path for reads gives exactly what the resolvers give."""

import random
import re

import pytest
from graphql import get_named_type, is_leaf_type, is_required_argument

from duebook.presets import preset
from gql import context
from gql.sql_json import cache as finding
from gql.sql_json import compiler, executor
from resolvers.schema import schema
from tests.support.api import APRIL, JUNE, MAY, error_code
from tests.support.facility import Facility, manifest
from tests.support.sample_rows import NUMBER, build_world

TYPES = schema._schema.type_map
SEARCHES = [name for name, field in TYPES["Query"].fields.items() if "orderBy" in field.args]
ROLES = re.findall(r"^\[roles\.(\w+)\]", preset("municipal"), re.MULTILINE)
# It reads rows whose demands, bills or amendments it may not read.
AUDITOR = '[roles.PARTIAL]\npermissions = ["LEDGER_READ", "PAYMENT_READ", "AUDIT_READ"]'
AWKWARD = 'a "quote", a \\ and a\ttab; \' :name $1 é 😀 </script>'


class Writer:
    """Writes a random query."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.fragments = []
        self.aliases = 0

    def query(self, nodes):
        if self.random.random() < 0.3:
            kind, id = self.random.choice(sorted(nodes.items()))
            root = (
                f'node(id: "{id}") {{ __typename ... on {kind} {self.selection(TYPES[kind], 3)} }}'
            )
        else:
            name = self.random.choice(SEARCHES + ["bills"] * 5)
            field = TYPES["Query"].fields[name]
            order = self.random.choice(sorted(get_named_type(field.args["orderBy"].type).values))
            page = self.random.choice(
                ["first: 4", "first: $size", "last: 3", "pageNumber: 2, first: 2"]
            )
            root = f"{name}({page}, orderBy: {order}) {self.selection(field.type, 4)}"
        text = " ".join([f"{{ {root} }}", *self.fragments])
        declared = [d for d in ("$size: Int = 2", "$flag: Boolean!") if d[:5] in text]
        return f"query ({', '.join(declared)}) {text}" if declared else text

    def variables(self):
        sizes = self.random.choice([{}, {"size": 0}, {"size": 1}, {"size": 3}, {"size": 501}])
        return sizes | {"flag": self.random.random() < 0.5}

    def selection(self, kind, depth):
        kind = get_named_type(kind)
        offered = [
            name
            for name, field in kind.fields.items()
            if (depth > 0 or is_leaf_type(get_named_type(field.type)))
            and not any(map(is_required_argument, field.args.values()))
        ]
        names = self.random.choices([*offered, "__typename"], k=self.random.randint(1, 3))
        if "nodes" in offered and self.random.random() < 0.8:
            names = [self.random.choice(["nodes"] * 4 + ["edges"]), *names[1:2]]
        return f"{{ {' '.join(self.dressed(kind, name, depth) for name in names)} }}"

    def dressed(self, kind, name, depth):
        text, field, below = name, kind.fields.get(name), ""
        paged = field and "first" in field.args
        if paged:
            text += self.random.choice(["(first: 3)", "(first: 1)", "(first: $size)", "(last: 1)"])
        if paged or self.random.random() < 0.2:
            self.aliases += 1
            text = f"a{self.aliases}: {text}"
        if field and not is_leaf_type(get_named_type(field.type)):
            below = self.selection(field.type, depth - 1)
        directive = self.random.choice([""] * 8 + ["@skip(if: $flag)", "@include(if: $flag)"])
        match self.random.randint(0, 7):
            case 0:
                return f"... on {kind} {directive} {{ {text} {below} }}"
            case 1:
                self.fragments.append(
                    f"fragment F{len(self.fragments)} on {kind} {{ {text} {below} }}"
                )
                return f"...F{len(self.fragments) - 1} {directive}"
        return f"{text} {directive} {below}"


class Paths:
    """Sends a query down both paths."""

    def __init__(self, monkeypatch):
        self.monkeypatch = monkeypatch
        self.shaped_rows = 0
        count_rows = executor.Executor.complete_value

        def counting(this, kind, fields, info, path, result, position):
            self.shaped_rows += type(result) is executor.JsonRow
            return count_rows(this, kind, fields, info, path, result, position)

        monkeypatch.setattr(executor.Executor, "complete_value", counting)

    async def agree(self, api, query, **variables):
        """The answer, and whether any of it came by the fast path."""
        before = self.shaped_rows
        fast = await api.send(query, **variables)
        after = self.shaped_rows
        with self.monkeypatch.context() as patch:
            patch.setattr(finding, "_remembered", lambda *_: None)
            plain = await api.send(query, **variables)
        # After an error, the first request's abandoned fields may still be finishing.
        assert self.shaped_rows == after or "errors" in fast
        # As text, so that the order of keys counts too.
        assert repr(fast.get("data")) == repr(plain.get("data")), (query, variables)
        assert ("errors" in fast) == ("errors" in plain), (query, variables)
        return fast, after > before


@pytest.fixture
def paths(monkeypatch):
    return Paths(monkeypatch)


@pytest.fixture(scope="module")
async def staged(server):
    owner = await server.tenant(clock="2026-07-01T10:00:00.120+05:30")
    await owner.configure(append=AUDITOR)
    world = await build_world(owner)
    await owner.billed("DRAINS", SW_CHARGE=30)
    await owner.pay(10, "DRAINS")
    await owner.do("accountUpdate", id=world.nodes["Account"], name=AWKWARD.replace("\t", " "))
    return owner, world


@pytest.mark.parametrize("role", [*ROLES, "PARTIAL"])
@pytest.mark.heavy
async def test_random_selections_are_the_same_by_both_paths(staged, paths, role):
    owner, world = staged
    own = [NUMBER] if role in ("CUSTOMER", "CITIZEN") else None
    api = await owner.as_role(role, accounts=own)
    fast = 0
    for n in range(40):
        writer = Writer(f"{role} {n}")
        query = writer.query(world.nodes)
        for _ in range(2 if "$" in query else 1):
            answer, shaped = await paths.agree(api, query, **writer.variables())
            assert "data" in answer or error_code(answer) == "QUERY_TOO_COMPLEX", (query, answer)
            fast += shaped
    assert fast > 0


@pytest.mark.heavy
async def test_every_field_is_the_same_by_both_paths_for_staff_and_then_a_customer(
    tenant, staged, paths
):
    epa = await Facility.of(await tenant("emanifest", "2021-06-04T16:26:43.000001-04:00"))
    await epa.do("manifestRecord", **manifest())
    await epa.advance("2021-12-04T16:26:43.5-04:00")
    owner = staged[0]
    customer = await owner.as_role("CITIZEN", accounts=[NUMBER])
    fast = set()
    for search in SEARCHES:
        kind = get_named_type(
            get_named_type(TYPES["Query"].fields[search].type).fields["nodes"].type
        )
        for name, field in kind.fields.items():
            inner = get_named_type(field.type)
            if any(map(is_required_argument, field.args.values())):
                continue
            below = "" if is_leaf_type(inner) else "{ __typename }"
            if "first" in field.args:
                below = "(first: 1) { totalCount pageInfo { hasNextPage } nodes { __typename } }"
            query = f"{{ {search}(first: 12) {{ nodes {{ {name} {below} }} }} }}"
            for api in (epa, owner, customer) if search.startswith("bill") else (owner,):
                if (await paths.agree(api, query))[1]:
                    fast.add(f"{kind}.{name}")
    assert {
        "Bill.id", "Bill.billId", "Bill.status", "Bill.totalAmount", "Bill.dueDate", "Bill.final",
        "Bill.createdDate", "Bill.account", "Bill.lateFees", "Bill.billItems",
        "BillItem.manifestTrackingNumber",
    } <= fast  # fmt: skip


@pytest.mark.parametrize(("currency", "amount"), [("JPY", "7"), ("INR", "7.00"), ("KWD", "7.000")])
async def test_money_is_written_with_the_currencys_decimals(tenant, paths, currency, amount):
    api = await tenant(document=preset("municipal").replace('"INR"', f'"{currency}"'))
    await api.demand(WS_CHARGE=7)
    answer, fast = await paths.agree(api, "{ demands { nodes { amount } } }")
    assert (answer["data"]["demands"]["nodes"], fast) == ([{"amount": amount}], True)


async def test_a_list_too_long_for_a_shape_is_read_whole_by_the_loaders(city, paths, monkeypatch):
    monkeypatch.setattr(compiler, "MAX_LISTED", 2)
    for period in (APRIL, MAY, JUNE):
        await city.demand(period=period, WS_CHARGE=10)
    await city.fetch()
    answer, _ = await paths.agree(city, "{ long: bills { nodes { dues { amount } } } }")
    assert answer["data"]["long"]["nodes"] == [{"dues": [{"amount": "10.00"}] * 3}]


async def test_rows_in_a_shape_count_towards_the_limit_on_rows(city, monkeypatch):
    for period in (APRIL, MAY, JUNE):
        await city.demand(period=period, WS_CHARGE=10)
    await city.fetch()
    query = "{ bills { nodes { dues { amount } } } }"
    monkeypatch.setattr(context, "MAX_ROWS", 3)
    assert "errors" not in await city.send(query)
    monkeypatch.setattr(context, "MAX_ROWS", 2)
    assert error_code(await city.send(query)) == "QUERY_TOO_COMPLEX"


async def test_a_document_that_passed_with_small_pages_is_measured_again_with_large(city):
    query = """query ($n: Int) { bills(first: $n) { nodes { billItems(first: $n) { nodes { id } } } } }"""
    assert "errors" not in await city.send(query, n=1)
    assert error_code(await city.send(query, n=500)) == "QUERY_TOO_COMPLEX"
