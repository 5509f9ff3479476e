"""Walks the schema: no value of any argument is a server error."""

import base64
import json
from dataclasses import replace
from itertools import product

import pytest
from graphql import (
    get_named_type,
    get_nullable_type,
    is_enum_type,
    is_input_object_type,
    is_leaf_type,
    is_list_type,
    is_required_argument,
    is_required_input_field,
    parse,
    value_from_ast_untyped,
)
from websockets import ConnectionClosed

from billing.ids import encode_id
from resolvers.schema import schema
from tests.conftest import serving
from tests.support import odd_inputs
from tests.support.access import (
    NODE_TYPES,
    QUERIES,
    SUBSCRIPTIONS,
    make_cast,
)
from tests.support.api import MUTATIONS, Api
from tests.support.odd_inputs import NUL, Faults, put, sample, to_json
from tests.support.receiver import LOOPBACK, receiving
from tests.support.sockets import connected, listening

TYPES = schema._schema.type_map
NESTED = [
    (kind, name) for kind in NODE_TYPES for name, field in TYPES[kind].fields.items() if field.args
]
SEARCHES = [name for name, field in QUERIES.items() if "after" in field.args]

USUAL = {
    "String": "x",
    "ID": "x",
    "Int": 1,
    "Float": 1,
    "Boolean": True,
    "Money": "1",
    "Decimal": "1",
    "Date": "2026-08-01",
    "DateTime": "2026-08-01T00:00:00Z",
    "JSON": {},
}
ODD = {
    "String": [*odd_inputs.TEXTS, *odd_inputs.MONTHS, *odd_inputs.DAYS, *odd_inputs.MOMENTS],
    "ID": [*odd_inputs.TEXTS, 1, *(encode_id("Bill", n) for n in (0, 2**63 - 1, 2**63))],
    "Int": odd_inputs.WHOLES,
    "Float": odd_inputs.DECIMALS,
    "Boolean": [True, False],
    "Money": odd_inputs.DECIMALS,
    "Decimal": odd_inputs.DECIMALS,
    "Date": odd_inputs.DAYS,
    "DateTime": odd_inputs.MOMENTS,
    "JSON": [*odd_inputs.SHAPES, NUL, 1],
}
WRONG_TYPES = [None, odd_inputs.Raw("1e400"), {"\ud800": [[]]}]


@pytest.fixture(scope="module")
async def cast(server):
    return await make_cast(server)


@pytest.fixture(scope="module")
async def stage(cast, server):
    """The world's owner, and the world, in which every URL leads to a receiver of this test's."""
    owner, world, _, _ = cast
    with receiving() as receiver:
        mutations = {
            name: input | {"url": receiver.url} if "url" in input else input
            for name, input in world.mutations.items()
        }
        async with serving(server.url, allow_targets=LOOPBACK) as allowing:
            yield Api(allowing.http, owner.token), replace(world, mutations=mutations)


def usual(kind):
    """A value of a type, for an argument that the valid call leaves out."""
    kind = get_nullable_type(kind)
    if is_list_type(kind):
        return [usual(kind.of_type)]
    if is_input_object_type(kind):
        return {n: usual(f.type) for n, f in kind.fields.items() if is_required_input_field(f)}
    return next(iter(kind.values)) if is_enum_type(kind) else USUAL[kind.name]


def variations(kind, value, ids, path):
    """Each (path, odd part, whole value) that differs from `value` in one place."""
    value = usual(kind) if value in (None, []) else value
    kind = get_nullable_type(kind)
    odd = []
    if is_list_type(kind):
        odd = [[], [value[0]] * 2, [value[0]] * 1001]
        for at, part, item in variations(kind.of_type, value[0], ids, (*path, 0)):
            yield at, part, [item, *value[1:]]
    elif is_input_object_type(kind):
        yield from each_varied(kind.fields, value, ids, path)
    elif is_enum_type(kind):
        odd = list(kind.values)
    elif path[-1] == "url":
        odd = [*odd_inputs.TEXTS, "http://", *(f"{value}/{text}" for text in odd_inputs.TEXTS)]
    else:
        odd = [*ODD[kind.name], *(ids if kind.name == "ID" else ())]
    yield from ((path, part, part) for part in (*odd, *WRONG_TYPES))


def each_varied(fields, values, ids, path=()):
    for name, field in fields.items():
        if name != "dryRun":
            for at, part, value in variations(field.type, values.get(name), ids, (*path, name)):
                yield at, part, values | {name: value}


