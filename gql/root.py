"""How a subject declares its queries, searches and mutations."""

from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from typing import Annotated, Any, get_type_hints

import strawberry
from pydantic.alias_generators import to_camel
from strawberry.types.field import StrawberryField

from auth.errors import RequestError
from auth.permissions import Permission
from auth.requires import Requires, Reword
from billing.core.paging import PageRequest, bad_argument
from billing.core.perform import Idempotency, Outcome, Result, perform
from billing.core.search import Filter, Ordering, search
from billing.core.session import CallerContext
from billing.core.transaction import Transaction
from billing.errors import Refusal
from billing.inputs import is_key, parse
from gql.connections import Connection
from gql.context import Context, Info
from gql.fields import After, Before, First, Last, PageNumber, argument
from gql.inputs import input_type, one_paragraph, values_of
from gql.payloads import Answer
from gql.sql_json.cache import shape_of_page

Operation = Callable[..., Awaitable[Any]]
# Does what must happen outside the transaction, unless it is a dry run. It is given a function
# that performs the operation, and that passes its own arguments on to it.
Around = Callable[[Context, Callable[..., Awaitable[Outcome]]], Awaitable[Outcome]]

IdempotencyKey = Annotated[
    str | None,
    argument(
        "Makes a retry safe: the same key and input return the first result and change nothing."
        " Up to 128 characters, and remembered for each API key."
    ),
]
DryRun = Annotated[bool, argument("Return the full result, and store nothing.")]


class Root:
    """The root fields of one subject. Each names the permission that it requires."""

    def __init__(self) -> None:
        self.queries: list[StrawberryField] = []
        self.mutations: list[StrawberryField] = []
        self.subscriptions: list[StrawberryField] = []

    def query(
        self, permission: Permission, returns: Any, *, on_bad_token: Reword | None = None
    ) -> Callable[[Any], None]:
        def declare(resolver: Any) -> None:
            description = one_paragraph(resolver.__doc__)
            name = resolver.__name__
            self.queries.append(
                _field(name, permission, resolver, returns, description, on_bad_token)
            )

        return declare

    def lookup(
        self,
        name: str,
        permission: Permission,
        read: Callable[[CallerContext, Any], Awaitable[Any]],
        returns: Any,
        description: str,
    ) -> None:
        """Declare a query with one `input`. It has no payload, so a refusal is a GraphQL error."""
        model = get_type_hints(read)["input"]

        async def resolve(info: Info, input: Any) -> Any:
            session = info.context.session
            try:
                return await read(session, parse(model, values_of(input), session.config.unit))
            except Refusal as refusal:
                first = refusal.errors[0]
                path = ".".join(["input", *(to_camel(str(step)) for step in first.path)])
                raise RequestError(first.code, f"{path}: {first.message}") from None

        resolve.__annotations__["input"] = Annotated[
            input_type(model), argument("The question to answer.")
        ]
        self.queries.append(_field(name, permission, resolve, returns | None, description))

    def search(
        self,
        name: str,
        permission: Permission,
        node: Any,
        kind: type[Filter],
        orders: type[Ordering],
        description: str,
    ) -> None:
        default = next(iter(orders))

        async def resolve(
            info: Info,
            filter: Any = None,
            order_by: Any = default,
            page_number: PageNumber = None,
            first: First = None,
            after: After = None,
            last: Last = None,
            before: Before = None,
        ) -> Any:
            request = PageRequest(first, after, last, before, page_number)
            values = values_of(filter) or {}
            shape = shape_of_page(info, kind.model)
            return await search(info.context.session, kind, values, order_by.order, request, shape)

        resolve.__annotations__ |= {
            "filter": Annotated[
                input_type(kind) | None, argument("The conditions that every row must meet.")
            ],
            "order_by": Annotated[orders, argument("The order of the rows.")],
        }
        self.queries.append(_field(name, permission, resolve, Connection[node] | None, description))

    def mutation(
        self,
        name: str,
        permission: Permission,
        operation: Operation,
        payload: Any,
        description: str,
        *,
        exclusive: bool = False,
        around: Around | None = None,
    ) -> None:
        """Declare a mutation. `operation` returns the payload's first result, or a mapping of all."""
        model = get_type_hints(operation)["input"]
        first_result = next(iter(payload.__annotations__))

        async def resolve(
            info: Info, input: Any, idempotency_key: IdempotencyKey = None, dry_run: DryRun = False
        ) -> Any:
            context = info.context
            await context.reset()

            async def run(more: tuple[Any, ...], tx: Transaction) -> Result:
                result = await operation(tx, request, *more)
                return result if isinstance(result, Mapping) else {first_result: result}

            async def attempt(*more: Any) -> Outcome:
                return await perform(
                    context.session,
                    permission,
                    partial(run, more),
                    idempotency=_idempotency(idempotency_key, name, request),
                    dry_run=context.dry_run if dry_run else None,
                    exclusive=exclusive,
                )

            try:
                request = parse(model, values_of(input), context.session.config.unit)
                outcome = await (around(context, attempt) if around and not dry_run else attempt())
            except Refusal as refusal:
                return Answer({}, user_errors=refusal.errors)
            context.read_in(outcome.session, committed=not dry_run)
            return Answer(outcome.result, outcome.warnings, outcome.failures)

        resolve.__annotations__["input"] = Annotated[
            input_type(model), argument("The change to make.")
        ]
        # Nullable, so that one mutation's error cannot erase the results of those before it.
        self.mutations.append(_field(name, permission, resolve, payload | None, description))


def _idempotency(key: str | None, name: str, request: Any) -> Idempotency | None:
    if key is None:
        return None
    if not is_key(key):
        raise bad_argument("idempotencyKey: give from 1 to 128 printable characters.")
    return Idempotency.of(key, name, request)


def _field(
    name: str,
    permission: Permission,
    resolver: Any,
    returns: Any,
    description: str | None,
    on_bad_token: Reword | None = None,
) -> StrawberryField:
    resolver.__name__ = name
    field: StrawberryField = strawberry.field(
        resolver,
        description=description,
        graphql_type=returns,
        extensions=[Requires(permission, on_bad_token)],
    )
    return field
