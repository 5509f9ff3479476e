"""The one way to run an operation: a transaction, with idempotency, dry runs and retries."""

import hashlib
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from typing import Any, TypeVar

import asyncpg
from sqlalchemy import Select, literal_column
from sqlmodel import select

from auth.permissions import Permission
from auth.scope import TENANT
from billing.core.session import CallerContext, clock, config_of
from billing.core.spare_numbers import Draws
from billing.core.transaction import Transaction
from billing.errors import Code, Notice, Refusal, UserError
from billing.inputs import Input
from models.audit import IdempotencyRecord
from models.base import Row
from models.db.database import DatabaseUnavailable, StatementTimeout
from models.db.light_rows import light
from models.db.statements import param, whole
from models.db.unit_of_work import NEXT_ID_BLOCK
from models.tenants import Tenant

T = TypeVar("T")
Result = Mapping[str, Any]

# Another transaction got there first. Run again, and the operation's own checks see its work.
_RACES = (asyncpg.UniqueViolationError, asyncpg.DeadlockDetectedError)
_ATTEMPTS = 5

_TENANT_AND_ID_BLOCK: Select[Any, Any] = select(whole(Tenant), literal_column(NEXT_ID_BLOCK)).where(
    Tenant.id == TENANT
)
_EARLIER_REQUEST = select(IdempotencyRecord).where(
    IdempotencyRecord.tenant_id == TENANT,
    IdempotencyRecord.actor_id == param("actor"),
    IdempotencyRecord.key == param("key"),
)


class Secret(str):
    """A result that is shown once, and so is left out of the idempotency record."""


@dataclass(frozen=True)
class Idempotency:
    key: str
    fingerprint: str

    @classmethod
    def of(cls, key: str, operation: str, input: Input) -> "Idempotency":
        request = repr((operation, _canonical(input.model_dump(exclude_unset=True))))
        return cls(key, hashlib.sha256(request.encode()).hexdigest())


@dataclass(frozen=True)
class Outcome:
    """What an operation returned, with each row reduced to its id, so that it can be stored."""

    result: Result
    warnings: list[Notice]
    failures: list[UserError]
    # The session to read the result in.
    session: CallerContext


async def perform(
    session: CallerContext,
    permission: Permission,
    operation: Callable[[Transaction], Awaitable[Result]],
    *,
    idempotency: Idempotency | None = None,
    dry_run: AsyncExitStack | None = None,
    exclusive: bool = False,
) -> Outcome:
    """Run `operation` and commit it.

    A dry run is never committed. Its transaction stays open until the stack given as `dry_run`
    closes, so that the caller can read what would have been. The numbers that it drew are then
    given back, as are those of an operation that raises.
    """

    async def attempt() -> Outcome:
        async with AsyncExitStack() as stack:
            opened = _begin(session, permission, exclusive, idempotency, small=not exclusive)
            tx = await stack.enter_async_context(opened)
            result = await (_once(tx, idempotency, operation) if idempotency else operation(tx))
            if dry_run is not None:
                await tx.flush()
                dry_run.push_async_exit(stack.pop_all())
                return Outcome(_plain(result), tx.warnings, tx.failures, tx.session)
            await tx.commit()
            return Outcome(
                _plain(result), tx.warnings, tx.failures, replace(tx.session, db=session.database)
            )

    return await _retrying(attempt)


async def transact(
    session: CallerContext,
    operation: Callable[[Transaction], Awaitable[T]],
    *,
    permission: Permission = Permission.SIGNED_IN,
    exclusive: bool = False,
) -> T:
    """Run `operation` and commit it, for callers in this process that want its rows back."""

    async def attempt() -> T:
        async with _begin(session, permission, exclusive, None) as tx:
            result = await operation(tx)
            await tx.commit()
            return result

    return await _retrying(attempt)


