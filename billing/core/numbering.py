"""Numbers for bills, receipts and the other documents, in the tenant's formats."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import date

from sqlalchemy import Select
from sqlmodel import select

from auth.scope import TENANT
from billing.config.numbers import Numbers, Restart, Series
from billing.core import counters
from billing.core.counters import Run
from billing.core.transaction import Transaction
from models.amendments import Amendment
from models.base import TenantRow
from models.bills import Bill
from models.db.statements import is_in, param
from models.payments import Payment, Refund

BILL_SERIAL = "bill_serial"
SERIES = (BILL_SERIAL, *(series.value for series in Series))


def _taken(model: type[TenantRow], column: str | None) -> Select[str | None]:
    return select(column).where(model.tenant_id == TENANT, is_in(column, param("numbers")))


# By series: which of some numbers are on a document already.
_TAKEN: dict[str, Select[str | None]] = {
    Series.BILL: _taken(Bill, Bill.number),
    Series.RECEIPT: _taken(Payment, Payment.receipt_number),
    Series.REFUND: _taken(Refund, Refund.number),
    Series.AMENDMENT: _taken(Amendment, Amendment.number),
    Series.CREDIT_NOTE: _taken(Amendment, Amendment.note_number),
    Series.DEBIT_NOTE: _taken(Amendment, Amendment.note_number),
}


async def create_sequences(tx: Transaction) -> None:
    await tx.db.execute("; ".join(f"create sequence {Run(tx.tenant.id, s).name}" for s in SERIES))


async def follow_configuration(tx: Transaction, before: Numbers) -> None:
    """Carry each series whose options changed over to them, so that it repeats no number."""
    after = tx.config.numbers
    for series in Series:
        restart_changed = before.restart_of(series) is not after.restart_of(series)
        if restart_changed or (series in before.gapless) != (series in after.gapless):
            await counters.carry_over(tx, series, restart_changed=restart_changed)


async def draw(tx: Transaction, series: str, count: int) -> list[int]:
    """The next values of a series, without a format."""
    if count == 0 or tx.draws.unseen:
        return _stand_ins(tx, count)
    run = _run(tx, series, ())
    return await counters.draw_plainly(tx, run, count) or await counters.draw(tx, run, count)


async def next_numbers(
    tx: Transaction, series: str, services: Sequence[Collection[str]]
) -> list[str]:
    """One number for each document, given the services that the document is about."""
    runs = [_run(tx, series, of) for of in services]
    by_run: dict[Run, list[Collection[str]]] = defaultdict(list)
    for run, of in zip(runs, services, strict=True):
        by_run[run].append(of)
    numbers = {run: iter(await _numbers(tx, run, each)) for run, each in by_run.items()}
    return [next(numbers[run]) for run in runs]


async def next_number(tx: Transaction, series: str, services: Collection[str]) -> str:
    return (await next_numbers(tx, series, [services]))[0]


async def _numbers(tx: Transaction, run: Run, services: Sequence[Collection[str]]) -> list[str]:
    count, unseen = len(services), tx.draws.unseen
    if drawn := _stand_ins(tx, count) if unseen else await counters.draw_plainly(tx, run, count):
        return [_format(tx, run.series, seq, of) for seq, of in zip(drawn, services, strict=True)]

    # A former format may have written the same text. Such a number is passed over, or else it
    # would come back with the rollback and stop the series for good.
    numbers, waiting = [""] * count, list(range(count))
    while waiting:
        for n, seq in zip(waiting, await counters.draw(tx, run, len(waiting)), strict=True):
            numbers[n] = _format(tx, run.series, seq, services[n])
        new = [numbers[n] for n in waiting]
        taken = set(await tx.db.column(_TAKEN[run.series], tenant_id=tx.tenant.id, numbers=new))
        waiting = [n for n in waiting if numbers[n] in taken]
    return numbers


def _stand_ins(tx: Transaction, count: int) -> list[int]:
    """Values that no other transaction has, so that nobody waits for this one."""
    return [-tx.new_id() for _ in range(count)]


def _run(tx: Transaction, series: str, services: Collection[str]) -> Run:
    match tx.config.numbers.restart_of(series):
        case Restart.YEAR:
            return Run(tx.tenant.id, series, *_tax_year(tx, ()))
        case Restart.TAX_YEAR:
            return Run(tx.tenant.id, series, *_tax_year(tx, services))
    return Run(tx.tenant.id, series)


def _tax_year(tx: Transaction, services: Collection[str]) -> tuple[str, date]:
    """The name and the first day of the first service's tax year, or else of the calendar's."""
    today, first = tx.today, min(services, default=None)
    starts = (tx.config.services[first].tax_year_starts if first else None) or "01-01"
    year = today.year - (f"{today.month:02}-{today.day:02}" < starts)
    name = f"{year}" if starts == "01-01" else f"{year}-{(year + 1) % 100:02}"
    return name, date.fromisoformat(f"{year:04}-{starts}")


def _format(tx: Transaction, series: str, seq: int, services: Collection[str]) -> str:
    today = tx.today
    template: str = getattr(tx.config.numbers, series)
    return template.format(
        seq=seq,
        year=today.year,
        month=f"{today.month:02}",
        day=f"{today.day:02}",
        tax_year=_tax_year(tx, services)[0],
        service=min(services) if len(services) == 1 else "ALL",
        tenant=tx.tenant.code,
    )