def needed_arguments(field):
    given = [
        f"{name}: {json.dumps(usual(argument.type))}"
        for name, argument in field.args.items()
        if is_required_argument(argument)
    ]
    return f"({', '.join(given)})" if given else ""


def selection(kind, depth=2):
    """Every value of a result and of the objects in it, so that each has to be written out."""
    kind = get_named_type(kind)
    if is_leaf_type(kind):
        return ""
    chosen = [
        name + needed_arguments(field) + selection(field.type, depth - 1)
        for name, field in kind.fields.items()
        if is_leaf_type(get_named_type(field.type)) or (depth > 1 and not field.args)
    ]
    return f"{{ __typename {' '.join(chosen)} }}"


def document(operation, name, field, around="%s"):
    declared = ", ".join(
        f"${arg}: {given.type if is_required_argument(given) else get_nullable_type(given.type)}"
        for arg, given in field.args.items()
    )
    passed = ", ".join(f"{arg}: ${arg}" for arg in field.args)
    call = around % f"{name}({passed}) {selection(field.type)}"
    return f"{operation} ({declared}) {{ {call} }}"


def valid_arguments(world, name):
    if name in MUTATIONS:
        return {"input": world.mutations[name], "dryRun": True}
    [call] = parse(f"{{ {name}{world.queries[name]} }}").definitions[0].selection_set.selections
    return {a.name.value: value_from_ast_untyped(a.value) for a in call.arguments or ()}


async def post(api, body):
    headers = api.headers | {"Content-Type": "application/json"}
    return await api.http.post("/graphql", content=to_json(body), headers=headers)


async def walk(api, world, query, field, valid, caplog):
    """Sends NUL to every place that takes text, and a sample of the rest."""
    faults = Faults(caplog, "GraphQL arguments")
    answer = (await post(api, {"query": query, "variables": valid})).json()
    assert "errors" not in answer, answer
    cases = list(each_varied(field.args, valid, world.nodes.values()))
    always = [case for case in cases if case[1] is NUL]
    others = sample(query, (case for case in cases if case[1] is not NUL), 5)
    for path, part, variables in always + others:
        faults.check(await post(api, {"query": query, "variables": variables}), path, part)
    faults.assert_none()


@pytest.mark.parametrize("name", [n for n, field in (QUERIES | MUTATIONS).items() if field.args])
@pytest.mark.heavy
async def test_no_argument_of_a_root_field_is_a_server_error(stage, name, caplog):
    owner, world = stage
    field = (QUERIES | MUTATIONS)[name]
    query = document("query" if name in QUERIES else "mutation", name, field)
    await walk(owner, world, query, field, valid_arguments(world, name), caplog)


@pytest.mark.parametrize(("kind", "name"), NESTED)
async def test_no_argument_of_a_nested_field_is_a_server_error(stage, kind, name, caplog):
    owner, world = stage
    field = TYPES[kind].fields[name]
    around = f'node(id: "{world.nodes[kind]}") {{ ... on {kind} {{ %s }} }}'
    valid = {arg: usual(a.type) for arg, a in field.args.items() if is_required_argument(a)}
    await walk(owner, world, document("query", name, field, around), field, valid, caplog)


def forgeries(cursor):
    """A real cursor damaged and, if it holds a JSON list, with its value or its id spoiled."""
    for content in odd_inputs.damaged("cursor", cursor.encode(), 2):
        yield content.decode(errors="surrogateescape")
    if cursor.startswith("Wy"):
        parts = json.loads(base64.urlsafe_b64decode(cursor))
        for n, odd in product(range(len(parts))[-2:], odd_inputs.ANYTHING):
            yield base64.urlsafe_b64encode(to_json(put(parts, (n,), odd)).encode()).decode()


@pytest.mark.parametrize("name", SEARCHES)
@pytest.mark.heavy
async def test_no_forged_cursor_is_a_server_error(stage, name, caplog):
    owner, world = stage
    faults, field = Faults(caplog, "GraphQL cursors"), QUERIES[name]
    query = document("query", name, field)
    by = field.args.get("orderBy")
    for order in [{"orderBy": o} for o in get_named_type(by.type).values] if by else [{}]:
        valid = valid_arguments(world, name) | order
        page = (await post(owner, {"query": query, "variables": valid})).json()["data"][name]
        cursor = page.get("cursor") or page["pageInfo"]["endCursor"]
        for forged in sample(f"{name} {order}", forgeries(cursor), 4, most=120):
            variables = valid | {"after": forged}
            faults.check(await post(owner, {"query": query, "variables": variables}), order, forged)
    faults.assert_none()