async def _retrying(attempt: Callable[[], Awaitable[T]]) -> T:
    for _ in range(_ATTEMPTS - 1):
        try:
            return await attempt()
        except _RACES:
            continue
    try:
        return await attempt()
    except asyncpg.DeadlockDetectedError as error:
        raise DatabaseUnavailable from error


@asynccontextmanager
async def _begin(
    session: CallerContext,
    permission: Permission,
    exclusive: bool,
    idempotency: Idempotency | None,
    *,
    small: bool = False,
) -> AsyncIterator[Transaction]:
    session.caller.require(permission)
    # Operations share the tenant's lock and never wait for each other. Only a change to its
    # configuration or clock takes it alone, so that neither moves under a running operation.
    locks = [f"select pg_advisory_xact_lock{'' if exclusive else '_shared'}({session.tenant.id})"]
    if idempotency is not None:
        key = hashlib.sha256(f"{session.caller.id} {idempotency.key}".encode()).digest()
        locks.append(f"select pg_advisory_xact_lock({-int.from_bytes(key[:7]) - 1})")
    # Given a short array of ids, PostgreSQL would otherwise plan each statement again every time.
    planning = ["set local plan_cache_mode = force_generic_plan"] if small else []
    async with _drawing(session) as draws, session.database.transaction(*locks, *planning) as db:
        [(record, block)] = await db.records(_TENANT_AND_ID_BLOCK, tenant_id=session.tenant.id)
        tenant = Tenant.of(record)
        config = await config_of(db, tenant)
        if config.currency != session.config.currency:
            raise DatabaseUnavailable("The amounts were checked against the former currency.")
        current = replace(session, db=db, tenant=tenant, config=config, now=clock(tenant))
        tx = Transaction(db, block, current, permission)
        tx.draws = draws
        yield tx


@asynccontextmanager
async def _drawing(session: CallerContext) -> AsyncIterator[Draws]:
    """Around a transaction: gives back the numbers that it drew and did not commit."""
    draws = Draws(session.tenant.id)
    try:
        yield draws
    finally:
        # A gap does less harm than hiding the operation's own answer.
        with suppress(DatabaseUnavailable, StatementTimeout):
            await draws.give_back(session.database)


async def _once(
    tx: Transaction, idempotency: Idempotency, operation: Callable[[Transaction], Awaitable[Result]]
) -> Result:
    earlier = await tx.db.rows(
        _EARLIER_REQUEST, tenant_id=tx.tenant.id, actor=tx.caller.id, key=idempotency.key
    )
    if earlier:
        if earlier[0].fingerprint != idempotency.fingerprint:
            message = "This key was used for a different request. Send a new key."
            raise Refusal(Code.IDEMPOTENCY_CONFLICT, message)
        tx.warnings += [Notice(**warning) for warning in earlier[0].result["warnings"]]
        replayed: Result = earlier[0].result["result"]
        return replayed

    result = await operation(tx)
    if tx.failures:  # Like a refusal, this leaves the key free for the next try.
        return result
    kept = {name: value for name, value in _plain(result).items() if not isinstance(value, Secret)}
    warnings = list(tx.warnings)
    if len(kept) < len(result):
        warnings.append(Notice("SHOWN_ONCE", "The secret was in the first reply only."))
    tx.add(
        light(IdempotencyRecord)(
            actor_id=tx.caller.id,
            key=idempotency.key,
            fingerprint=idempotency.fingerprint,
            result={"result": kept, "warnings": [asdict(warning) for warning in warnings]},
            created_at=tx.now,
        )
    )
    return result


def _plain(result: Result) -> Result:
    def plain(value: Any) -> Any:
        if isinstance(value, list):
            return [plain(item) for item in value]
        if isinstance(value, datetime):
            return value.isoformat()
        return value.id if isinstance(value, Row) else value

    return {name: plain(value) for name, value in result.items()}


def _canonical(value: Any) -> Any:
    """The same input always reads the same, whatever the order of its keys."""
    if isinstance(value, dict):
        return [(key, _canonical(value[key])) for key in sorted(value)]
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    return (isinstance(value, str), str(value))
