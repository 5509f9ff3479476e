"""Numbers for bills and receipts. They come from sequences, so they may have gaps."""

from collections.abc import Collection, Sequence

from billing.config.numbers import Numbers
from billing.transaction import Transaction

BILL_SERIAL = "bill_serial"
SERIES = (BILL_SERIAL, *Numbers.model_fields)


def _sequence(tenant_id: int, series: str) -> str:
    return f"tenant_{tenant_id}_{series}"


async def create_sequences(tx: Transaction) -> None:
    await tx.db.execute("; ".join(f"create sequence {_sequence(tx.tenant.id, s)}" for s in SERIES))


async def draw(tx: Transaction, series: str, count: int) -> list[int]:
    if count == 0:
        return []
    return await tx.db.column(
        "select nextval(:sequence::text) from generate_series(1, :count)",
        sequence=_sequence(tx.tenant.id, series),
        count=count,
    )


async def next_numbers(
    tx: Transaction, series: str, services: Sequence[Collection[str]]
) -> list[str]:
    """One number for each document, given the services that the document is about."""
    drawn = await draw(tx, series, len(services))
    return [_format(tx, series, seq, of) for seq, of in zip(drawn, services, strict=True)]


async def next_number(tx: Transaction, series: str, services: Collection[str]) -> str:
    return (await next_numbers(tx, series, [services]))[0]


def _format(tx: Transaction, series: str, seq: int, services: Collection[str]) -> str:
    today, first = tx.today, min(services, default=None)
    starts = tx.config.services[first].tax_year_starts if first else None
    tax_year = f"{today.year}"
    if starts not in (None, "01-01"):
        year = today.year - (f"{today:%m-%d}" < starts)
        tax_year = f"{year}-{(year + 1) % 100:02}"
    template: str = getattr(tx.config.numbers, series)
    return template.format(
        seq=seq,
        year=today.year,
        month=f"{today.month:02}",
        day=f"{today.day:02}",
        tax_year=tax_year,
        service=first if len(services) == 1 else "ALL",
        tenant=tx.tenant.code,
    )