async def test_no_shape_of_request_is_a_server_error(city, caplog):
    faults = Faults(caplog, "GraphQL envelopes")
    valid = {
        "query": "query A($n: Int = 1, $b: Boolean = true) "
        "{ bills(first: $n) @include(if: $b) { nodes { id } } }",
        "operationName": "A",
        "variables": {"n": 1, "b": True},
        "extensions": {"persistedQuery": {"version": 1, "sha256Hash": "0" * 64}},
    }
    for request in (valid, valid | {"extensions": {}}):
        cases = [(path, odd) for path in odd_inputs.places(request) for odd in odd_inputs.ANYTHING]
        for path, odd in sample("request", cases, 60):
            faults.check(await post(city, put(request, path, odd)), path, odd)
    faults.assert_none()


async def test_no_message_on_a_websocket_is_a_server_error(city, server, caplog):
    faults, messages = Faults(caplog, "WebSocket messages"), []
    for name, field in SUBSCRIPTIONS.items():
        payload = {"query": document("subscription", name, field), "variables": {}}
        valid = {"type": "subscribe", "id": "1", "payload": payload | {"operationName": None}}
        for _, part, variables in each_varied(field.args, {}, ()):
            messages.append((part, put(valid, ("payload", "variables"), variables)))
    shapes = product(odd_inputs.places(valid), odd_inputs.ANYTHING)
    messages += [(odd, put(valid, path, odd)) for path, odd in shapes]
    async with listening(server) as url:
        for part, message in sample("socket", messages, 25, most=600):
            async with connected(url, city) as socket:
                try:
                    await socket.raw.send(to_json(message))
                    await socket.settle()
                except ConnectionClosed as closed:
                    assert closed.rcvd.code in (1009, 4400), (part, closed)  # noqa: PT017
                errors = [e for m in socket.early if m["type"] == "error" for e in m["payload"]]
                faults.check_body({"errors": errors}, part)
    faults.assert_none()


DOCUMENTS = [
    *("{", "{}", "#", "\ufeff", "{ \ud800 }", "type A { a: Int }", "fragment F on Query { ...F }"),
    "{ ...F } fragment F on Query { ...F }",
    "{ ...Absent }",
    "{ bills { nodes {} } }",
    "{ viewer { apiId } } { viewer { apiId } }",
    "subscription { __typename }",
    "mutation { __typename }",
    "query ($a: Bill) { viewer { apiId } }",
    "query ($a: Absent = 1) { viewer { apiId } }",
    "{ ... @defer { viewer { apiId } } }",
    "{ viewer { roles @stream } }",
    '{ __type(name: "\\u0000") { name } }',
    '{ account(number: "\\ud800") { id } }',
    '{ account(number: """\x00""") { id } }',
    '{ account(number: "\\u{110000}") { id } }',
    f"{{ node(id: {'9' * 5000}) {{ id }} }}",
    f"{{ bills(first: {'9' * 5000}) {{ totalCount }} }}",
    f"query ($n: Int = {'9' * 5000}) {{ bills(first: $n) {{ totalCount }} }}",
    "query ($a: Money = 1e999999999) { payments(filter: {amountTo: $a}) { totalCount } }",
    f"query ($a: {'[' * 900}Int{']' * 900}) {{ viewer {{ apiId }} }}",
    "{ ...F0 } fragment F900 on Query { __typename } "
    + " ".join(f"fragment F{n} on Query {{ ...F{n + 1} }}" for n in range(900)),
    *(
        f'mutation ($v: Int) {{ accountCreate(dryRun: true, input: {{number: "N", name: "N",'
        f" metadata: {{a: {value}, b: $v}}}}) {{ account {{ metadata }} }} }}"
        for value in ("1e999", "9" * 79, "WORD", "$v", "[" * 90 + "]" * 90, "[" * 900 + "]" * 900)
    ),
]


async def test_no_document_is_a_server_error(city, caplog):
    faults = Faults(caplog, "GraphQL documents")
    whole = b'query A($n: Int = 1) { a: bills(first: $n, filter: {number: "1"}) { nodes { id } } }'
    broken = [text.decode(errors="surrogateescape") for text in odd_inputs.damaged("q", whole, 20)]
    for query in DOCUMENTS + broken:
        faults.check(await post(city, {"query": query}), query)
    faults.assert_none()
