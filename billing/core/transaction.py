"""The transaction that an operation runs in."""

import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Iterable
from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import cache, lru_cache
from typing import Any

from asyncpg import DeadlockDetectedError
from sqlalchemy import Select, func, literal_column, select
from sqlmodel import col

from auth.errors import Forbidden
from auth.permissions import Permission
from auth.scope import TENANT, in_scope
from billing.core.session import CallerContext
from billing.core.spare_numbers import Draws
from billing.errors import Code, Notice, Refusal, UserError
from models.accounts import Account
from models.audit import AuditEvent, is_internal
from models.base import AccountRow, Row, TenantRow
from models.db.database import Connection, DatabaseUnavailable, R
from models.db.light_rows import light
from models.db.statements import (
    Condition,
    as_select,
    entity_of,
    is_in,
    param,
    variant,
    whole,
)
from models.db.unit_of_work import NEXT_ID_BLOCK, UnitOfWork

log = logging.getLogger("duebook")

_NOT_AUDITED = frozenset(
    {"updated_at", "asked_by", "messages", "lines", "disputes", "pauses", "policy_digest"}
    | {"recipient_name", "recipient_address"}
)

_HAS_NUMBER = col(Account.number) == param("number")
_locked = (
    select(whole(Account).label("account"))
    .where(col(Account.tenant_id) == TENANT, is_in(Account.id, param("ids")))
    .order_by(col(Account.id))
    .with_for_update(key_share=True)
    .cte("locked")
)
_LOCK_ACCOUNTS: Select[Any, Any] = select(
    func.array_agg(_locked.c.account), literal_column(NEXT_ID_BLOCK)
)


@cache
def _has_id(model: type[Row]) -> Condition:
    return col(model.id) == param("id")


@lru_cache(maxsize=256)
def _matching(model: type[Row], where: Condition | str) -> Select[Any]:
    return as_select(model, where) if isinstance(where, str) else select(model).where(where)


