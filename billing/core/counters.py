"""Where a series gets its next values: a sequence for each run, or without gaps a counter row."""

from dataclasses import dataclass
from datetime import date

from sqlmodel import col, delete, or_, select, update

from billing.core import spare_numbers
from billing.core.transaction import Transaction
from models.db.statements import is_in, param
from models.db.unit_of_work import IDS_PER_BLOCK, NEXT_ID_BLOCK
from models.numbers import NumberCounter, NumberFloor, SpareNumber

_ADVANCE = (
    update(NumberCounter)
    .where(col(NumberCounter.run) == param("name"))
    .values({NumberCounter.last: NumberCounter.last + param("count")})
    .returning(col(NumberCounter.last))
)


@dataclass(frozen=True)
class Run:
    """The numbers of one series between two restarts."""

    tenant_id: int
    series: str
    # Such as 2026 or 2026-27, with its first day. A series that never restarts has neither.
    year: str | None = None
    starts_on: date | None = None

    @property
    def name(self) -> str:
        name = f"tenant_{self.tenant_id}_{self.series}"
        return f"{name}_{self.year.replace('-', '_')}" if self.year else name


async def draw_plainly(tx: Transaction, run: Run, count: int) -> list[int]:
    """The usual case, in one statement. It gives nothing where `draw` has more to do."""
    if run.year or run.series in tx.config.numbers.gapless:
        return []
    values = await tx.db.column(
        "select nextval(:run::text) from generate_series(1, :count)"
        " where not exists (select from spare_number where run = :run::text)",
        run=run.name,
        count=count,
    )
    tx.draws.log.append((run.name, values))
    return list(values)


async def draw(tx: Transaction, run: Run, count: int) -> list[int]:
    gapless = run.series in tx.config.numbers.gapless
    if gapless:
        await _take_turn(tx)
    values = await spare_numbers.take(tx.db, run.name, count)
    if more := count - len(values):
        values += await (_from_counter if gapless else _from_sequence)(tx, run, more)
    return values


async def _take_turn(tx: Transaction) -> None:
    """One lock for all of a tenant's series, since operations draw from them in any order."""
    sql = "select pg_advisory_xact_lock(hashint8(:tenant), hashtext('document numbers'))"
    await tx.db.execute(sql, tenant=tx.tenant.id)


async def _from_counter(tx: Transaction, run: Run, count: int) -> list[int]:
    last = await tx.db.value(_ADVANCE, name=run.name, count=count)
    if last is None:
        last = await _floor(tx, run) + count
        await _set_counter(tx, run.name, last)
    return list(range(last - count + 1, last + 1))


async def _from_sequence(tx: Transaction, run: Run, count: int) -> list[int]:
    sql = "select nextval(to_regclass(:run)) from generate_series(1, :count)"
    values = await tx.db.column(sql, run=run.name, count=count)
    if None in values:  # The first number of a year.
        await _take_turn(tx)
        if not await _has_sequence(tx, run.name):
            await _set_sequence(tx, run.name, await _floor(tx, run))
        values = await tx.db.column(sql, run=run.name, count=count)
    tx.draws.log.append((run.name, values))
    return list(values)


async def _has_sequence(tx: Transaction, name: str) -> bool:
    # Reading the catalogue also makes this session see a sequence that another has just made.
    sql = "select count(*) from pg_sequences where schemaname = current_schema() and sequencename = :name"
    return bool(await tx.db.value(sql, name=name))


async def _floor(tx: Transaction, run: Run) -> int:
    """The value after which a run starts: 0, unless its year may have had numbers already."""
    floors = await tx.db.rows(
        select(NumberFloor).where(
            NumberFloor.tenant_id == run.tenant_id,
            or_(col(NumberFloor.series).is_(None), NumberFloor.series == run.series),
        )
    )
    first_day = run.starts_on or date.min
    reaching = (f.last for f in floors if first_day <= f.set_at.astimezone(tx.config.zone).date())
    return max(reaching, default=0)


async def carry_over(tx: Transaction, series: str, *, restart_changed: bool) -> None:
    """Let a series go on under its new options. Needs the tenant's lock to itself."""
    endless = Run(tx.tenant.id, series)
    lasts = await _lasts(tx, endless)
    if restart_changed:
        # Any old run may have written the year that a new one writes, so all go on from the top.
        used = [await _drop_spares(tx, name, last) for name, last in lasts.items()]
        highest = max(await _floor(tx, endless), *used)
        lasts = dict.fromkeys(lasts, highest)
        tx.add(NumberFloor(series=series, last=highest, set_at=tx.now))
    await tx.db.execute(delete(NumberCounter).where(is_in(NumberCounter.run, list(lasts))))
    for name, last in lasts.items():
        await _set_sequence(tx, name, last)
        if series in tx.config.numbers.gapless:
            await _set_counter(tx, name, last)


async def _lasts(tx: Transaction, endless: Run) -> dict[str, int]:
    """The last value of each run that the series has had, by the run's name."""
    pattern = f"^{endless.name}(_[0-9]+)*$"
    counters = select(NumberCounter.run, NumberCounter.last)
    lasts = dict(await tx.db.records(counters.where(col(NumberCounter.run).regexp_match(pattern))))
    for name in await tx.db.column(
        "select sequencename from pg_sequences"
        " where schemaname = current_schema() and sequencename ~ :pattern",
        pattern=pattern,
    ):
        last = await tx.db.value(f"select last_value - (not is_called)::int from {name}")
        lasts[name] = max(last, lasts.get(name, 0))
    return lasts


async def _drop_spares(tx: Transaction, name: str, last: int) -> int:
    """Returns the last value that the run really used."""
    dropping = delete(SpareNumber).where(col(SpareNumber.run) == name)
    spare = set(await tx.db.column(dropping.returning(col(SpareNumber.value))))
    while last in spare:
        last -= 1
    return last


async def _set_sequence(tx: Transaction, name: str, last: int) -> None:
    # Unlike `setval`, a restart is undone with its transaction.
    await tx.db.execute(
        f"create sequence if not exists {name}; alter sequence {name} restart with {last + 1}"
    )
    tx.draws.log.append((name, None))


async def _set_counter(tx: Transaction, name: str, last: int) -> None:
    await tx.db.execute(
        "insert into number_counter (id, tenant_id, run, last)"
        f" values ({NEXT_ID_BLOCK} * {IDS_PER_BLOCK}, :tenant, :run, :last)",
        tenant=tx.tenant.id,
        run=name,
        last=last,
    )
