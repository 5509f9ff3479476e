"""An upload from end to end. It takes many transactions, and can be resumed after any."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import Any

from sqlmodel import col, select

from auth.permissions import Permission
from billing.core.perform import transact
from billing.core.session import CallerContext
from billing.core.transaction import Transaction
from billing.imports import chunks
from billing.imports.kinds import Kind
from billing.imports.options import Options
from billing.imports.staging import Source, stage
from models.db.database import Queries, StatementTimeout
from models.db.light_rows import light
from models.db.statements import param
from models.db.unit_of_work import IDS_PER_BLOCK, NEXT_ID_BLOCK
from models.imports import Import, ImportRow
from models.imports import ImportRowStatus as Status

# Told the rows done and the rows in all. The total is None while the file is being read.
Progress = Callable[[int, int | None], None]

_PAGE_ROWS = 1000
_ANALYZE_AFTER_CHUNKS = (4, 32, 256)

_FAILED_ROWS = (
    select(ImportRow)
    .where(ImportRow.import_id == param("id"), col(ImportRow.id) > param("after"))
    .where(ImportRow.status == Status.FAILED)
    .order_by(col(ImportRow.id))
    .limit(param("size"))
)
_SAME_FILE = select(Import).where(
    Import.tenant_id == param("tenant"),
    Import.actor_id == param("actor"),
    Import.kind == param("kind"),
    Import.digest == param("digest"),
)


@dataclass
class Outcome:
    of: Import
    dry_run: bool
    db: Queries
    warnings: list[str]
    # Rows that this run applied, as opposed to another run of the same file.
    applied: int = 0

    async def errors(self) -> AsyncIterator[dict[str, Any]]:
        """Every error of the failed rows, in the file's order."""
        after = 0
        while self.of.counts[Status.FAILED] and (
            rows := await self.db.rows(_FAILED_ROWS, id=self.of.id, after=after, size=_PAGE_ROWS)
        ):
            for row in rows:
                for error in row.errors or ():
                    yield {"row": row.number, "value": row.cells.get(error["column"]), **error}
            after = rows[-1].id


def check_allowed(session: CallerContext, kind: Kind) -> None:
    session.caller.require(Permission.IMPORT_WRITE)
    chunks.check_allowed(session, kind)


@asynccontextmanager
async def upload(
    session: CallerContext,
    kind: Kind,
    source: Source,
    options: Options,
    *,
    dry_run: bool = False,
    progress: Progress = lambda done, total: None,
) -> AsyncIterator[Outcome]:
    """Stage a file and apply it. A dry run's rows can be read until the block ends."""
    check_allowed(session, kind)
    # Not through `transact`: a long file must not keep the tenant's configuration locked.
    async with session.database.transaction(chunks.BY_INDEX) as db:
        block = await db.value(f"select {NEXT_ID_BLOCK}")
        tx = Transaction(db, block, replace(session, db=db), Permission.IMPORT_WRITE)
        of = await _find_or_stage(tx, kind, source, options, dry_run, progress)
        if dry_run:
            tx.draws.unseen = True
            # Each chunk's work is undone at once, so that no account stays locked for long.
            outcome = await _resume(tx, of, options, dry_run)
            key: str | None = ""
            before = of.counts[Status.APPLIED]
            while key is not None:
                key = await chunks.apply_next(tx, of, key, dry_run=True)
                _report(of, progress)
            outcome = _warned(outcome, tx)
            yield replace(outcome, applied=of.counts[Status.APPLIED] - before)
            return
        await tx.flush()
        await db.commit()

    async def in_turn(tx: Transaction) -> Import:
        await tx.db.execute(chunks.BY_INDEX)
        await chunks.take_turn(tx, kind.name)
        return (await tx.load(chunks.IMPORT, id=of.id))[0]

    async def resume(tx: Transaction) -> Outcome:
        return await _resume(tx, await in_turn(tx), options, dry_run)

    async def step(after: str, tx: Transaction) -> tuple[Outcome, str | None]:
        of = await in_turn(tx)
        others = of.counts[Status.APPLIED] - outcome.applied
        last = await chunks.apply_next(tx, of, after) if of.counts[Status.PENDING] else None
        return replace(
            _warned(outcome, tx), of=of, applied=of.counts[Status.APPLIED] - others
        ), last

    outcome = await transact(session, resume, permission=Permission.IMPORT_WRITE)
    key, steps = "", count(1)
    while key is not None:
        outcome, key = await transact(session, partial(step, key), permission=kind.permission)
        if key is not None and next(steps) in _ANALYZE_AFTER_CHUNKS:
            await _analyze(session)
        _report(outcome.of, progress)
    yield replace(outcome, db=session.database)


