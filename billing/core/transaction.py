"""The transaction that an operation runs in."""

import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Iterable
from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import date, datetime, timedelta
from typing import Any

from asyncpg import DeadlockDetectedError

from auth.errors import Forbidden
from auth.permissions import Permission
from auth.scope import scope
from billing.core.session import CallerContext
from billing.core.spare_numbers import Draws
from billing.errors import Code, Notice, Refusal, UserError
from models.accounts import Account
from models.audit import AuditEvent, is_internal
from models.base import AccountRow, Row, TenantRow
from models.db.database import Connection, DatabaseUnavailable, R
from models.db.unit_of_work import NEXT_ID_BLOCK, UnitOfWork

log = logging.getLogger("duebook")

_NOT_AUDITED = frozenset(
    {"updated_at", "asked_by", "messages", "lines", "disputes", "pauses", "policy_digest"}
    | {"recipient_name", "recipient_address"}
)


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
        await self.flush()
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
            AuditEvent(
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
        self, model: type[Row], where: str, field: str, /, **params: Any
    ) -> dict[int, int]:
        """The ids of the rows that a caller named in `field`, each with its account's id.

        Rows out of scope look absent. Nothing is loaded: it could change before the lock.
        """
        await self.flush()
        account = "t.id" if model is Account else "t.account_id"
        allowed = scope(self.caller, model, permission=self.permission)
        found = await self.db.records(
            f"select t.id, {account}, {allowed} from {model.table} t"
            f" where {scope(self.caller, model)} and {where}",
            **self.caller.params,
            **params,
        )
        if not found:
            raise not_found(model, field)
        if not all(permitted for _, _, permitted in found):
            raise Forbidden.without(self.permission, "for every service involved")
        return {row_id: account_id for row_id, account_id, _ in found}

    async def locate_one(self, model: type[Row], row_id: int, field: str = "id") -> int:
        """The id of the row's account."""
        return (await self.locate(model, "t.id = :id", field, id=row_id))[row_id]

    async def locate_account(self, number: str, field: str = "account_number") -> int:
        [account_id] = await self.locate(Account, "t.number = :number", field, number=number)
        return account_id

    async def lock(self, account_ids: Iterable[int]) -> list[Account]:
        """Lock accounts, in id order so that two transactions cannot deadlock."""
        await self.flush()
        # Ids drawn after the lock are greater than any that its last holder used.
        [(accounts, block)] = await self.db.records(
            f"""
            with locked as (
                select t from account t where t.tenant_id = :tenant_id and t.id = any(:ids)
                order by t.id for no key update)
            select array_agg(t), {NEXT_ID_BLOCK} from locked
            """,
            tenant_id=self.tenant.id,
            ids=list(account_ids),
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
        rows = await self.load(model, "t.id = :id", id=row_id)
        if not rows:
            raise not_found(model, field)
        return account, rows[0]


def not_found(model: type[Row], *path: str | int) -> Refusal:
    return Refusal(Code.NOT_FOUND, f"There is no such {model.table.replace('_', ' ')}.", *path)