class Transaction(UnitOfWork):
    def __init__(
        self, db: Connection, id_block: int, session: CallerContext, permission: Permission
    ) -> None:
        super().__init__(db, id_block)
        self.permission = permission
        self.warnings: list[Notice] = []
        self.failures: list[UserError] = []
        self.draws = Draws(session.tenant.id)
        self.continue_as(session)

    def continue_as(self, session: CallerContext) -> None:
        self.session = session
        self.tenant = session.tenant
        self.config = session.config
        self.caller = session.caller
        self.now = session.now
        self.today = session.today

    def move_clock(self, now: datetime) -> None:
        self.continue_as(replace(self.session, now=now))

    def add(self, row: R) -> R:
        if isinstance(row, TenantRow):
            row.tenant_id = self.tenant.id
        return super().add(row)

    def open_day(self, day: date) -> date:
        """That day, or the first open one if it is in a closed accounting period."""
        closed = self.tenant.closed_through
        return closed + timedelta(days=1) if closed and day <= closed else day

    @asynccontextmanager
    async def savepoint(self, *, keep_rows: bool = False) -> AsyncIterator[None]:
        """The numbers that the block drew are given back if it raises."""
        before = len(self.draws.log)
        try:
            async with super().savepoint(keep_rows=keep_rows):
                yield
        except Exception:
            await self.draws.give_back(self.db, before)
            raise

    async def commit(self) -> None:
        await self.forget()
        # First, because a commit that raises may still have happened.
        self.draws.log.clear()
        await self.db.commit()

    def warn(self, code: str, message: str, field: str | None = None) -> None:
        self.warnings.append(Notice(code, message, field))

    def commit_with_errors(self, refusal: Refusal) -> None:
        """Report a refusal and still commit, for an operation that stores why it failed."""
        self.failures += refusal.errors

    def audit(self, action: str, subject: Row, **details: Any) -> None:
        """Record who did what, with the subject's changed columns and any `details`."""
        changes = {
            name: {"from": old, "to": new}
            for name, (old, new) in self.changes(subject).items()
            if name not in _NOT_AUDITED and not name.endswith("_id")
        }
        account_id = subject.id if isinstance(subject, Account) else None
        self.add(
            light(AuditEvent)(
                account_id=subject.account_id if isinstance(subject, AccountRow) else account_id,
                actor_id=self.caller.id,
                actor_name=self.caller.name,
                action=action,
                subject_type=type(subject).__name__,
                subject_id=subject.id,
                changes=changes | details,
                occurred_at=self.now,
                service=getattr(subject, "service", None),
                internal=is_internal(subject),
            )
        )

    def require_services(self, services: Collection[str]) -> None:
        """Raise Forbidden unless the caller has this operation's permission for these services."""
        self.caller.require(self.permission, services)

    async def locate(
        self, model: type[Row], where: Condition | str, field: str, /, **params: Any
    ) -> dict[int, int]:
        """The ids of the rows that a caller named in `field`, each with its account's id.

        Rows out of scope look absent. Nothing is loaded: it could change before the lock.
        Make `where` a constant, with a `param` for each value. SQL text is deprecated.
        """
        await self.flush()
        rows = _matching(model, where)

        def owners() -> Select[Any, Any, bool]:
            row = entity_of(rows)
            account = row.id if model is Account else row.account_id
            allowed = in_scope(self.caller, row, self.permission)
            return rows.with_only_columns(row.id, account, allowed).where(
                in_scope(self.caller, row)
            )

        statement = variant(rows, (self.caller.scope_cache_key, self.permission), owners)
        found = await self.db.records(statement, **self.caller.params, **params)
        if not found:
            raise not_found(model, field)
        if not all(permitted for _, _, permitted in found):
            raise Forbidden.without(self.permission, "for every service involved")
        return {row_id: account_id for row_id, account_id, _ in found}

    async def locate_one(self, model: type[Row], row_id: int, field: str = "id") -> int:
        """The id of the row's account."""
        return (await self.locate(model, _has_id(model), field, id=row_id))[row_id]

    async def locate_account(self, number: str, field: str = "account_number") -> int:
        [account_id] = await self.locate(Account, _HAS_NUMBER, field, number=number)
        return account_id

    async def lock(self, account_ids: Iterable[int]) -> list[Account]:
        """Lock accounts, in id order so that two transactions cannot deadlock."""
        await self.flush()
        # Ids drawn after the lock are greater than any that its last holder used.
        [(accounts, block)] = await self.db.records(
            _LOCK_ACCOUNTS, tenant_id=self.tenant.id, ids=list(account_ids)
        )
        self.use_id_block(block)
        return self.track(Account, accounts or ())

    async def run_skipping_failures(
        self,
        account_ids: list[int],
        work: Callable[[list[int]], Awaitable[object]],
        *,
        keep_rows: bool = False,
    ) -> dict[int, Exception]:
        """Do `work` for all the accounts but those for which it fails, which are returned."""
        try:
            async with self.savepoint(keep_rows=keep_rows):
                await work(account_ids)
        except (DatabaseUnavailable, DeadlockDetectedError):
            raise
        except Exception as error:
            if len(account_ids) == 1:
                log.exception("Work failed on the account with id %s.", account_ids[0])
                return {account_ids[0]: error}
            half = len(account_ids) // 2
            first = await self.run_skipping_failures(account_ids[:half], work, keep_rows=keep_rows)
            return first | await self.run_skipping_failures(
                account_ids[half:], work, keep_rows=keep_rows
            )
        return {}

    async def lock_row(self, model: type[R], row_id: int, field: str = "id") -> tuple[Account, R]:
        """The row that a caller named, and its account, locked."""
        [account] = await self.lock([await self.locate_one(model, row_id, field)])
        rows = await self.load(select(model).where(col(model.id) == row_id))
        if not rows:
            raise not_found(model, field)
        return account, rows[0]


def not_found(model: type[Row], *path: str | int) -> Refusal:
    return Refusal(Code.NOT_FOUND, f"There is no such {model.table.replace('_', ' ')}.", *path)