def _warned(outcome: Outcome, tx: Transaction) -> Outcome:
    """With the first of the warnings that applying its rows gave."""
    warnings = [*outcome.warnings, *(notice.message for notice in tx.warnings)]
    return replace(outcome, warnings=warnings[: chunks.MAX_WARNINGS])


async def _analyze(session: CallerContext) -> None:
    """Until a new tenant shows in the statistics, each look-up reads all of its accounts."""
    with suppress(StatementTimeout):
        await session.database.execute("analyze (skip_locked) account, obligation, demand, payment")


def _report(of: Import, progress: Progress) -> None:
    total = sum(of.counts.values())
    progress(total - of.counts[Status.PENDING], total)


async def _find_or_stage(
    tx: Transaction, kind: Kind, source: Source, options: Options, dry_run: bool, progress: Progress
) -> Import:
    params = {
        "tenant": tx.tenant.id,
        "actor": tx.caller.id,
        "kind": kind.name,
        "digest": source.digest,
    }
    if not dry_run:  # Two uploads of one file at once: the second finds what the first staged.
        lock = "select pg_advisory_xact_lock(hashint8(:tenant), hashtext(:digest))"
        await tx.db.execute(lock, **params)
    if earlier := await tx.load(_SAME_FILE, lock=False, **params):
        return await _copy(tx, earlier[0]) if dry_run else earlier[0]

    of = tx.add(
        light(Import)(
            kind=kind.name,
            file_name=source.name,
            digest=source.digest,
            options=options.model_dump(exclude_none=True),
            proven={},
            counts=dict.fromkeys((status.value for status in Status), 0),
            actor_id=tx.caller.id,
            actor_name=tx.caller.name,
            created_at=tx.now,
            updated_at=tx.now,
        )
    )
    await stage(tx, kind, of, source, lambda rows: progress(rows, None))
    tx.audit("import.staged", of, file_name=of.file_name, rows=of.counts[Status.PENDING])
    if dry_run:  # A real upload of the file must not wait for this claim on its digest.
        of.digest = f"dry run {of.id}"
    return of


async def _copy(tx: Transaction, earlier: Import) -> Import:
    """An import with its unfinished rows, for a dry run to work on without locking them."""
    of = tx.add(light(Import)(**vars(earlier)))
    of.digest = f"dry run {of.id}"
    block = await tx.db.value(f"select {NEXT_ID_BLOCK}")
    kept = "tenant_id, actor_id, number, batch_key, status, cells, exact, damage"
    for low, high in await chunks.id_ranges(tx, earlier):
        await tx.db.execute(
            f"insert into import_row (id, import_id, {kept})"
            f" select :first + id % {IDS_PER_BLOCK}, :copy, {kept} from import_row"
            " where import_id = :id and id between :low and :high and finished_at is null",
            first=block * IDS_PER_BLOCK,
            copy=of.id,
            id=earlier.id,
            low=low,
            high=high,
        )
    return of


async def _resume(tx: Transaction, of: Import, options: Options, dry_run: bool) -> Outcome:
    """The same file again tries its failed rows again, with any options that are new."""
    outcome = Outcome(of, dry_run, tx.db, [])
    if of.ignored_columns:
        names = ", ".join(map(repr, of.ignored_columns))
        outcome.warnings.append(f"These columns are not known, and were ignored: {names}.")
    if warning := chunks.restate(of, options):
        outcome.warnings.append(warning)
    await chunks.requeue(tx, of)
    return outcome
